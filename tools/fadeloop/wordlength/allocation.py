"""Sharing out a loss among the formats.

The difference of two BERs is too noisy to steer by: most decisions that fewer bits change are as
likely to be mended as broken. Their number is steady, and it measures the format's noise. Noises
add, so each format is measured alone, and the lengths are then chosen with no more simulation.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from fadeloop.errors import InputError
from fadeloop.wordlength import cost
from fadeloop.wordlength.formats import Lengths, Size, Space, total_bits
from fadeloop.wordlength.measurements import Measurement
from fadeloop.wordlength.rig import Rig, Sample

Prices = Mapping[str, Mapping[int, float]]
"""In LUTs, for each format at each length."""

_LUTS_A_BIT = 25
"""The price of a bit in itself. Most of the tracker's formats cost no logic, so without one they
would all stay long to save a few LUTs elsewhere."""
_FIRST_BITS, _FIRST_MANTISSA, _PRICED_STEPS, _REFUSED = 11, 6, 2, 1e6


def harm(reference: Measurement, measurement: Measurement) -> float:
    """The errors that a variant can be expected to add, as a part of the reference's.

    In Rayleigh fading, noise of r times the power that is there already adds r to the errors, and
    changes 4 sqrt(r) / pi as many decisions as there are errors. A fault that is no small noise,
    such as a tracker that sticks, shows in the errors themselves.
    """
    if measurement.refusal or reference.refusal:
        return _REFUSED
    errors, changes = max(sum(reference.errors), 1), max(sum(measurement.changes), 0.5)
    surely_added = sum(measurement.errors) - errors - 3 * math.sqrt(changes)
    return max((math.pi / 4 * changes / errors) ** 2, surely_added / errors)


class Allocator:
    """Measures a format at a length only when a plan comes to rest on it."""

    def __init__(self, rig: Rig, space: Space) -> None:
        self.rig, self.space = rig, space
        self._harms: dict[Sample, dict[str, dict[Size, float]]] = {}
        self._prices: Prices = {}

    def allocate(self, samples: Sequence[Sample], budget: float) -> Lengths:
        """The cheapest lengths whose harms sum to the budget at most, on each of these samples."""
        for sample in samples:
            self._harms.setdefault(sample, defaultdict(dict))
        if not self._prices:
            self._measure(self._first_guess())
            self._prices = self._prices_near(self._settle(budget))
        return self._settle(budget)

    def plan(self, budget: float) -> dict[str, Size]:
        """By what is known so far. Each step takes the cut that saves most for its harm."""
        lengths = self.space.longest
        harms = {name: self._curve(name) for name in self.space.free}
        prices = {name: {size: self._price(name, size) for size in harms[name]} for name in harms}
        while True:
            cuts = [
                (saved / max(added, 1e-12), name, size, added)
                for name, curve in harms.items()
                for size in curve
                if (saved := prices[name][lengths[name]] - prices[name][size]) > 0
                and (added := curve[size] - curve[lengths[name]]) <= budget
            ]
            if not cuts:
                return lengths
            _, name, size, added = max(cuts)
            lengths[name], budget = size, budget - added

    def expected_harm(self, lengths: Lengths) -> float:
        return sum(self._curve(name).get(lengths[name], 0) for name in self.space.free)

    def _first_guess(self) -> Lengths:
        longest = self.space.longest
        fixed, floating = (self.space.uniform(n, longest) for n in (_FIRST_BITS, _FIRST_MANTISSA))
        return {name: (floating if fixed[name].exponent_bits else fixed)[name] for name in fixed}

    def _settle(self, budget: float) -> Lengths:
        while self._measure(lengths := self.plan(budget)):
            pass
        return lengths

    def _measure(self, lengths: Lengths) -> bool:
        """Each format alone at its length. Says whether any of that was new."""
        longest, variant = self.space.longest, self.space.variant
        shortened = [name for name in self.space.free if lengths[name] != longest[name]]
        wanted = {
            sample: names
            for sample, known in self._harms.items()
            if (names := [name for name in shortened if lengths[name] not in known[name]])
        }
        if wanted:
            self.rig.tell(
                f"Trying one by one the formats of a design of {total_bits(lengths)} bits"
            )
        jobs = [
            (sample, [variant(longest), *(variant(longest | {n: lengths[n]}) for n in names)])
            for sample, names in wanted.items()
        ]
        for (sample, names), measurements in zip(wanted.items(), self.rig.run(jobs), strict=True):
            for name, measurement in zip(names, measurements[1:], strict=True):
                self._harms[sample][name][lengths[name]] = harm(measurements[0], measurement)
        return bool(wanted)

    def _curve(self, name: str) -> dict[Size, float]:
        """A format's harm on its worst sample, at each size that there is a guess for."""
        measured = [known[name] for known in self._harms.values() if known[name]]
        curve = {}
        for size in self.space.choices(name):
            guesses = [guess for known in measured if (guess := _guess(known, size)) is not None]
            if guesses or not measured:
                curve[size] = max(guesses, default=0)
        return curve | {self.space.longest[name]: 0}

    def _prices_near(self, lengths: Lengths) -> Prices:
        """What the whole design costs with one format a little shorter or longer."""
        steps = [
            (name, size)
            for name in self.space.free
            for size in self.space.choices(name)
            if size.exponent_bits == lengths[name].exponent_bits
            and abs(size.bits - lengths[name].bits) <= _PRICED_STEPS
        ]
        designs = [{**lengths, name: size} for name, size in steps]
        about = [self.space.variant(lengths), steps]
        areas = self.rig.map(_area, [(self.space, design) for design in designs], about)
        prices: dict[str, dict[int, float]] = defaultdict(dict)
        for (name, size), area in zip(steps, areas, strict=True):
            prices[name][size.bits] = area
        return prices

    def _price(self, name: str, size: Size) -> float:
        """Beyond the lengths that were costed, only the bits themselves count."""
        near = self._prices.get(name)
        area = near[min(max(size.bits, min(near)), max(near))] if near else 0
        return area + _LUTS_A_BIT * sum(size)


def _guess(known: Mapping[Size, float], size: Size) -> float | None:
    """A bit less is four times the noise. An exponent bit less is hoped to cost nothing."""
    for exponent_bits in (size.exponent_bits, size.exponent_bits + 1):
        if alike := [each for each in known if each.exponent_bits == exponent_bits]:
            nearest = min(alike, key=lambda each: (abs(each.bits - size.bits), each.bits))
            return known[nearest] * 4.0 ** (nearest.bits - size.bits)
    return None


def _area(design: tuple[Space, Lengths]) -> float:
    space, lengths = design
    try:
        return cost.area(cost.known_part(space.modem(lengths)))
    except InputError:
        return _REFUSED
