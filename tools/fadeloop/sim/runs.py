"""`sim.run`: a comparison for each combination of the varied settings."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from fadeloop.errors import InfeasibleGammaError, InputError, require
from fadeloop.own import is_own
from fadeloop.report import drawing
from fadeloop.report.folder import prepare
from fadeloop.scenario.loading import load_scenario
from fadeloop.scenario.unused import float_only_notes, unused_notes
from fadeloop.sim import checks, fades
from fadeloop.sim.comparison import Comparison
from fadeloop.sim.findings import Variant
from fadeloop.sim.own import Estimators, OwnEstimators, sort_out
from fadeloop.sim.results import Results, save
from fadeloop.sim.study import Study
from fadeloop.sim.workers import Workers
from fadeloop.systems.config import MOST_POINTS, Scenario
from fadeloop.systems.registry import link_of, system_name
from fadeloop.testbench.file_lists import Listing
from fadeloop.testbench.project import Files, Project

Connect = Callable[[Scenario], AbstractContextManager[tuple[Scenario, Any]]]
"""Gives the scenario as it will run, and the radio if it needs one."""


def run(
    scenario: str | Path | Scenario = "fbmc-eva",
    *,
    estimators: Estimators | None = None,
    against: str | None = None,
    backends: str | Sequence[str] | None = None,
    snr_db: float | Iterable[float] | None = None,
    bits: float | None = None,
    errors: float | None = None,
    interval: float | None = None,
    max_bits: float | None = None,
    target_ber: float | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    replace: Mapping[str, Files | Mapping[str, Any]] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
) -> Results:
    """Compare estimators and back ends on the same bits, fading and noise, as `fadeloop run` does.

    An argument that you leave out comes from the scenario's [run] table.

    Args:
        scenario: A built-in scenario's name, a TOML file, or what `load_scenario` returned.
        estimators: Each is a name, a `Tracker`, or a function of (observations, noise_var) or of
            (pilots). Give a dict to choose the names of your own.
        against: The name of an estimator, with which each of the others is compared in `losses`.
        backends: The back ends, such as "float" and "fixed".
        snr_db: The SNRs.
        bits: The least number of data bits for each point.
        errors: Go on at each SNR until every receiver has made this many errors.
        interval: Go on until every 95 % interval is within this fraction of its BER.
        max_bits: Stop a point after this many bits, even if it has met neither of those.
        target_ber: The BER at which losses are also stated as dB of SNR.
        seed: The seed of the bits, the fading and the noise.
        settings: Settings that override the scenario's, such as {"channel.profile": "etu"}.
        vary: A list of values for each of some settings. Every combination is run.
        replace: For the "rtl" back end, your HDL files for each block that they replace. Or give a
            dict of `sources` and the other arguments of `testbench.verify` that describe them.
        jobs: The number of worker processes.
        scheduler: The address of a Dask scheduler, whose workers replace the local ones.
        out: A folder in which to save the results. An interrupted run of built-in estimators
            resumes from there.
    """
    given = run_settings(
        against=against,
        backends=backends,
        snr_db=snr_db,
        bits=bits,
        errors=errors,
        interval=interval,
        max_bits=max_bits,
        target_ber=target_ber,
        seed=seed,
    )
    study = plan(scenario, {**(settings or {}), **given}, estimators, vary, replace)
    workers, own = Workers(jobs, scheduler), study.planned[0].own
    if own and (workers.jobs > 1 or scheduler):
        _ = own.pickled  # a failure is clearer here than from inside the pool
    folder = None if out is None else prepare(Path(out))

    def simulate(comparison: Comparison) -> None:
        comparison.run(workers, checkpoint=study.checkpoint(folder, comparison) if folder else None)

    try:
        with workers:
            study.run(simulate, connected)
    finally:
        found = results(study)
        if folder and found.points:
            save(found, prepare(folder), drawing.here)
        study.saved()
    require_points(found)
    return found


def run_settings(**options: Any) -> dict[str, Any]:
    """Overrides of the [run] table. A target to stop at frees a point of the scenario's bits."""
    given = {key: value for key, value in options.items() if value is not None}
    if given.keys() & {"errors", "interval"}:
        given.setdefault("bits", 1)
    return {f"run.{key}": value for key, value in given.items()}


def _no_radio(scenario: Scenario) -> AbstractContextManager[tuple[Scenario, None]]:
    if "pluto" in (scenario.run.backends or ()):
        raise InputError("the pluto back end needs a radio; use `fadeloop run --uri`")
    return nullcontext((scenario, None))


def plan(
    source: str | Path | Scenario,
    settings: Mapping[str, Any],
    estimators: Estimators | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    replace: Mapping[str, Files | Mapping[str, Any]] | None = None,
) -> Study[Comparison]:
    """It checks every variant, so that a bad value is found before any work."""
    names, trackers = (None, {}) if estimators is None else sort_out(estimators)
    own = OwnEstimators(trackers) if trackers else None
    replacements = {block: _project(block, each) for block, each in (replace or {}).items()}
    settings = _plain(settings) | ({} if names is None else {"run.estimators": names})
    variants = []
    for varied in _combinations(vary or {}):
        others = {key: value for key, value in settings.items() if key not in varied}
        scenario = load_scenario(source, others | varied)
        variants.append(Variant(varied, _with_estimators(scenario, names, own)))
    comparisons = [
        Comparison(scenario, own=own, replacements=replacements, varied=varied)
        for varied, scenario in variants
    ]
    if replace and not all(each.has_rtl for each in comparisons):
        raise InputError("--replace is for the rtl back end; add `--backend rtl`")
    name = system_name(source) if isinstance(source, Scenario) else str(source)
    return Study(name, comparisons, _unused(variants, settings))


