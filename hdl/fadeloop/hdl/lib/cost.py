"""What a multiplier or a memory of a given size takes of a 7-series part, as Yosys maps it."""

import math
from dataclasses import asdict, dataclass

from fadeloop.fixed.format import NARROW_PORT, WIDE_PORT
from fadeloop.hdl.lib.storage import (
    FEWEST_BLOCK_RAM_BITS,
    LONGEST_FLIP_FLOP_DELAY,
    SHORTEST_RAM_DELAY,
    fifo_depth,
)

_FEWEST_DSP_PRODUCT_BITS = 9
_HALF_BLOCK_SHAPES = (16384, 1), (8192, 2), (4096, 4), (2048, 9), (1024, 18), (512, 36)
_BYTE = 9


@dataclass(frozen=True, order=True)
class Cost:
    lut: float = 0
    dsp: int = 0
    bram36: float = 0

    @property
    def known(self) -> bool:
        return not math.isnan(self.lut)

    @property
    def figures(self) -> dict[str, float | None]:
        """For a record. Each is None if the cost is unknown."""
        return {kind: count if self.known else None for kind, count in asdict(self).items()}

    def __repr__(self) -> str:
        if not self.known:
            return "unknown"
        return f"Cost(lut={self.lut}, dsp={self.dsp}, bram36={self.bram36})"

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.lut + other.lut, self.dsp + other.dsp, self.bram36 + other.bram36)

    def __rmul__(self, count: int) -> "Cost":
        return Cost(count * self.lut, count * self.dsp, count * self.bram36)


UNKNOWN = Cost(math.nan, math.nan, math.nan)  # type: ignore[arg-type]
"""Of a component that states none, and so of any sum that it is in."""


def multiplier(left_bits: int, right_bits: int) -> Cost:
    narrow, wide = sorted((left_bits, right_bits))
    if narrow + wide < _FEWEST_DSP_PRODUCT_BITS:
        return Cost(lut=narrow * wide)
    return Cost(dsp=_pieces(wide, WIDE_PORT) * _pieces(narrow, NARROW_PORT))


def ram(width: int, depth: int) -> Cost:
    if width * depth < FEWEST_BLOCK_RAM_BITS:
        return lut_ram(width, depth)
    return block_ram(width, depth, written=True)


def rom(width: int, depth: int) -> Cost:
    if width * depth < FEWEST_BLOCK_RAM_BITS:
        return Cost(lut=width * _pieces(depth, 64))
    return block_ram(width, depth, written=False)


def delay(width: int, clocks: int) -> Cost:
    if clocks < SHORTEST_RAM_DELAY:
        return Cost(lut=width * (clocks > LONGEST_FLIP_FLOP_DELAY))
    return ram(width, clocks) + Cost(lut=3)


def fifo(width: int, beats: int) -> Cost:
    return Cost(lut=2) if beats == 1 else ram(width, fifo_depth(beats) - 1) + Cost(lut=12)


def rotator(bits: int, factor_bits: int, factors: int) -> Cost:
    return rom(3 * factor_bits, factors) + 3 * multiplier(bits, factor_bits)


def column_buffer(width: int, length: int) -> Cost:
    return ram(width, 2 << (length - 1).bit_length())


def lut_ram(width: int, depth: int) -> Cost:
    """Four LUTs hold 32 words of 6 bits, or 64 of 3."""
    groups = _pieces(width, 6) if depth <= 32 else _pieces(width, 3) * _pieces(depth, 64)
    return Cost(lut=4 * groups)


def block_ram(width: int, depth: int, *, written: bool) -> Cost:
    """A deep memory is folded into a wide one, whose parts can be written only byte by byte."""

    def halves(rows: int, columns: int) -> int:
        unit = min(columns, _BYTE) if written else 1
        return _pieces(_pieces(width, unit) * unit * _pieces(depth, rows), columns)

    return Cost(bram36=min(halves(*shape) for shape in _HALF_BLOCK_SHAPES) / 2)


def _pieces(size: int, piece: int) -> int:
    return -(-size // piece)
