"""A tracker's kernel: one update step of one lane, from an observation to the estimates."""

from collections.abc import Callable
from typing import NamedTuple

from fadeloop.errors import InputError
from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.multiply_add import for_processor
from fadeloop.fixed.graph.nodes import STEP, Graph, Op
from fadeloop.fixed.graph.origins import last_return
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.settings import Arithmetic

MOST_PARAMETERS = 25


class Estimates(NamedTuple):
    """What a tracker's kernel returns."""

    filtered: Value
    """h(n|n): the estimate for this step."""
    smoothed: Value | None = None
    """h(n-1|n): a better estimate for the step before, if the kernel has one."""


def trace(
    step: Callable[[Kernel], Estimates],
    fixed: Arithmetic,
    observation: Format,
    *,
    smooth: bool,
    noise_scale: float = 1,
) -> Graph:
    """The processor's graph of a kernel, less whatever its outputs do not depend on.

    The root mean square of the observations' noise is `noise_scale` times the level at the port.
    """
    k = Kernel(fixed, most_parameters=MOST_PARAMETERS)
    with k.at(last_return(trace)):
        k.observation = Value.holding(*k.ports(observation, 2))
        noise = k.add(Op.PORT, k.format("noise"))
        level = Value.holding(noise)
        if noise_scale != 1:
            level = k.signal("variance", level * noise_scale)
        least = (2.0**-noise.format.fraction_bits * noise_scale) ** 2
        k.noise_var = k.signal("variance", level.power() + least)
    estimates = step(k)
    check(k, estimates)
    with k.at(last_return(step)):
        for value in estimates[: 1 + smooth]:
            if value is not None:
                k.give(k.format("estimate"), value, copied=False)
    k.end(STEP)
    return for_processor(k.graph(noise), fixed)


def check(k: Kernel, estimates: Estimates) -> None:
    """Refuse what a step returned if no graph can be made of it."""
    filtered, late = estimates if isinstance(estimates, Estimates) else (None, None)
    if not (isinstance(filtered, Value) and isinstance(late, Value | None)):
        raise InputError("a step must return Estimates(filtered) or (filtered, smoothed)")
    k.require_updates("fixed.words.")
