"""A design at other rates. Its integers stay the same, and its blocks share more or less."""

import math
from collections.abc import Iterable, Iterator

from fadeloop.errors import InputError
from fadeloop.hdl.lib.savings import fits_in
from fadeloop.wordlength.designs import Design
from fadeloop.wordlength.rig import Rig

KEY = "hardware.clocks_per_sample"
_FASTER, _SLOWER = (3 / 4, 1 / 2), (2, 4, 8)


def best_folded(rig: Rig, design: Design) -> Design:
    """At the scenario's rate or a faster one, since sharing takes LUTs and may save nothing."""
    best = design
    for each in _at(rig, design, _FASTER):
        best = each if fits_in(each.size, best.size) and each.size != best.size else best
    return best


def slower(rig: Rig, design: Design) -> list[Design]:
    return list(_at(rig, design, _SLOWER))


def _at(rig: Rig, design: Design, factors: Iterable[float]) -> Iterator[Design]:
    """With so many times the scenario's clocks a sample, where it has that setting."""
    clocks = getattr(dict(rig.scenario).get("hardware"), "clocks_per_sample", None)
    for factor in factors if clocks and math.isfinite(clocks) else ():
        try:
            folded = design.changed(rig, {KEY: factor * (clocks or 0)})
            _ = folded.cost
        except InputError:
            continue
        yield folded
