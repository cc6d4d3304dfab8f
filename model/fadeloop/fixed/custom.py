"""A tracker from the user's own kernel file. Its float form is its graph, read in float64."""

import sys
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.errors import InputError
from fadeloop.estimators.tracker import Recursion, Tracker
from fadeloop.fixed.format import NARROW_PORT, Format
from fadeloop.fixed.graph.floating import FloatLanes
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.nodes import STEP, Graph, Node, Op, Sum
from fadeloop.fixed.graph.origins import Origin, blaming, last_return
from fadeloop.fixed.graph.step import Estimates, check, trace
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.settings import TrackerArithmetic

REGISTER_PREFIX = "kernel_"
"""Before each parameter's name, so that none can clash with a port, a register or a keyword."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CustomTracker(Tracker):
    """`source` is the text of the file at `path`. It runs only when the kernel is first traced."""

    path: str
    source: str
    parameters: Mapping[str, float]

    def start(self, lanes: int, noise_var: float) -> Recursion:
        return _InFloat(*self._in_float, lanes, noise_var, self.path)

    def step(self, k: Kernel) -> Estimates:
        """The user's `step`. Whatever goes wrong in it is reported with its line."""
        end = self._end
        with blaming(end):
            estimates = self._call(k)
            check(k, estimates)
        with k.at(end):
            estimates = Estimates(*(k.signal("estimate", x) for x in estimates if x is not None))
        self._require_all_used(k)
        return estimates

    def step_in_a_loop(self, k: Kernel) -> None:
        """Where `k.observer` makes the observation, with the help of a prediction.

        A kernel that calls no `k.observe` is taken to predict its last estimate.
        """
        _, predicts = self._in_float  # which has checked the kernel too
        with blaming(self._end):
            if predicts:
                self._call(k)
            else:
                k.observe(last := k.state("tap", 0j))
                k.update(last, self._call(k).filtered)
        self._require_all_used(k)

    def _call(self, k: Kernel) -> Estimates:
        k.name_parameters(REGISTER_PREFIX, self.parameters)
        return self._function(k)

    def _require_all_used(self, k: Kernel) -> None:
        for table, given, used in (
            ("estimator.parameters", self.parameters, k.parameters_used),
            ("fixed.words", k.fixed.words.model_extra or {}, k.words_used),
        ):
            if unused := sorted(set(given) - used):
                raise InputError(f"{table}.{unused[0]} is set, and {self.path} does not use it")

    @property
    def _end(self) -> Origin:
        end = last_return(self._function)
        return end if end.file == self.path else Origin(self.path, 1)

    @cached_property
    def _in_float(self) -> tuple[Graph, bool]:
        """Its graph, and whether it predicts. The prediction is then the graph's first output."""
        predicts = False

        def step(k: Kernel) -> Estimates:
            def observer(predicted: Value) -> Value:
                nonlocal predicts
                if predicts or not isinstance(predicted, Value):
                    raise InputError("k.observe takes one value, h(n|n-1), and takes it once")
                if _depends_on(predicted, k.observation):
                    raise InputError("a prediction cannot be made from this step's observation")
                predicts = True
                k.give(k.format("estimate"), predicted)
                return k.observation

            k.observer = observer
            return self.step(k)

        return trace(step, _AnyWords(), _AnyWords().format("cell"), smooth=True), predicts

    @cached_property
    def _function(self) -> Callable[[Kernel], Estimates]:
        module = ModuleType("fadeloop_custom_kernel")
        module.__file__ = self.path
        sys.modules[module.__name__] = module  # where dataclasses look for it
        with blaming(Origin(self.path, 1)):
            exec(compile(self.source, self.path, "exec"), vars(module))
        if not callable(function := getattr(module, "step", None)):
            raise InputError(f"{self.path}: it has no function `step(k)`")
        return function


class _AnyWords(TrackerArithmetic):
    """Float64 rounds nothing, so the float form takes any format, and depends on none."""

    def format(self, name: str) -> Format:
        if name in ("noise", "tuning"):
            return super().format(name)
        return Format(name, NARROW_PORT, integer_bits=56, exponent_bits=6)


def _depends_on(value: Value, source: Value) -> bool:
    """Within one step."""

    def nodes(*sums: Sum) -> set[Node]:
        return {node for terms in sums for term in terms for node in term.signals}

    found = new = nodes(value.real_terms, value.imag_terms)
    while new:
        new = nodes(*(x for node in new if node.op is not Op.DELAY for x in node.sums)) - found
        found = found | new
    return bool(found & nodes(source.real_terms, source.imag_terms))


class _InFloat(Recursion):
    def __init__(
        self, graph: Graph, predicts: bool, lanes: int, noise_var: float, path: str
    ) -> None:
        self._lanes, self._path = FloatLanes(graph, lanes), path
        outputs = graph.routines[STEP].outputs
        self._predicted, self._estimates = outputs[: 2 * predicts], outputs[2 * predicts :]
        self._noise: float | Real = noise_var**0.5
        self._filtered = np.zeros(lanes, complex)

    def set_noise_var(self, noise_var: Real) -> None:
        self._noise = np.sqrt(noise_var)

    def predict(self) -> Complex:
        if not self._predicted:
            return self._filtered
        with np.errstate(all="ignore"):  # the rest of this step is thrown away
            values = copy(self._lanes).step(self._filtered, self._noise)
        real, imag = self._predicted
        return values[real] + 1j * values[imag]

    def update(self, observation: Complex) -> Complex:
        try:
            with np.errstate(over="raise", divide="raise", invalid="raise"):
                values = self._lanes.step(observation, self._noise)
        except FloatingPointError as error:
            raise InputError(f"{self._path}: in float64 the kernel met {error}") from None
        real, imag, *late = self._estimates
        self._filtered = values[real] + 1j * values[imag]
        self.smoothed = values[late[0]] + 1j * values[late[1]] if late else None
        return self._filtered
