"""From one format to another."""

from dataclasses import dataclass
from typing import Any

from fadeloop.blocks.kernel import KernelBlock
from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.kernel import Kernel


@dataclass(frozen=True, eq=False, kw_only=True)
class Converter(KernelBlock):
    """Gives each value again in the `output` format, which rounds and saturates as it says."""

    to_complex: bool = False
    """Real values leave with an imaginary part, of zero."""

    def kernel(self, k: Kernel, x: Any) -> Any:
        if not self.to_complex:
            return x
        zero = k.state(Format("zero", 2, 2), 0.0)  # a constant would leave the stream real
        return x + 1j * k.update(zero, zero)
