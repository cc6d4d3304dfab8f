"""A general Kalman or H-infinity filter."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fadeloop.arrays import Complex, Real
from fadeloop.blocks.block import Evaluation, require_count, shaped
from fadeloop.blocks.ports import Streams
from fadeloop.blocks.processor import Driver, RoutineProcessor
from fadeloop.errors import InputError, require
from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.kernels import factored
from fadeloop.fixed.kernels.factored import (
    Estimate,
    FactoredArithmetic,
    FactoredFormats,
    input_variance,
)
from fadeloop.validation import checked

MOST_STATES = 64
ROUTINES = "observe", "shift", "disturb", "read", "save", "restore"
_TEST_STEPS = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class KalmanFilter(RoutineProcessor):
    """Estimates `states` complex values from observations y = row . x + noise, one at a time.

    Its commands are `observe` (row, y, the noise's RMS), `shift` (row, RMS), `disturb` (direction,
    RMS) and `read`, which gives x. `run` makes any transition and process noise of those.
    """

    states: int
    """The number of complex states, up to 64."""
    gamma: float | None = None
    """If given, it is the H-infinity filter of that level for row . x."""
    initial_var: float = 1.0
    """The variance of each state after a reset."""
    observed: int | None = None
    """`observe` and `read` cover only so many of the first states. By default, all."""
    routines: tuple[str, ...] = ROUTINES[:4]
    """The hardware's routines, numbered from 1. `save` and `restore` keep a second estimate."""
    input: Format = FactoredFormats.default("input")
    """The format of the routines' inputs."""
    output: Format = FactoredFormats.default("output")
    """The format of the states that `read` gives."""
    fixed: FactoredArithmetic | Mapping[str, Any] = field(default_factory=dict, compare=False)
    """Like a scenario's `[fixed]` table: {"words": {"factor_u": {"bits": 20}}}."""

    def __post_init__(self) -> None:
        require_count("states", self.states)
        require(self.states <= MOST_STATES, "states", self.states, f"at most {MOST_STATES}")
        require(self.gamma is None or self.gamma >= 0.01, "gamma", self.gamma, "0.01 or more")
        require(0 < self.initial_var <= 1000, "initial_var", self.initial_var, "above 0, to 1000")
        seen = self.observed
        require(seen in (None, *range(1, self.states + 1)), "observed", seen, "from 1 to `states`")
        known = {"observe", "read"} <= set(self.routines) <= set(ROUTINES)
        require(known, "routines", self.routines, f"observe, read and any others of {ROUTINES}")
        super().__post_init__()

    def arithmetic(self) -> FactoredArithmetic:
        return checked(FactoredArithmetic, self.fixed, "fixed")

    def kernel(self, k: Kernel) -> None:
        covariance, seen = self.initial_var * np.eye(self.states), self.observed or self.states
        now = Estimate.declare(k, covariance)
        saved = Estimate.declare(k, covariance) if "save" in self.routines else now
        for name in self.routines:
            with k.routine(name):
                if name == "observe":
                    *row, y = (k.input() for _ in range(seen + 1))
                    now.assign(k, factored.observe(k, now, row, y, input_variance(k), self.gamma))
                elif name in ("shift", "disturb"):
                    update = factored.shift if name == "shift" else factored.disturb
                    row = [k.input() for _ in range(self.states)]
                    now.assign(k, update(k, now, row, input_variance(k)))
                elif name == "read":
                    for value in now.x[:seen]:
                        k.output(value)
                else:
                    target, source = (saved, now) if name == "save" else (now, saved)
                    target.assign(k, source)

    def apply(self, evaluation: Evaluation, /, *values: Any, **named: Any) -> Complex:
        """Takes the arguments of `reference`."""
        problem = _Problem(self, *values, **named)
        driver = Driver(self, saturations=evaluation.saturations)
        shifts, directions = problem.shifts(), problem.directions()
        estimates: list[Complex] = []
        for step in problem.steps:
            for name, inputs in ("shift", shifts), ("disturb", directions):
                if estimates and len(inputs):
                    driver.call(name, np.repeat(inputs[:, None], self.lanes, axis=1))
            driver.call("observe", step[None])
            estimates.append(driver.call("read")[0])
        evaluation.inputs = driver.streams
        evaluation.outputs = {"o": evaluation.inputs.pop("o")}
        evaluation.registers = {name: each.value for name, each in self.registers.items()}
        return np.stack(estimates, axis=1).reshape(problem.shape)

    def reference(
        self,
        regressors: ArrayLike,
        observations: ArrayLike,
        noise_var: ArrayLike,
        transition: ArrayLike | None = None,
        process_noise: ArrayLike | None = None,
    ) -> Complex:
        """The states x after each observation, in the shape of `regressors`.

        Args:
            regressors: The row of each observation, of shape (steps, states) after any lanes.
            observations: y at each step.
            noise_var: The variance of the noise on y.
            transition: A number or a matrix by which x is multiplied between two observations.
            process_noise: The variance or the covariance of the noise that is then added to x.
        """
        problem = _Problem(self, regressors, observations, noise_var, transition, process_noise)
        f, size = problem.transition, self.states
        estimates: list[Complex] = []
        x: Complex = np.zeros((self.lanes, size, 1), complex)
        p: Complex = np.tile(self.initial_var * np.eye(size, dtype=complex), (self.lanes, 1, 1))
        for step in problem.steps:
            if estimates:
                x, p = f @ x, f @ p @ f.conj().T + problem.process_noise
            row, y, rms = np.split(step[:, None], [size, size + 1], axis=2)
            trust = 1 if self.gamma is None else np.maximum(1 - rms**2 / self.gamma**2, 0)
            column = p @ row.conj().mT
            gain = column / (rms**2 + trust * (row @ column).real)
            x, p = x + gain * (y - row @ x), p - trust * gain @ column.conj().mT
            p = (p + p.conj().mT) / 2
            estimates.append(x[..., 0])
        return np.stack(estimates, axis=1).reshape(problem.shape)

    def stimulus(self, rng: np.random.Generator) -> Streams:
        """Each routine in turn, on rows of noise."""
        driver = Driver(self)
        for name in self.routines * _TEST_STEPS:
            shape = 1, self.lanes, len(self.graph.routines[name].inputs) // 2, 2
            driver.call(name, rng.normal(0, self.states**-0.5 / 2, shape) @ [1, 1j])
        return {name: driver.streams[name] for name in self.inputs}


