"""The `[fixed]` table of a scenario, assembled from the formats that the blocks declare."""

import pkgutil
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field

from fadeloop.fixed.format import Format
from fadeloop.fixed.settings import Formats, TrackerArithmetic, Word


def _declared() -> list[Any]:
    """Backwards, since a model lists the fields of its last base first."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        import_module(f"{__package__}.{module.name}")
    placed = {kind: kind.position for kind in Formats.__subclasses__() if kind.position is not None}
    return sorted(placed, key=placed.__getitem__, reverse=True)


class Words(*_declared()):  # type: ignore[misc]
    """Two's complement, with the sign among the integer_bits, on a scale where the channel has
    unit power. With exponent_bits, `bits` is the mantissa and small values keep their precision.
    """

    model_config = ConfigDict(extra="allow")

    projected_pilots: Word | None = None
    """The pilots as modes of the delay subspace, which the tracker takes. Left out, `cell`."""


class Fixed(TrackerArithmetic):
    """The arithmetic of the fixed and rtl back ends."""

    words: Words = Field(default_factory=Words)
    angle_bits: int = Field(default=10, ge=6, le=12)
    """Of a turn, in the carrier offset's estimate and in the table that undoes it."""

    def format(self, name: str) -> Format:
        is_left_out = name == "projected_pilots" and self.words.projected_pilots is None
        return super().format("cell" if is_left_out else name)
