"""Each tracker's update step in hardware-friendly form.

A kernel takes its settings from the floating-point tracker of the same name, and shares no
arithmetic with it.
"""

from collections.abc import Callable
from typing import Any

from fadeloop import estimators
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.step import Estimates
from fadeloop.fixed.kernels import autoregressive, simple

KERNELS: dict[type[estimators.Tracker], Callable[[Any, Kernel], Estimates]] = {
    estimators.LeastSquares: simple.least_squares,
    estimators.Lms: simple.lms,
    estimators.Rls: simple.rls,
    estimators.Kalman: autoregressive.known_model,
    estimators.HInfinity: autoregressive.known_model,
    estimators.DualKalman: autoregressive.dual,
    estimators.DualHInfinity: autoregressive.dual,
    estimators.SerialKalman: autoregressive.serial,
    estimators.SerialHInfinity: autoregressive.serial,
}