@contextmanager
def connected(planned: Comparison, connect: Connect = _no_radio) -> Iterator[Comparison]:
    """The comparison with its radio, if it needs one."""
    board, comparison = None, planned
    try:
        with connect(planned.scenario) as (scenario, board):
            comparison = Comparison(
                scenario,
                board,
                own=planned.own,
                replacements=planned.replacements,
                varied=planned.varied,
            )
            yield comparison
    finally:
        if board:  # some of its notes come as it is given back
            comparison.notes += board.notes


def results(study: Study[Comparison], *, so_far: bool = False) -> Results:
    """The points that are finished, or with `so_far` also those of a run that goes on."""
    begun, first = study.begun, study.planned[0]
    points = [point for each in begun for point in each.points]
    points += begun[-1].unfinished_points() if so_far else []
    losses = [loss for each in begun for loss in each.losses]
    notes = study.notes(so_far=so_far)
    notes += checks.far_worse_than_float(points, losses) if not so_far else []
    notes += checks.rising_with_snr(points) if not so_far else []
    all_ran = study.is_finished and not any(each.infeasible for each in begun)
    notes += checks.varied_in_vain(points) if all_ran else []
    return Results(
        name=study.name,
        variants=[Variant(x.varied, x.scenario) for x in (*begun, *study.planned[len(begun) :])],
        points=points,
        infeasible=[row for each in begun for row in each.infeasible],
        losses=losses,
        notes=[*notes, *fades.warnings(points)],
        replaced={block: list(each.sources) for block, each in first.replacements.items()},
        replace_options=[
            *dict.fromkeys(word for each in first.replacements.values() for word in each.options)
        ],
        snapshots=dict(begun[0].snapshots) if begun else {},
        trackers=first.own.trackers if first.own else {},
    )


def require_points(found: Results) -> None:
    """A run that has finished without any was infeasible everywhere."""
    if not found.points:
        raise InfeasibleGammaError(found.infeasible[0].reason)


def _with_estimators(
    scenario: Scenario, names: list[str] | None, own: OwnEstimators | None
) -> Scenario:
    run = scenario.run
    if own and names:
        if taken := own.trackers.keys() & link_of(scenario).estimators("float"):
            raise InputError(f"{min(taken)} is a built-in estimator; give yours another name")
    elif names is None and "float" not in (run.backends or ["float"]):
        # The scenario's own list may hold some that only float has.
        suited = link_of(scenario).estimators("fixed")
        names = [name for name in run.estimators if name in suited]
    else:
        return scenario
    # Not validated again, which would put a user's names in lower case.
    run = run.model_copy(update={"estimators": tuple(names or run.estimators)})
    return scenario.model_copy(update={"run": run})


def _unused(variants: Sequence[Variant], given: Mapping[str, Any]) -> list[str]:
    """Notes on the settings that have no effect. To vary one that never has any is refused."""
    unused = [scenario.unused_settings() for _, scenario in variants]
    notes = []
    for key in variants[0].varied:
        reasons = [each[key] for each in unused if key in each]
        if len(reasons) == len(variants):
            raise InputError(f"{key} is varied, but it has no effect {reasons[0]}")
        notes += [f"Warning: {key} has no effect {reason}." for reason in dict.fromkeys(reasons)]
    # A setting that serves some of the variants is not given in vain.
    idle = set.intersection(*map(set, unused))
    notes += unused_notes(variants[0].scenario, given, among=idle)
    return notes + float_only_notes([scenario for _, scenario in variants], given)


def _combinations(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    choices: dict[str, list[Any]] = {}
    for key, values in _plain(vary).items():
        require(
            isinstance(values, list) and values, f"the varied {key}", values, "a list of values"
        )
        known = choices.setdefault(key.strip().lower(), [])
        known.extend(value for value in values if value not in known)
    count = math.prod(map(len, choices.values()))
    require(count <= MOST_POINTS, "the number of varied settings", count, f"at most {MOST_POINTS}")
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def _plain(value: Any) -> Any:
    """NumPy's values, ranges and paths as TOML would give them."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [_plain(each) for each in value]
    return os.fspath(value) if isinstance(value, Path) else value


def _project(stage: str, given: Files | Mapping[str, Any]) -> Project:
    if not isinstance(given, Project | Iterable | os.PathLike) or is_own(given):
        raise InputError(
            f"`replace` takes HDL files. For a block, give settings={{'stages.replace.{stage}': "
            f"block}}, or --set stages.replace.{stage}=FILE.py:NAME"
        )
    project = Project.of(given)
    for path, _ in Listing.of(project).files:
        require(os.path.lexists(path), "a file of --replace", str(path), "one that exists")
    return project
