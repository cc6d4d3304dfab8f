"""Which estimator runs in which back end, and the receiver that each pair stands for.

The hardware's modules are imported only by a run that has hardware in it.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from fadeloop.errors import MissingToolError
from fadeloop.systems.config import SIMULATED, Backend, Run
from fadeloop.systems.link import Link, Reception, Trial
from fadeloop.systems.registry import check_estimator, modem_of
from fadeloop.testbench.programs import compiler
from fadeloop.testbench.project import Project

Receiver = Callable[[Trial], Reception]
Replacements = Mapping[str, Project]
"""The user's Verilog files, by the block whose place they take."""
_BUILDS_AT_ONCE = 4  # so that one's compiler works while the next one's Verilog is made
_SLOW = "The rtl back end would take minutes, and was left out; ask for it with --backend rtl."


class Pair(NamedTuple):
    estimator: str
    backend: Backend

    @property
    def reference(self) -> "Pair":
        """What its loss is measured against."""
        return Pair("perfect" if self.backend == "float" else self.estimator, "float")


class ConnectedRadio(Protocol):
    """A connected radio, as `fadeloop.radio.backend` gives it."""

    @property
    def estimators(self) -> Sequence[str]: ...

    def receive(self, block: Any, estimator: str) -> Reception: ...


def plan(link: Link, run: Run, on_board: Sequence[str] = ()) -> tuple[list[Pair], list[str]]:
    """The pairs that a run asks for, and a note on whatever had to be left out."""
    pairs = []
    for estimator in dict.fromkeys(run.estimators):
        check_estimator(link, estimator, "float")
        float_only = estimator in ("perfect", "own", *link.trackers)
        for backend in dict.fromkeys(run.backends or SIMULATED):
            pair = Pair(estimator, backend)
            if estimator in link.estimators(backend):
                pairs.append(pair)
            elif run.backends and not (float_only and "float" in run.backends):
                check_estimator(link, *pair)
    notes = []
    if absent := [each for each in pairs if each.backend == "pluto" and each[0] not in on_board]:
        pairs = [pair for pair in pairs if pair not in absent]
        names = ", ".join(pair.estimator for pair in absent)
        notes.append(f"A board holds one estimator, so these did not run on it: {names}.")
    if link.partition and any(pair.backend != "float" for pair in pairs):
        notes.append(link.partition)
    in_software = [pair for pair in pairs if pair.backend != "rtl"]
    if pairs != in_software:
        if link.slow_in_rtl and not run.backends:
            return in_software, [*notes, _SLOW]
        try:
            compiler()
        except MissingToolError as error:
            if run.backends:
                raise
            return in_software, [*notes, f"The rtl back end was left out: {error}."]
    return pairs, notes


def build_models(
    link: Link, pairs: Sequence[Pair], replace: Replacements | None = None
) -> tuple[Path | None, ...]:
    """For each pair, its compiled Verilog if it has any."""
    in_rtl = [pair for pair in pairs if pair.backend == "rtl"]
    models = {}
    if in_rtl:
        from fadeloop.testbench.rtl import compiled

        modems = [modem_of(link, pair.estimator) for pair in in_rtl]
        with ThreadPoolExecutor(_BUILDS_AT_ONCE) as pool:
            build = partial(compiled, replace=replace or {}, beside=modems)
            models = dict(zip(in_rtl, pool.map(build, modems), strict=True))
    return tuple(models.get(pair) for pair in pairs)


def receiver(
    link: Link, pair: Pair, model: Path | None, *, replace: Replacements | None = None
) -> Receiver:
    if pair.backend == "float":
        return partial(link.receive, estimator=pair.estimator)
    modem = modem_of(link, pair.estimator)
    if model is None:
        return modem
    from fadeloop.testbench.rtl import RtlReceiver, as_replaced

    if not model.exists():  # a Dask worker on another machine has a cache of its own
        (model,) = filter(None, build_models(link, [pair], replace))
    return RtlReceiver(as_replaced(modem, replace or ()), model)
