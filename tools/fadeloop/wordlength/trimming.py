"""Integer and exponent bits, from the values that each word is seen to hold."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fadeloop.arrays import Complex
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.probe import Signal
from fadeloop.systems.grid.config import GridScenario
from fadeloop.systems.grid.modem import GridModem
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of, modem_of
from fadeloop.wordlength.formats import Space
from fadeloop.wordlength.measurements import varied
from fadeloop.wordlength.ranges import Ranges, analyse
from fadeloop.wordlength.rig import Rig, Sample

# A frame whose preamble met a fade is amplified too much, and about one in 200 passes any peak
# that was seen. That is harmless in the filter bank, but a tracker that limits goes astray.
_HEADROOM, _TRACKER_HEADROOM = 1.25, 2
_SMALL_SHARE = 0.01
"""So many of a floating word's values may lie below its least exponent, and lose precision."""


class Watch(NamedTuple):
    scenario: GridScenario
    estimator: str
    sample: Sample

    def ranges(self) -> Ranges:
        link, snr_db = link_of(self.scenario), self.sample.condition.snr_db
        rngs = (trial_rng(self.sample.seed, snr_db, block) for block in self.sample.blocks)
        blocks = (link.transmit(snr_db, rng) for rng in rngs)
        return analyse(modem_of(link, self.estimator), blocks)


def trimmed(rig: Rig, space: Space, samples: Sequence[Sample]) -> Space:
    """With ranges that hold what these samples put in them, and what the transmitter does."""
    longest = space.variant(space.longest)
    watches = [Watch(varied(rig.under(s.condition), longest), rig.estimator, s) for s in samples]
    seen = [span for spans in rig.map(_spans, watches, [longest, samples]) for span in spans]
    # These two limit on purpose, so they need hold only the constellation.
    qam = space.scenario.frame.qam
    limiters = {"soft": qam.levels, "matched": 2 * qam.levels * qam.unit}

    for name in space.free:
        word, spans = space.words[name], [span[1:] for span in seen if span[0] == name]
        peak = max((peak for peak, _ in spans), default=0)
        if name in limiters:
            peak = _HEADROOM * limiters[name] if word.overflow == "saturate" else 0
        if not 0 < peak < math.inf:
            continue
        top = math.frexp(peak)[1]
        exponent_bits = 0
        if word.exponent_bits:
            octaves = top - min(least for _, least in spans) + 1
            exponent_bits = min(max((octaves - 1).bit_length(), 1), word.exponent_bits)
        space = space.changed(name, integer_bits=top + 1, exponent_bits=exponent_bits)
    return _with_room_to_transmit(space)


def transmitted(modem: GridModem, saturations: Saturations) -> Complex:
    """One frame of random data from the core's transmitter."""
    assert modem.transmitter
    frame = modem.link.frame
    labels = np.random.default_rng(0).integers(
        frame.qam.levels, size=(frame.bits // frame.qam.bits_per_axis, 1)
    )
    return modem.link.adc.complex(modem.transmitter({"labels": labels}, saturations)["dac"])


def _with_room_to_transmit(space: Space) -> Space:
    """The transmitter shares the FFT, and so the words on either side of it and within."""
    while space.scenario.receiver.synchronise:
        saturations: Saturations = Counter()
        transmitted(space.modem(space.longest), saturations)
        before = space
        for name in space.free:
            if saturations[name]:
                space = space.changed(name, integer_bits=space.words[name].integer_bits + 1)
        if space is before:
            break
    return space


def _spans(watch: Watch) -> list[tuple[str, float, int]]:
    """Of each signal, its word, its peak with headroom, and the least exponent that it needs."""
    return [
        (signal.format.name, _with_headroom(signal), _least_exponent(signal))
        for signal in watch.ranges().signals
        # A table of fixed-point constants scales itself.
        if signal.octaves and (signal.format.exponent_bits or not signal.table)
    ]


def _with_headroom(signal: Signal) -> float:
    headroom = _TRACKER_HEADROOM if signal.stage == "tracker" else _HEADROOM
    return headroom * max(signal.greatest, -signal.least)


def _least_exponent(signal: Signal) -> int:
    exponents = sorted(signal.octaves)
    counts = np.cumsum([signal.octaves[exponent] for exponent in exponents])
    return exponents[0 if signal.table else np.searchsorted(counts, _SMALL_SHARE * counts[-1])]
