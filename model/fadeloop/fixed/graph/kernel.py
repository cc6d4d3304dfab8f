"""A tracker's kernel: one update step of one lane."""

import traceback
from collections.abc import Callable
from typing import NamedTuple

from fadeloop.errors import InputError
from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.nodes import ARITHMETIC, Graph, Op, Pair, Routine
from fadeloop.fixed.graph.tracer import Tracer
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.settings import Arithmetic


class _NeverUpdatedError(InputError):
    origin: traceback.StackSummary
    """Where the state was made, which is not where this is raised."""


class Estimates(NamedTuple):
    filtered: Value
    """h(n|n)."""
    smoothed: Value | None = None
    """h(n-1|n), from kernels that have it."""


class Kernel(Tracer):
    """Records one update step of one lane. Every `word` names a format in the scenario."""

    def __init__(self, fixed: Arithmetic, observation: Format, noise_scale: float) -> None:
        super().__init__(fixed)
        self._ports = [self._add(Op.PORT, observation) for _ in range(2)]
        self._ports.append(self._add(Op.PORT, self._format("noise")))
        self.observation = Value.holding(*self._ports[:2])
        """The channel plus noise."""
        level = Value.holding(self._ports[2])
        if noise_scale != 1:
            level = self.signal("variance", level * noise_scale)
        least = (2.0 ** -self._ports[2].format.fraction_bits * noise_scale) ** 2
        self.noise_var = self.signal("variance", level.power() + least)
        """Of the complex noise. It is never zero."""

    def check(self, estimates: Estimates) -> None:
        """Refuse what a step returned if no graph can be made of it."""
        filtered, late = estimates if isinstance(estimates, Estimates) else (None, None)
        if not (isinstance(filtered, Value) and isinstance(late, Value | None)):
            raise InputError("a step must return Estimates(filtered) or (filtered, smoothed)")
        for node, origin in self._origins.items():
            if node not in self._updates:
                word = node.format.name
                error = _NeverUpdatedError(f"a state in fixed.words.{word} is never updated")
                error.origin = origin
                raise error

    def _output(self, value: Value) -> Pair:
        format = self._format("estimate")
        return self._round(format, value.real_terms), self._round(format, value.imag_terms)

    def _graph(self, estimates: Estimates, smooth: bool) -> Graph:
        filtered = self._output(estimates.filtered)
        late = estimates.smoothed if smooth else None
        smoothed = None if late is None else self._output(late)
        real, imag, noise = self._ports
        outputs = *filtered, *(smoothed or ())
        nodes = self._needed([*self._ports, *outputs], [self._updates])
        step = Routine(
            inputs=(real, imag),
            arithmetic=[node for node in nodes if node.op in ARITHMETIC],
            updates={node: self._updates[node] for node in nodes if node.op is Op.STATE},
            outputs=outputs,
        )
        return Graph(
            nodes=tuple(nodes),
            routines={"step": step},
            parameters={node: self._parameters[node] for node in nodes if node in self._parameters},
            table=self._table(),
            shared=(noise,),
            observation=(real, imag),
            noise=noise,
            filtered=filtered,
            smoothed=smoothed,
        )


def trace(
    step: Callable[[Kernel], Estimates],
    fixed: Arithmetic,
    observation: Format,
    *,
    smooth: bool,
    noise_scale: float = 1,
) -> Graph:
    """The graph of a kernel, less whatever its outputs do not depend on.

    The root mean square of the observations' noise is `noise_scale` times the level at the port.
    """
    kernel = Kernel(fixed, observation, noise_scale)
    estimates = step(kernel)
    kernel.check(estimates)
    return kernel._graph(estimates, smooth)
