"""Kernels of the trackers that have no model of the channel."""

from fadeloop.estimators import LeastSquares, Lms, Rls
from fadeloop.fixed.graph.kernel import Estimates, Kernel
from fadeloop.fixed.graph.values import Value


def least_squares(tracker: LeastSquares, k: Kernel) -> Estimates:
    return Estimates(k.observation)


def lms(tracker: Lms, k: Kernel) -> Estimates:
    return _move_towards_observation(k, tracker.step)


def rls(tracker: Rls, k: Kernel) -> Estimates:
    step = k.state("gain", 1.0)
    k.update(step, step * k.reciprocal("inverse", k.signal("variance", step + tracker.forgetting)))
    return _move_towards_observation(k, step)


def _move_towards_observation(k: Kernel, step: Value | float) -> Estimates:
    tap = k.state("tap", 0j)
    innovation = k.signal("innovation", k.observation - tap)
    return Estimates(k.update(tap, tap + step * innovation))
