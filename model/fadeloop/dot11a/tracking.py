"""One frame's symbols, equalised by a channel estimate that their own decisions keep up to date."""

from copy import deepcopy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.compiling import compiled
from fadeloop.dot11a.arithmetic import Arithmetic, Step
from fadeloop.dot11a.detection import Preamble
from fadeloop.dot11a.gain import GainStep
from fadeloop.dot11a.phase import PhaseLoop, nearest
from fadeloop.dot11a.samples import Samples
from fadeloop.dot11a.standard import (
    CARRIERS,
    DATA,
    LONG_START,
    LONG_TRAINING,
    MODEM,
    PILOTS,
    SIGNAL_START,
    Rate,
)

_STEP = 4  # symbols to an observation: one inner point of 64-QAM alone would be mostly noise
_BATCH = 8 * _STEP  # symbols demodulated together, in which 40 ppm is a tenth of a sample
_LEAST_NOISE_VAR = 1e-3  # distortion is the same in both long symbols, and so goes unmeasured
# On what a tracker is given. A far stronger frame on top would leave no H-infinity filter.
_LIMIT = 2.0
_PRIOR_SYMBOLS = 4  # the weight of all carriers' noise in the estimate of one carrier's


class Equalised(NamedTuple):
    """Data subcarriers, (symbols, 48), with the levels at the odd integers."""

    soft: Complex
    errors: Real
    """The squared distances to the nearest points."""
    powers: Real
    """Of the channel estimates that they were divided by."""

    @property
    def weights(self) -> Real:
        """In proportion to each element's SNR. A carrier with a spur on it counts for less."""
        noise = (self.errors * self.powers).mean(axis=0) + 1e-12
        mean, count = noise.mean(), len(self.soft)
        own = (count * noise + _PRIOR_SYMBOLS * mean) / (count + _PRIOR_SYMBOLS)
        # In a fade the nearest point is near whatever the noise, so a low figure means nothing.
        return self.powers / np.maximum(own / (1.5 * mean), 1)


