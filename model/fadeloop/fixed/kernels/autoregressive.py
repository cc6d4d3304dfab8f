"""Kernels of the Kalman and H-infinity trackers. Equation numbers are Abdo's.

They work with the prediction weights w_i = -a_i.
"""

from collections.abc import Callable

from fadeloop.errors import require
from fadeloop.estimators import DualKalman, Kalman, SerialKalman
from fadeloop.estimators.dual import LearningTracker
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.step import Estimates
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.kernels.filters import StateStep, dot, parameter_filter, state_filter
from fadeloop.fixed.kernels.textbook import textbook_parameter_filter
from fadeloop.fixed.settings import TrackerArithmetic


def known_model(tracker: Kalman, k: Kernel) -> Estimates:
    coefficients, driving_var = tracker.model
    weights = [Value.of(-a) for a in coefficients]
    return state_filter(k, weights, Value.of(driving_var), _gamma(tracker)).estimates


def dual(tracker: DualKalman, k: Kernel) -> Estimates:
    """The parameter filter regresses the state filter's estimate on its own past, (4.34)."""
    require(not tracker.instantaneous_weight, "instantaneous_weight", True, "off in a kernel")
    weights, _, step, shortfall = _track_and_learn_driving_var(tracker, k)
    share = tracker.safeguards.instantaneous_share
    residual_var = k.signal("variance", step.expected_power - share * shortfall)
    learn = _parameter_filter(k)
    learn(k, tracker, _gamma(tracker), weights, step.past, step.correction, residual_var)
    return step.estimates


def serial(tracker: SerialKalman, k: Kernel) -> Estimates:
    """The parameter filter regresses the observation on its own past, (4.33)."""
    weights, driving_var, step, _ = _track_and_learn_driving_var(tracker, k)
    past = [k.state("tap", 0j) for _ in weights]
    residual = k.signal("innovation", k.observation - dot(weights, past))
    residual_var = k.signal("variance", driving_var + k.noise_var)
    learn = _parameter_filter(k)
    learn(k, tracker, _gamma(tracker), weights, past, residual, residual_var)
    for older, newer in reversed(list(zip(past, [k.observation, *past], strict=False))):
        k.update(older, newer)
    return step.estimates


def _track_and_learn_driving_var(
    tracker: LearningTracker, k: Kernel
) -> tuple[list[Value], Value, StateStep, Value]:
    """Run the state filter on the model so far, and update the driving variance by (4.43).

    Gives the weights, that variance, the step, and how far the correction's power fell short.
    """
    require(not tracker.running_mean, "running_mean", True, "off in a kernel")
    weights = [k.state("ar", complex(-a)) for a in tracker.initial_coefficients]
    driving_var = k.state("variance", float(tracker.initial_driving_var))
    step = state_filter(k, weights, driving_var, _gamma(tracker))
    shortfall = k.signal("variance", step.fall - step.correction.power())
    rate = k.parameter(
        "driving_rate", 1 - tracker.driving_forgetting, "1 less estimator.driving_forgetting."
    )
    learnt = k.signal("variance", driving_var - rate * shortfall)
    floor = k.signal("variance", tracker.safeguards.driving_floor * k.noise_var)
    k.update(driving_var, k.maximum("variance", learnt, floor))
    return weights, driving_var, step, shortfall


def _parameter_filter(k: Kernel) -> Callable[..., None]:
    assert isinstance(k.fixed, TrackerArithmetic)
    return parameter_filter if k.fixed.ar_update == "factored" else textbook_parameter_filter


def _gamma(tracker: object) -> float | None:
    return getattr(tracker, "gamma", None)
