"""The software back ends' points, while another process compiles the Verilog."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

from fadeloop.processes import Processes
from fadeloop.sim import runs
from fadeloop.sim.backends import Pair, build_models
from fadeloop.sim.comparison import Comparison
from fadeloop.sim.results import Results
from fadeloop.sim.study import Study
from fadeloop.sim.workers import Workers
from fadeloop.systems.config import Backend, Scenario
from fadeloop.systems.modem import Modem
from fadeloop.systems.registry import link_of, modem_of

_LEFT_OUT: tuple[tuple[Backend, ...], ...] = ("fixed", "rtl", "pluto"), ("rtl", "pluto")
"""Float comes first by itself, since the golden model's loops may have to be compiled too."""
_NICENESS = 10
_BITS_WORTH_WORKERS = 1e6


class _OvertakenError(Exception):
    """The Verilog is ready, so the run itself can begin."""


def previews(comparison: Comparison, workers: Workers) -> Iterator[Results]:
    """Gives the points in float, and then in float and fixed. It ends when the build does.

    It only fills the cache. The comparison's own `build` finds the models there, or else meets the
    same error. Nothing comes if they are there already, or if they hold the user's own blocks,
    whose warnings would come twice.
    """
    if workers.jobs == 1 or not _has_to_build(comparison) or not (parts := _parts(comparison)):
        return
    builder = Processes(1, _give_way)
    try:
        building = builder.submit(_build, comparison.scenario, comparison.pairs)
        _check_rates(comparison)

        def advance(blocks: int) -> None:
            if building.done():
                raise _OvertakenError

        with suppress(_OvertakenError), Workers(1) as here:
            for part in parts:
                study = Study(part.title, [part])
                study.run(lambda each: each.run(here, advance))
                if part.points:
                    yield runs.results(study)
        if _bits_in_rtl(comparison) > _BITS_WORTH_WORKERS:  # the build's end leaves a core idle
            workers.start(partial(_prepare, comparison.scenario))
        building.exception()
    finally:
        builder.kill()


def _has_to_build(comparison: Comparison) -> bool:
    from fadeloop.testbench.rtl import is_compiled

    modems = _modems_in_rtl(comparison)
    has_own = comparison.replacements or any(modem.own_stages for modem in modems)
    return not (has_own or all(map(is_compiled, modems)))


def _check_rates(comparison: Comparison) -> None:
    """One that cannot be built is refused before any table is shown."""
    from fadeloop.hdl.pace import check_pace

    for modem in _modems_in_rtl(comparison):
        check_pace(modem, transmits=False)


def _modems_in_rtl(comparison: Comparison) -> list[Modem]:
    in_rtl = (pair.estimator for pair in comparison.pairs if pair.backend == "rtl")
    return [modem_of(comparison.link, estimator) for estimator in in_rtl]


def _parts(comparison: Comparison) -> list[Comparison]:
    """Each with more receivers than the one before it."""
    parts = (
        Comparison(
            comparison.scenario, own=comparison.own, varied=comparison.varied, without=backends
        )
        for backends in _LEFT_OUT
    )
    return list({tuple(part.pairs): part for part in parts if part.pairs}.values())


def _bits_in_rtl(comparison: Comparison) -> int:
    receivers = sum(pair.backend == "rtl" for pair in comparison.pairs)
    blocks = comparison.blocks[0] * len(comparison.snrs_db)
    return receivers * blocks * comparison.link.bits_per_block


def _prepare(scenario: Scenario) -> None:
    """It is the imports that take the time."""
    link_of(scenario)


def _give_way() -> None:
    """Its compilers would otherwise take the core of the process whose table is awaited."""
    if hasattr(os, "nice"):
        os.nice(_NICENESS)


def _build(scenario: Scenario, pairs: Sequence[Pair]) -> None:
    build_models(link_of(scenario), pairs)
