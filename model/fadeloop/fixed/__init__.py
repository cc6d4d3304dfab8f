"""The golden model: the receiver in integers, bit for bit as the HDL computes it.

Each block is a frozen parameter object. Calling it computes in software; handing it to the
component of the same name in `fadeloop.hdl` configures the hardware. Complex integers are arrays
with a last axis of two.
"""

from fadeloop.fixed.graph.kernel import Estimates, Kernel
from fadeloop.fixed.graph.values import Value

__all__ = ["Estimates", "Kernel", "Value"]
