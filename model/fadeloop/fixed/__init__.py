"""Fixed-point formats, and kernels: a tracker's update step, written once for every back end."""

from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.step import Estimates
from fadeloop.fixed.graph.values import Value

__all__ = ["Estimates", "Format", "Kernel", "Value"]
