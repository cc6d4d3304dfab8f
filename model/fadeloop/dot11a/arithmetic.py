"""The steps that differ between back ends: demodulation, the channel tracker and the equaliser."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from fadeloop.arrays import Complex
from fadeloop.blocks.equaliser import Equaliser
from fadeloop.blocks.fft import Fft, bit_reversed, fft_gain
from fadeloop.blocks.prefix_remover import PrefixRemover
from fadeloop.blocks.settings import Fixed
from fadeloop.dot11a.detection import EARLY
from fadeloop.dot11a.standard import CARRIERS, MODEM, RATES, Rate
from fadeloop.estimators import Tracker
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.graph.bit_true import Lanes
from fadeloop.fixed.graph.step import trace
from fadeloop.fixed.kernels import KERNELS
from fadeloop.systems.trackers import TRACKERS, TrackerSettings

ESTIMATORS = tuple(name for name, kind in TRACKERS.items() if kind in KERNELS)
"""The names of the trackers that `Receiver` takes."""

# A frame is over in milliseconds, so its channel barely moves. A quick tracker would gain nothing,
# and would follow wrong decisions.
_SETTINGS = TrackerSettings(
    order=1,
    step=0.2,
    forgetting=0.85,
    bias=1e-6,
    initial_pole=1,
    driving_forgetting=0.8,
    initial_parameter_var=1e-3,
    initial_driving_var=1e-4,
)
_DOPPLER = 2e-3  # cycles in a step of 16 us, or 125 Hz

_SOFT_LIMIT = 16  # the range of the fixed-point equaliser
_BACKOFF = 0.25  # of the `aligned` word's unit, which leaves 24 dB for peaks

Step = Callable[[Complex], Complex]
"""Takes an observation of each carrier, and gives the filtered estimates."""


def slow_tracker(name: str) -> Tracker:
    return _SETTINGS.tracker(name, doppler=_DOPPLER)


class Arithmetic(Protocol):
    def demodulate(self, symbols: Complex) -> Complex:
        """(symbols, 80) samples to (symbols, 52) elements."""

    def start(self, noise_var: float) -> Step:
        """A fresh tracker, with a lane for each carrier."""

    def equalise(self, elements: Complex, channel: Complex, rate: Rate) -> Complex:
        """(symbols, 52) elements over a (52,) channel, with the levels at the odd integers."""


class FloatingPoint:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker

    def demodulate(self, symbols: Complex) -> Complex:
        return MODEM.analyze(symbols.reshape(-1), early=EARLY)[:, CARRIERS].copy()  # in C order

    def start(self, noise_var: float) -> Step:
        recursion = self._tracker.start(len(CARRIERS), noise_var)

        def step(observation: Complex) -> Complex:
            recursion.predict()
            return recursion.update(observation)

        return step

    def equalise(self, elements: Complex, channel: Complex, rate: Rate) -> Complex:
        soft = elements * (channel.conj() / (rate.unit * np.abs(channel) ** 2 + 1e-12))
        return soft.view(float).clip(-_SOFT_LIMIT, _SOFT_LIMIT).view(complex)


class FixedPoint:
    """The bit-true blocks at the default word lengths. What the host hands one is rounded first."""

    def __init__(self, tracker: Tracker, saturations: Saturations) -> None:
        fixed, size = Fixed(), MODEM.subcarriers
        word = fixed.format
        self._saturations = saturations
        self._element, self._estimate, self._noise = word("cell"), word("estimate"), word("noise")
        self._remover = PrefixRemover(
            input=word("aligned"),
            output=word("polyphase"),
            modem=MODEM,
            early=EARLY,
            scale=1 / (_BACKOFF * fft_gain(size) * size**0.5),
            prototype=word("prototype"),
        )
        self._fft = Fft(
            input=word("polyphase"),
            output=self._element,
            size=size,
            inner=word("fft"),
            twiddle=word("twiddle"),
        )
        self._places = bit_reversed(size)[CARRIERS]
        kernel = partial(KERNELS[type(tracker)], tracker)
        self._graph = trace(kernel, fixed, self._element, smooth=False)
        self._equalisers = {
            rate: Equaliser(
                input=self._element,
                estimate=self._estimate,
                matched=word("matched"),
                reciprocal=word("reciprocal"),
                address_bits=fixed.reciprocal_address_bits,
                scale=1 / rate.unit,
                output=word("soft"),
            )
            for rate in RATES.values()
        }

    def demodulate(self, symbols: Complex) -> Complex:
        words = self._remover.input.nearest(symbols * _BACKOFF, self._saturations)
        for block in (self._remover, self._fft):
            words = block({"i": words.reshape(-1, 2)}, self._saturations)["o"]
        return self._element.complex(words.reshape(len(symbols), -1, 2)[:, self._places])

    def start(self, noise_var: float) -> Step:
        lanes, watch = Lanes(self._graph, len(CARRIERS)), list(self._graph.filtered)
        noise = self._noise.nearest([noise_var**0.5], self._saturations)

        def step(observation: Complex) -> Complex:
            raw = self._element.nearest(observation[None], self._saturations)
            return self._estimate.complex(lanes.run(raw, noise, watch, self._saturations)[0])

        return step

    def equalise(self, elements: Complex, channel: Complex, rate: Rate) -> Complex:
        # The block gives a real part, so each element goes in twice, as it does in the core.
        axes = self._element.nearest(elements[..., None] * np.array([1, -1j]), self._saturations)
        estimates = np.empty_like(axes)
        estimates[:] = self._estimate.nearest(channel, self._saturations)[:, None]
        block = self._equalisers[rate]
        streams = {"cells": axes.reshape(-1, 2), "channel": estimates.reshape(-1, 2)}
        return block.output.complex(
            block(streams, self._saturations)["o"].reshape(*elements.shape, 2)
        )
