"""Integer and exponent bits, from the values that each format is seen to hold."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.errors import InputError
from fadeloop.fixed.format import Saturations
from fadeloop.systems.config import Scenario
from fadeloop.systems.link import Trial, trial_rng
from fadeloop.systems.modem import Modem
from fadeloop.systems.quantisation import Variant, varied
from fadeloop.systems.registry import quantisation_of
from fadeloop.wordlength.cost import known_part
from fadeloop.wordlength.formats import Space
from fadeloop.wordlength.measurements import modem_with
from fadeloop.wordlength.ranges import Ranges, analyse
from fadeloop.wordlength.rig import Rig, Sample

# A rare overflow costs a filter a few samples, but a recursion that saturates goes astray.
_HEADROOM, _KERNEL_HEADROOM = 1.25, 2
_EXPONENT_BITS = 4
_NEAR, _MOST_ANALYSED = 0.9, 6


class Watch(NamedTuple):
    scenario: Scenario
    estimator: str
    sample: Sample

    @property
    def modem(self) -> Modem:
        return modem_with(self.scenario, self.estimator, ())

    def trials(self) -> Iterator[Trial]:
        (_, snr_db, _), seed, blocks = self.sample
        return (self.modem.link.transmit(snr_db, trial_rng(seed, snr_db, n)) for n in blocks)

    def ranges(self) -> Ranges:
        return analyse(self.modem, self.trials())


def trimmed(rig: Rig, space: Space, batches: Sequence[Sequence[Sample]]) -> Space:
    """With ranges that hold what these samples put in them, and what the transmitter does.

    The rig keeps what it has seen of each batch.
    """
    space = _with_exponents(space)
    peaks = dict.fromkeys(space.free, 0.0)
    for samples in batches:
        for seen in _seen(rig, space.variant(space.longest), samples):
            peaks |= {name: max(peak, peaks[name]) for name, peak in seen.items() if name in peaks}
    for name, peak in space.given.limiters.items():
        if name in peaks:
            peaks[name] = _HEADROOM * peak
    sizes = {
        name: {"integer_bits": math.frexp(peak)[1] + 1}
        for name, peak in peaks.items()
        if 0 < peak < math.inf and not _is_left_alone(space, name)
    }
    return _with_room_to_transmit(space.changed(sizes))


def _seen(rig: Rig, variant: Variant, samples: Sequence[Sample]) -> list[dict[str, float]]:
    """The formats' peaks in each of the loudest blocks."""
    watches = []
    for sample in samples:
        scenario = varied(rig.link(sample.condition).scenario, variant)
        for block in sample.blocks:
            watches.append(Watch(scenario, rig.estimator, sample._replace(blocks=[block])))
    loudest = _loudest(np.array(rig.map(_wire_peaks, watches, [variant, samples])))
    return rig.map(_peaks, [watches[n] for n in loudest], [variant, samples])


def _is_left_alone(space: Space, name: str) -> bool:
    """A floating format's range costs next to nothing. One that wraps is to keep its own."""
    format, wraps = space.formats[name], space.settings[name].get("overflow") == "wrap"
    limits_by_wrapping = name in space.given.limiters and format.overflow == "wrap"
    return bool(format.exponent_bits) or wraps or limits_by_wrapping


def _with_exponents(space: Space) -> Space:
    """A processor computes in floating point anyway. So its inner formats get exponents, which
    keep their range and let their mantissas be shorter, unless that takes more hardware."""
    inner = [name for processor in space.processors.values() for name in processor.inner]
    floating = space.changed(
        {
            name: {"exponent_bits": _EXPONENT_BITS}
            for name in inner
            if "exponent_bits" in space.settings[name] and not _is_left_alone(space, name)
        }
    )
    before, after = (known_part(each.modem(each.longest)) for each in (space, floating))
    return floating if after <= before else space


def _with_room_to_transmit(space: Space) -> Space:
    """The transmitter shares some of the receiver's formats, and must not overflow them."""
    while True:
        saturations: Saturations = Counter()
        quantisation_of(space.modem(space.longest)).transmitted(saturations)
        names = [name for name in space.free if saturations[name]]
        wider = space.changed(
            {n: {"integer_bits": space.formats[n].integer_bits + 1} for n in names}
        )
        if wider == space:
            return space
        space = wider


def _wire_peaks(watch: Watch) -> list[int]:
    """Far quicker than a range analysis, and enough to tell which blocks are worth one."""
    modem = watch.modem
    try:
        streams, _ = modem.trace(next(watch.trials()))
    except InputError:  # such as an infeasible gamma, which the confirmation will meet
        streams = {}
    wires = dict.fromkeys(wire for stage in modem.receiver.stages for wire in stage.wires.values())
    return [int(np.abs(streams.get(wire, 0)).max(initial=0)) for wire in wires]


def _loudest(peaks: Integers) -> list[int]:
    """A few blocks, of (blocks, wires), among which each wire comes near its greatest value."""
    near, chosen = peaks >= _NEAR * peaks.max(axis=0), list[int]()
    while near.any() and len(chosen) < _MOST_ANALYSED:
        chosen.append(int(near.sum(axis=1).argmax()))
        near = near[:, ~near[chosen[-1]]]
    return chosen


def _peaks(watch: Watch) -> dict[str, float]:
    """Of each format, with headroom. A table of constants scales itself."""
    headrooms = dict.fromkeys(quantisation_of(watch.modem).kernels, _KERNEL_HEADROOM)
    peaks: dict[str, float] = {}
    for signal in watch.ranges().signals:
        if signal.octaves and not signal.table:
            peak = headrooms.get(signal.stage, _HEADROOM) * max(signal.greatest, -signal.least)
            peaks[signal.format.name] = max(peak, peaks.get(signal.format.name, 0))
    return peaks
