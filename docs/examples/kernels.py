"""Kernels with and without feedback. Each block is as fast as its kernel allows."""

import numpy as np
from scipy import signal

from fadeloop import blocks
from fadeloop.fixed import Format

q = Format("sample", bits=16, integer_bits=3)
coefficient = Format("coefficient", bits=18, integer_bits=2)


def butterfly_step(k, a, b):
    """Radix 2, with the twiddle factors of a 16-point FFT in turn."""
    count = k.state(Format("count", 3, 3, overflow="wrap"), 0.0)
    k.update(count, count + 1)
    twiddle = k.table(coefficient, np.exp(-2j * np.pi * np.arange(8) / 16), count)
    turned = k.signal(Format("turned", 18, 4), twiddle * b)
    return {"sum": (a + turned) / 2, "difference": (a - turned) / 2}


def biquad_step(k, x):
    """A Butterworth low-pass filter, in direct form 1."""
    b, a = signal.butter(2, 0.2)
    state = Format("state", 20, 4)
    past = k.state(state, np.zeros(2, complex))
    forward = k.constant(coefficient, b) @ k.history(x, 3)
    y = k.signal(state, forward - k.constant(coefficient, a[1:]) @ past)
    k.update(past, [y, past[0]])
    return y


def pll_step(k, x):
    """A second-order loop that turns a carrier of unit amplitude to the real axis."""
    phase = k.state(Format("phase", 22, 0, overflow="wrap"), 0.0)
    frequency = k.state(Format("frequency", 22, -2), 0.0)
    y = k.signal(q, x * k.phasor(Format("phasor", 16, 2), phase).conj())
    step = k.update(frequency, frequency + 0.0003 * y.imag)
    k.update(phase, phase + step + 0.015 * y.imag)
    return y


TRANSITION = np.eye(4) + 0.1 * np.eye(4, k=1)
PROCESS_NOISE, NOISE_VAR = 1e-3 * np.eye(4), 0.05


def kalman_step(k, position):
    """Position and its first three derivatives, from noisy positions."""
    state, covariance = Format("state", 24, 5), Format("covariance", 24, 4)
    x, p = k.state(state, np.zeros(4)), k.state(covariance, np.eye(4))
    x_prior = k.signal(state, TRANSITION @ x)
    p_prior = k.signal(
        covariance, k.signal(covariance, TRANSITION @ p) @ TRANSITION.T + PROCESS_NOISE
    )
    inverse = k.reciprocal(Format("inverse", 18, 6), p_prior[0, 0] + NOISE_VAR)
    gain = k.signal(Format("gain", 18, 3), p_prior[:, 0] * inverse)
    innovation = k.signal(Format("innovation", 18, 4), position - x_prior[0])
    k.update(p, p_prior - np.outer(gain, p_prior[0]))
    return k.update(x, x_prior + gain * innovation)


butterfly = blocks.from_kernel(butterfly_step, input=q, output=q)
biquad = blocks.from_kernel(biquad_step, input=q, output=q)
pll = blocks.from_kernel(pll_step, input=q, output=q)
kalman = blocks.from_kernel(kalman_step, input=q, output=q, real=True)
