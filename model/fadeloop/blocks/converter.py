"""From one format to another."""

from dataclasses import dataclass
from typing import Any

from fadeloop.blocks.kernel import KernelBlock
from fadeloop.fixed.graph.kernel import Kernel


@dataclass(frozen=True, eq=False, kw_only=True)
class Converter(KernelBlock):
    """Gives each value again in the `output` format, which rounds and saturates as it says."""

    def kernel(self, k: Kernel, x: Any) -> Any:
        return x
