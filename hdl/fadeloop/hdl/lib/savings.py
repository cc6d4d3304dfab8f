"""Comparing the costs of designs."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from operator import le
from typing import TypeVar

from fadeloop.hdl.lib.cost import Cost

Item = TypeVar("Item")

RESOURCES = {"lut": "LUT", "dsp": "DSP48", "bram36": "BRAM36"}


def fits_in(cost: Cost, other: Cost) -> bool:
    """It has no more of anything."""
    return all(amount >= 0 for amount in saved(cost, other).values())


def saved(cost: Cost, baseline: Cost) -> dict[str, float]:
    return {key: getattr(baseline, key) - amount for key, amount in asdict(cost).items()}


def in_words(cost: Cost, baseline: Cost) -> str:
    """What it saves, such as "120 LUTs (15.0%), 0 DSP48s and 2 BRAM36s (5.0%)"."""
    lut, dsp, bram36 = (
        f"{amount:,g} {RESOURCES[key]}{'s' * (amount != 1)}"
        + (f" ({amount / whole:.1%})" if amount and (whole := getattr(baseline, key)) else "")
        for key, amount in saved(cost, baseline).items()
    )
    return f"{lut}, {dsp} and {bram36}"


def unbeaten(items: Sequence[Item], figures: Callable[[Item], Sequence[float]]) -> list[Item]:
    """The Pareto front, where less is better: no other is as good in all and better in one."""
    front: list[Item] = []
    for item in sorted(items, key=lambda each: tuple(figures(each))):
        if not any(all(map(le, figures(other), figures(item))) for other in front):
            front.append(item)
    return front
