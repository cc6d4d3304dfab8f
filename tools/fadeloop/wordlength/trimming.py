"""Integer and exponent bits, from the values that each format is seen to hold."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fadeloop.fixed.format import Saturations
from fadeloop.fixed.probe import Signal
from fadeloop.systems.config import Scenario
from fadeloop.systems.link import trial_rng
from fadeloop.systems.modem import Modem
from fadeloop.systems.quantisation import varied
from fadeloop.systems.registry import link_of, modem_of, quantisation_of
from fadeloop.wordlength.formats import Space
from fadeloop.wordlength.ranges import Ranges, analyse
from fadeloop.wordlength.rig import Rig, Sample

# A frame whose preamble met a fade is amplified too much, and about one in 200 passes any peak
# that was seen. That is harmless in a filter, but a recursion that saturates goes astray.
_HEADROOM, _KERNEL_HEADROOM = 1.25, 2
_SMALL_SHARE = 0.01
"""So many of a floating format's values may lie below its least exponent, and lose precision."""


class Watch(NamedTuple):
    scenario: Scenario
    estimator: str
    sample: Sample

    @property
    def modem(self) -> Modem:
        return modem_of(link_of(self.scenario), self.estimator)

    def ranges(self) -> Ranges:
        modem, snr_db = self.modem, self.sample.condition.snr_db
        rngs = (trial_rng(self.sample.seed, snr_db, block) for block in self.sample.blocks)
        return analyse(modem, (modem.link.transmit(snr_db, rng) for rng in rngs))


def trimmed(rig: Rig, space: Space, samples: Sequence[Sample]) -> Space:
    """With ranges that hold what these samples put in them, and what the transmitter does."""
    longest = space.variant(space.longest)
    watches = [Watch(varied(rig.under(s.condition), longest), rig.estimator, s) for s in samples]
    seen = [span for spans in rig.map(_spans, watches, [longest, samples]) for span in spans]
    limiters = quantisation_of(space.modem(space.longest)).limiters

    for name in space.free:
        format, spans = space.formats[name], [span[1:] for span in seen if span[0] == name]
        peak = max((peak for peak, _ in spans), default=0)
        if name in limiters:
            peak = _HEADROOM * limiters[name] if format.overflow == "saturate" else 0
        if not 0 < peak < math.inf:
            continue
        top = math.frexp(peak)[1]
        exponent_bits = 0
        if format.exponent_bits:
            octaves = top - min(least for _, least in spans) + 1
            exponent_bits = min(max((octaves - 1).bit_length(), 1), format.exponent_bits)
        space = space.changed(name, integer_bits=top + 1, exponent_bits=exponent_bits)
    return _with_room_to_transmit(space)


def _with_room_to_transmit(space: Space) -> Space:
    """The transmitter shares some of the receiver's formats, and must not overflow them."""
    while True:
        saturations: Saturations = Counter()
        quantisation_of(space.modem(space.longest)).transmitted(saturations)
        before = space
        for name in space.free:
            if saturations[name]:
                space = space.changed(name, integer_bits=space.formats[name].integer_bits + 1)
        if space is before:
            return space


def _spans(watch: Watch) -> list[tuple[str, float, int]]:
    """Of each signal, its format, its peak with headroom, and the least exponent that it needs."""
    headrooms = dict.fromkeys(quantisation_of(watch.modem).kernels, _KERNEL_HEADROOM)
    return [
        (
            signal.format.name,
            headrooms.get(signal.stage, _HEADROOM) * max(signal.greatest, -signal.least),
            _least_exponent(signal),
        )
        for signal in watch.ranges().signals
        # A table of fixed-point constants scales itself.
        if signal.octaves and (signal.format.exponent_bits or not signal.table)
    ]


def _least_exponent(signal: Signal) -> int:
    exponents = sorted(signal.octaves)
    counts = np.cumsum([signal.octaves[exponent] for exponent in exponents])
    return exponents[0 if signal.table else np.searchsorted(counts, _SMALL_SHARE * counts[-1])]
