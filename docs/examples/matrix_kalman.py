"""A Kalman filter in matrix form, on an AR(2) model whose poles lie at 0.7 of the Doppler shift."""

import numpy as np

from fadeloop.fixed import Estimates, Kernel

DOPPLER, RADIUS, DRIVING_VAR = 0.097, 0.95, 0.02  # the Doppler shift is in cycles a step


def step(k: Kernel) -> Estimates:
    weights = [2 * RADIUS * np.cos(2 * np.pi * 0.7 * DOPPLER), -(RADIUS**2)]
    transition = k.constant("constant", np.array([weights, [1, 0]]))
    taps, covariance = k.state("tap", np.zeros(2, complex)), k.state("covariance", np.eye(2))

    predicted = k.signal("tap", transition @ taps)
    half = k.signal("covariance", transition @ covariance)
    prior = k.signal("covariance", half @ transition.T + np.diag([DRIVING_VAR, 0]))

    innovation = k.signal("innovation", k.observe(predicted[0]) - predicted[0])
    inverse = k.reciprocal("inverse", k.signal("variance", prior[0, 0] + k.noise_var))
    gain = k.signal("gain", prior[:, 0] * inverse)
    k.update(covariance, prior - gain[:, None] * prior[0])
    return Estimates(*k.update(taps, predicted + gain * innovation))