class _Problem:
    """The arguments of `run`, checked."""

    def __init__(
        self,
        block: KalmanFilter,
        regressors: ArrayLike,
        observations: ArrayLike,
        noise_var: ArrayLike,
        transition: ArrayLike | None = None,
        process_noise: ArrayLike | None = None,
    ) -> None:
        whole = block.observed in (None, block.states)
        require(whole, "observed", block.observed, "all of the states for `run`; use a `Driver`")
        size, lanes = block.states, (block.lanes,) * (block.lanes > 1)
        rows = shaped("regressors", regressors, *lanes, "steps", size)
        self.shape, steps = rows.shape, rows.shape[:-1]
        need = f"({', '.join(map(str, (*lanes, 'steps', size)))})"
        require(
            rows.size == block.lanes * steps[-1] * size, "the shape of regressors", rows.shape, need
        )
        require(
            np.shape(observations) == steps,
            "the shape of observations",
            np.shape(observations),
            str(steps),
        )
        noise_vars = np.asarray(noise_var, float)
        fits = noise_vars.shape in ((), steps, steps[-1:]) and (noise_vars > 0).all()
        require(fits, "noise_var", noise_var, "positive: one number, or one for each observation")
        ends = np.stack(np.broadcast_arrays(observations, np.sqrt(noise_vars)), axis=-1)
        self.steps: Complex = (
            np.concatenate([rows, ends], axis=-1).reshape(block.lanes, -1, size + 2).swapaxes(0, 1)
            + 0j
        )
        """(steps, lanes): the row, the observation and the noise's RMS."""
        self.transition = _square("transition", 1 if transition is None else transition, size)
        self.process_noise = _square(
            "process_noise", 0 if process_noise is None else process_noise, size
        )

    def shifts(self) -> Complex:
        """The inputs of the shifts that make the transition, each of which renews one state.

        The last state is renewed first. By then those after it are new, and it must be a
        combination of those and of the old ones up to itself.
        """
        f, size = self.transition, len(self.transition)
        if np.array_equal(f, np.eye(size)):
            return np.zeros((0, size + 1), complex)
        rows = []
        for i in reversed(range(size)):
            later = f[i + 1 :]
            of_new = np.linalg.lstsq(later[:, i + 1 :].T, f[i, i + 1 :])[0]
            of_old = f[i] - of_new @ later
            if not np.allclose(of_old[i + 1 :], 0, atol=1e-9):
                raise InputError(
                    f"the transition's rows and columns after {i} are singular, so it cannot be "
                    "applied in place; order the states otherwise, or step the filter with `shift`"
                )
            rows.append([*of_new, *of_old[: i + 1], 0])
        return np.array(rows)

    def directions(self) -> Complex:
        """The inputs of the disturbances that make the process noise."""
        q = self.process_noise
        variances: Real
        variances, vectors = np.linalg.eigh(q)
        least = 1e-12 * variances.max()
        if not (np.allclose(q, q.conj().T) and variances.min() >= -abs(least)):
            raise InputError("process_noise must be a covariance: Hermitian, and not negative")
        kept = variances > least
        return np.column_stack([vectors.T[kept], np.sqrt(variances[kept])])


def _square(name: str, given: ArrayLike, size: int) -> Complex:
    matrix = np.asarray(given, complex)
    fits = matrix.shape in ((), (size, size)) and np.isfinite(matrix).all()
    require(fits, f"the shape of {name}", matrix.shape, f"({size}, {size}), or one finite number")
    return matrix if matrix.ndim else matrix * np.eye(size)
