"""A tracker from the user's own kernel file. Its float form is its graph, read in float64."""

import sys
from collections.abc import Callable, Mapping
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
from fadeloop.fixed.graph.nodes import Graph
from fadeloop.fixed.graph.origins import Origin, blaming, last_return
from fadeloop.fixed.graph.step import Estimates, check, trace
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
        return _InFloat(self._graph, lanes, noise_var, self.path)

    def step(self, k: Kernel) -> Estimates:
        """The user's `step`. Whatever goes wrong in it is reported with its line."""
        function = self._function
        k.name_parameters(REGISTER_PREFIX, self.parameters)
        end = last_return(function)
        with blaming(end if end.file == self.path else Origin(self.path, 1)):
            estimates = function(k)
            check(k, estimates)
        with k.at(end):
            estimates = Estimates(*(k.signal("estimate", x) for x in estimates if x is not None))
        for table, given, used in (
            ("estimator.parameters", self.parameters, k.parameters_used),
            ("fixed.words", k.fixed.words.model_extra or {}, k.words_used),
        ):
            if unused := sorted(set(given) - used):
                raise InputError(f"{table}.{unused[0]} is set, and {self.path} does not use it")
        return estimates

    @cached_property
    def _graph(self) -> Graph:
        return trace(self.step, _AnyWords(), _AnyWords().format("cell"), smooth=True)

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


class _InFloat(Recursion):
    def __init__(self, graph: Graph, lanes: int, noise_var: float, path: str) -> None:
        self._graph, self._lanes, self._path = graph, FloatLanes(graph, lanes), path
        self._noise: float | Real = noise_var**0.5
        self._filtered = np.zeros(lanes, complex)

    def set_noise_var(self, noise_var: Real) -> None:
        self._noise = np.sqrt(noise_var)

    def predict(self) -> Complex:
        """A kernel gives no prediction, so this is its last estimate."""
        return self._filtered

    def update(self, observation: Complex) -> Complex:
        try:
            with np.errstate(over="raise", divide="raise", invalid="raise"):
                values = self._lanes.step(observation, self._noise)
        except FloatingPointError as error:
            raise InputError(f"{self._path}: in float64 the kernel met {error}") from None
        (real, imag), late = self._graph.filtered, self._graph.smoothed
        self._filtered = values[real] + 1j * values[imag]
        self.smoothed = values[late[0]] + 1j * values[late[1]] if late else None
        return self._filtered
