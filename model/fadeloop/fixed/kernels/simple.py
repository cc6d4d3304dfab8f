"""Kernels of the trackers that have no model of the channel."""

from fadeloop.estimators import LeastSquares, Lms, Rls
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.step import Estimates
from fadeloop.fixed.graph.values import Value


def least_squares(tracker: LeastSquares, k: Kernel) -> Estimates:
    last = k.state("tap", 0j)
    k.update(last, observation := k.observe(last))
    return Estimates(observation)


def lms(tracker: Lms, k: Kernel) -> Estimates:
    return _move_towards_observation(k, k.parameter("step", tracker.step, "The LMS step."))


def rls(tracker: Rls, k: Kernel) -> Estimates:
    step = k.state("gain", 1.0)
    forgetting = k.parameter("forgetting", tracker.forgetting, "The RLS forgetting factor.")
    k.update(step, step * k.reciprocal("inverse", k.signal("variance", step + forgetting)))
    return _move_towards_observation(k, step)


def _move_towards_observation(k: Kernel, step: Value) -> Estimates:
    tap = k.state("tap", 0j)
    innovation = k.signal("innovation", k.observe(tap) - tap)
    return Estimates(k.update(tap, tap + step * innovation))