class Demodulator:
    """Reads a frame's symbols in order, from the SIGNAL symbol on.

    The tracker follows the channel's departure from what the long training symbols showed. So
    every tracker starts at that estimate, even one that would take many steps to climb from zero.
    """

    def __init__(self, arithmetic: Arithmetic, samples: Samples, preamble: Preamble) -> None:
        self.gain_step: GainStep | None = None
        """If set, it is undone in the symbols that are read."""
        self.levels: list[float] = []
        """Of the pilots of each symbol so far, in any one unit."""
        self._arithmetic, self._samples, self._preamble = arithmetic, samples, preamble
        self._origin = preamble.position + preamble.lag
        self.position = self._origin + SIGNAL_START
        """Of the next symbol."""
        long_starts = LONG_START - MODEM.prefix + np.array([0, MODEM.subcarriers])
        first, second = self._grid(self._origin + long_starts) * LONG_TRAINING
        self._noise_var = float(np.mean(np.abs(first - second) ** 2)) / 2 + _LEAST_NOISE_VAR
        self._trained = self._channel = (first + second) / 2
        self._loop = PhaseLoop(self._noise_var)

    @property
    def channel(self) -> Complex:
        """The estimate so far, with its delays counted from the strongest path."""
        lag = self._preamble.lag / MODEM.subcarriers
        return self._channel * np.exp(-2j * np.pi * lag * CARRIERS)

    @property
    def offset(self) -> float:
        """Of the carrier, in radians a sample."""
        return self._preamble.offset + self._loop.offset

    def turns_to_quadrature(self) -> bool:
        """Whether one of the two symbols after SIGNAL is BPSK at right angles to it.

        That is how 802.11n and ac frames show that they are not the 6 Mb/s that SIGNAL claims.
        """
        starts = self._origin + SIGNAL_START + MODEM.hop * np.arange(3)
        matched = (self._grid(starts) * self._trained.conj())[:, DATA]
        axes = np.sum(matched**2, axis=1) / (np.sum(np.abs(matched) ** 2, axis=1) + 1e-12)
        agreement = (axes[1:] * axes[0].conj()).real  # from -1 to 1, and nearer 0 in noise
        return bool(agreement.min() < -0.4 * max(abs(axes[0]) ** 2, 0.25))

    def read(self, count: int, rate: Rate) -> Equalised:
        parts = []
        for done in range(0, count, _BATCH):
            self.position += self._loop.slip()
            elements = self._grid(self.position + MODEM.hop * np.arange(min(_BATCH, count - done)))
            self.position += MODEM.hop * len(elements)
            self.levels += (np.abs(elements[:, PILOTS]) @ np.abs(self._trained[PILOTS])).tolist()
            parts += [
                self._step(elements[n : n + _STEP], rate) for n in range(0, len(elements), _STEP)
            ]
        return Equalised(*(np.concatenate(each)[:, DATA] for each in zip(*parts, strict=True)))

    def locate(self, ratio: float, count: int, rate: Rate) -> GainStep:
        """The step within the next symbols whose undoing leaves them nearest the constellation."""
        starts = self.position + MODEM.hop * np.arange(count)

        def misfit(step: GainStep) -> float:
            corrected = deepcopy(self._loop).correct(self._grid(starts, step), self._channel, rate)
            *_, errors = self._decide(*corrected, rate)
            return float(np.sum((errors * np.abs(self._channel) ** 2)[:, DATA]))

        positions = range(self.position, self.position + count * MODEM.hop)
        return min((GainStep(position, ratio) for position in positions), key=misfit)

    def _grid(self, starts: Integers, gain_step: GainStep | None = None) -> Complex:
        """The symbols that begin there, less the DC and carrier offsets, and of unit power."""
        preamble, first = self._preamble, int(starts[0])
        values = self._samples.values(first, int(starts[-1]) + MODEM.hop)
        within = np.arange(MODEM.hop)
        gain = (len(CARRIERS) / MODEM.subcarriers) ** 0.5 / preamble.level
        turns = np.outer(
            gain * np.exp(-1j * preamble.offset * (starts - self._origin)),
            np.exp(-1j * preamble.offset * within),
        )
        if gain_step := gain_step or self.gain_step:
            turns /= gain_step.gains(starts[:, None] + within)
        symbols = values[starts[:, None] - first + within]
        return self._arithmetic.demodulate((symbols - preamble.dc) * turns)

    def _step(self, elements: Complex, rate: Rate) -> tuple[Complex, Real, Real]:
        elements, pilots = self._loop.correct(elements, self._channel, rate)
        soft, observation, errors = self._decide(elements, pilots, rate)
        powers = np.empty_like(errors)
        powers[:] = np.abs(self._channel) ** 2
        if len(elements) == _STEP:
            departure = (observation - self._trained).view(float).clip(-_LIMIT, _LIMIT)
            self._channel = self._trained + self._track(departure.view(complex))
        return soft, errors, powers

    def _decide(self, elements: Complex, pilots: Real, rate: Rate) -> tuple[Complex, Complex, Real]:
        soft = self._arithmetic.equalise(elements, self._channel, rate)
        observation, errors = _observe(elements, soft, pilots, (rate.axes, rate.top, rate.unit))
        return soft, observation, errors

    @cached_property
    def _track(self) -> Step:
        """The tracker, once it has seen the long symbols' mean, which departs by nothing."""
        step = self._arithmetic.start(min(self._noise_var / 2, _LIMIT))
        step(np.zeros_like(self._trained))
        return step


@compiled
def _observe(
    elements: Complex, soft: Complex, pilots: Real, constellation: tuple[int, int, float]
) -> tuple[Complex, Real]:
    """Each carrier's channel by least squares on the decisions, and the squared errors."""
    axes, top, unit = constellation
    observation, errors = np.empty(len(CARRIERS), np.complex128), np.empty(elements.shape)
    for place in range(len(CARRIERS)):
        pilot = np.searchsorted(PILOTS, place)
        known = pilot < len(PILOTS) and PILOTS[pilot] == place
        matched, energy = 0j, 0.0
        for symbol in range(len(elements)):
            point = nearest(soft[symbol, place], axes, top)
            error = soft[symbol, place] - point
            errors[symbol, place] = error.real**2 + error.imag**2
            sent = complex(pilots[symbol, pilot]) if known else point * unit
            matched += elements[symbol, place] * sent.conjugate()
            energy += sent.real**2 + sent.imag**2
        observation[place] = matched / energy
    return observation, errors
