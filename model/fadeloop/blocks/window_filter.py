"""A Kalman filter on the last values of an autoregressive sequence, for a host to step."""

from dataclasses import dataclass, field

import numpy as np

from fadeloop.blocks.processor import RoutineProcessor
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.kernels import window
from fadeloop.fixed.kernels.factored import Estimate, FactoredArithmetic, input_variance


@dataclass(frozen=True, eq=False, kw_only=True)
class WindowFilter(RoutineProcessor):
    """Its commands are `KalmanFilter`'s, and like those they count the states from the newest.

    `shift` takes a real weight for each of the `lags`, and an RMS. `restore` undoes each `observe`
    since `save`.
    """

    states: int
    observed: int
    """`observe` and `read` cover only so many."""
    lags: tuple[int, ...]
    """The states that a new one may depend on."""
    fixed: FactoredArithmetic = field(compare=False)

    def arithmetic(self) -> FactoredArithmetic:
        return self.fixed

    def kernel(self, k: Kernel) -> None:
        now, saved = (Estimate.declare(k, np.eye(self.states)) for _ in range(2))
        with k.routine("observe"):
            *row, observation = (k.input() for _ in range(self.observed + 1))
            now.assign(k, window.observe(k, now, row[::-1], observation, input_variance(k)))
        with k.routine("shift"):
            weights = {lag: k.input().real for lag in self.lags}
            row = [weights.get(lag, Value()) for lag in reversed(range(self.states))]
            now.assign(k, window.slide(k, now, row, input_variance(k)))
        with k.routine("read"):
            for value in now.x[::-1][: self.observed]:
                k.output(value)
        with k.routine("save"):
            self._observable(saved).assign(k, self._observable(now))
        with k.routine("restore"):
            self._observable(now).assign(k, self._observable(saved))

    def _observable(self, estimate: Estimate) -> Estimate:
        """The part that an observation changes."""
        return Estimate(estimate.x, estimate.u[-self.observed :], estimate.d[-self.observed :])
