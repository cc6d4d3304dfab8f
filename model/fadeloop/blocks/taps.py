"""What the blocks at the two ends of the FFT share."""

from dataclasses import dataclass
from functools import cached_property

from fadeloop.blocks.block import ComplexBlock, FoldingBlock
from fadeloop.fixed.format import Format, check_exact


@dataclass(frozen=True, eq=False, kw_only=True)
class TappedBlock(FoldingBlock, ComplexBlock):
    """Multiplies its input by constant taps, which are scaled to fill their format."""

    scale: float
    """A gain that rides on the taps."""
    prototype: Format

    def __post_init__(self) -> None:
        super().__post_init__()
        check_exact(self.input, self.prototype)

    @property
    def largest_tap(self) -> float:
        return self.scale

    @cached_property
    def tap_format(self) -> Format:
        return self.prototype.filled_by(self.largest_tap)

    @property
    def product_fraction_bits(self) -> int:
        return self.input.fraction_bits + self.tap_format.fraction_bits
