"""The figures in which runs are compared. A run has its dashes, and an estimator its colour."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from fadeloop.explore.stored import Run
from fadeloop.explore.wording import LABELS, label_of, with_value
from fadeloop.report.figures import Figure, Series
from fadeloop.scenario.printing import to_table
from fadeloop.sim.backends import Pair
from fadeloop.sim.figures import MARKS, Curve, against_snr
from fadeloop.sim.points import Point

_SEEN_IN_THE_PLOT = "description", "run.estimators", "run.backends", "run.snr_db"
_MOST_DIFFERENCES = 4
_ENDINGS = {"stopped": "was stopped", "failed": "failed", "interrupted": "was interrupted"}


def compare(shown: Sequence[Run], every: Sequence[Run]) -> dict[str, Figure]:
    """BER, PER and NMSE of the runs that are shown."""
    drawn = [run for run in shown if run.results]
    headings = _headings(drawn)
    curves = [curve for run in drawn for curve in _curves(run, headings[run.number])]
    endings = {headings[run.number]: text for run in drawn if (text := early_end(run))}

    def with_notice(figure: Figure) -> Figure:
        groups = {series.group for series in figure.series}
        lines = (f"✕ {text}" for heading, text in endings.items() if heading in groups)
        return replace(figure, notice="\n".join(lines))

    figures = against_snr(curves, list(_theories(drawn, every)))
    return {name: with_notice(each) for name, each in figures.items() if each.series}


def early_end(run: Run) -> str:
    """Such as "run 3 was stopped at 10 dB". It is empty for a run that was not cut short."""
    snr_db = _cut_at(run) if run.results else None
    if snr_db is None:
        return ""
    return f"run {run.number} {_ENDINGS[run.record.state]} at {snr_db:g} dB"


def names(runs: Sequence[Run]) -> dict[int, str]:
    """Each run's scenario, with what the form changed and what was edited in its file meanwhile."""
    settings = _settings(runs)
    named = {}
    for run in runs:
        own, record = settings.get(run.number, {}), run.record
        peers = [each for each in runs if each.results and each.record.scenario == record.scenario]
        edited = {
            key: value
            for key, value in own.items()
            if key not in _SEEN_IN_THE_PLOT
            and key not in record.changes
            and any(
                key not in peer.record.changes and settings[peer.number].get(key) != value
                for peer in peers
            )
        }
        changes = [with_value(key, value) for key, value in record.changes.items()]
        edits = _shortened([with_value(key, value) for key, value in edited.items()])
        named[run.number] = ", ".join([record.scenario, *changes, *edits])
    return named


def _points(run: Run) -> list[Point]:
    return run.results.points if run.results else []


def _cut_at(run: Run) -> float | None:
    is_cut = run.record.state in _ENDINGS and run.record.part < 1
    return _points(run)[-1].snr_db if is_cut else None


def _curves(run: Run, heading: str) -> Iterator[Curve]:
    """An estimator's first back end is a line, and its others are marks on that."""
    grouped = defaultdict(list)
    for point in _points(run):
        grouped[Pair(point.estimator, point.backend)].append(point)
    drawn = set()
    for (estimator, backend), points in grouped.items():
        pen = {
            "label": f"{estimator}, {backend}",
            "group": heading,
            "style": MARKS.get(backend, "curve") if estimator in drawn else "curve",
            "family": estimator,
            "variant": run.record.variant,
            "cut_at": _cut_at(run),
        }
        drawn.add(estimator)
        yield pen, points


def _theories(drawn: Sequence[Run], every: Sequence[Run]) -> Iterator[Series]:
    """Runs with the same theory share a curve. Hidden runs count in choosing its dashes."""
    known = list(dict.fromkeys(tuple(run.record.theory) for run in every if run.record.theory))
    sharing = defaultdict(list)
    for run in drawn:
        sharing[tuple(run.record.theory)].append(run)
    for theory, runs in sharing.items():
        points = [point for run in runs for point in _points(run)]
        snrs_db, floor = [each.snr_db for each in points], 0.1 / max(each.bits for each in points)
        values = {x: y for x, y in theory if min(snrs_db) <= x <= max(snrs_db)}
        values |= {each.snr_db: each.ber_theory for each in points if each.ber_theory}
        if theory and (x := sorted(x for x, y in values.items() if y > floor)):
            numbers = ", ".join(str(run.number) for run in runs)
            whose = f"run{'s' * (len(runs) > 1)} {numbers}" if len(sharing) > 1 else "known channel"
            y, variant = [values[each] for each in x], known.index(theory)
            yield Series(label=f"theory, {whose}", x=x, y=y, style="reference", variant=variant)


def _headings(runs: Sequence[Run]) -> dict[int, str]:
    """What sets each run apart. All its settings count, since a file may be edited between runs."""
    settings = _settings(runs)
    headings = {}
    for run in runs:
        own, record = settings[run.number], run.record
        peers = [settings[each.number] for each in runs if each.record.scenario == record.scenario]
        is_among_others = len(peers) < len(runs) or len(runs) == 1
        keys = [
            key
            for key in dict.fromkeys([*LABELS, *(key for peer in peers for key in peer)])
            if key not in _SEEN_IN_THE_PLOT
            and (
                any(peer.get(key) != own.get(key) for peer in peers)
                or (is_among_others and key in record.changes)
            )
        ]
        words = [with_value(k, own[k]) if k in own else f"no {label_of(k)}" for k in keys]
        about = ", ".join([*[record.scenario] * is_among_others, *_shortened(words)])
        ending = f" ({record.state})" if _cut_at(run) is not None else ""
        headings[run.number] = f"run {run.number}{about and f': {about}'}{ending}"
    return headings


def _shortened(words: list[str]) -> list[str]:
    if len(words) <= _MOST_DIFFERENCES + 1:
        return words
    return [*words[:_MOST_DIFFERENCES], f"and {len(words) - _MOST_DIFFERENCES} more"]


def _settings(runs: Sequence[Run]) -> dict[int, dict[str, Any]]:
    return {run.number: dict(_flat(to_table(run.results.scenario))) for run in runs if run.results}


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
