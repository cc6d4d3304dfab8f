"""The page's runs: one at a time in a thread, and the figures of those that are compared."""

import threading
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from fadeloop.errors import FadeloopError, InfeasibleGammaError, InputError
from fadeloop.explore.form import Form, Request, field_at_fault
from fadeloop.report.figures import Palette
from fadeloop.report.pages import to_chart
from fadeloop.scenario.printing import caption
from fadeloop.sim import figures, runs, summary
from fadeloop.sim.comparison import Comparison
from fadeloop.sim.results import Results
from fadeloop.sim.workers import Workers


class _Stopped(Exception):
    pass


@dataclass
class _Progress:
    """Replaced whole by the run's thread, so that a reader never sees half of a block."""

    results: Results
    state: Literal["compiling", "running", "done", "stopped", "failed"] = "running"
    part: float = 0.0
    error: dict[str, str | None] = field(default_factory=dict)


class Run:
    def __init__(self, number: int, form: Form, request: Request, workers: Workers) -> None:
        self.number, self._form, self._request, self._workers = number, form, request, workers
        self._study = request.study()
        self.caption = caption(self._study.planned[0].scenario)
        self.progress = _Progress(runs.results(self._study))
        self.stopping = threading.Event()
        self.thread = threading.Thread(target=self._work, daemon=True)

    def to_json(self) -> dict[str, Any]:
        progress = self.progress
        return {
            "number": self.number,
            "name": self._request.name,
            "state": progress.state,
            "part": progress.part,
            "error": progress.error,
        }

    def details(self, palette: Palette) -> dict[str, Any]:
        results = self.progress.results
        tables = summary.tables(results).values() if results.points else ()
        traces = figures.tracking(results.snapshots), figures.coefficients(results.snapshots)
        return {
            "number": self.number,
            "caption": self.caption,
            "command": self._request.command,
            "python": self._request.python,
            "points": results.rows(),
            "tables": [table._asdict() for table in tables],
            "verdicts": summary.verdicts(results) if results.points else [],
            "traces": [to_chart(each, palette) for each in traces if each.series],
            "tiles": [
                to_chart(each, palette) for each in figures.constellations(results.snapshots)
            ],
        }

    def _work(self) -> None:
        try:
            self._study.run(self._simulate, runs.connected)
            results = runs.results(self._study)
            if results.infeasible:  # the other points stay, and the form shows what to change
                self.progress = _Progress(results, part=1.0)
                raise InfeasibleGammaError(results.infeasible[0].reason)
            self.progress = _Progress(results, "done", 1.0)
        except _Stopped:
            self.progress.results.notes.append("Stopped. The last SNR may have fewer bits.")
            self.progress = replace(self.progress, state="stopped")
        except Exception as error:  # the page must not wait for ever
            message = str(error) or type(error).__name__
            fault = {"field": field_at_fault(message, self._form), "message": message}
            self.progress = replace(self.progress, state="failed", error=fault)
            if not isinstance(error, FadeloopError):
                raise

    def _simulate(self, comparison: Comparison) -> None:
        total, done = comparison.steps, 0

        def advance(blocks: int) -> None:
            nonlocal done
            done += blocks
            self.progress = _Progress(runs.results(self._study, so_far=True), part=done / total)
            if self.stopping.is_set():
                raise _Stopped

        if comparison.has_rtl:
            self.progress = replace(self.progress, state="compiling")
        comparison.run(self._workers, advance)


class Runs:
    def __init__(self, workers: Workers) -> None:
        self._workers, self._lock = workers, threading.Lock()
        self._runs: list[Run] = []
        self._palette = Palette()  # kept, so that a curve's colour stays as others come and go

    def start(self, form: Form, request: Request) -> int:
        with self._lock:
            if self._runs and self._runs[-1].progress.state in ("compiling", "running"):
                raise InputError("a run is under way; stop it first")
            self._runs.append(run := Run(len(self._runs) + 1, form, request, self._workers))
            run.thread.start()
            return run.number

    def stop(self) -> None:
        for run in self._runs[-1:]:
            run.stopping.set()

    def view(self, hidden: Collection[int]) -> dict[str, Any]:
        """Every run, the curves of those that are not hidden, and more on the last of those."""
        with self._lock:
            # The states first: a run that is listed as done then has all of its points here.
            listed = [run.to_json() for run in self._runs]
            shown = [run for run in self._runs if run.number not in hidden]
            marks = [{"run": run.number} for run in shown]
            points, variants = [], []
            for run, mark in zip(shown, marks, strict=True):
                results = run.progress.results
                points += [replace(point, varied=mark) for point in results.points]
                variants.append(results.variants[0]._replace(varied=mark))
            curves = figures.against_snr(
                points,
                lambda point: f"run {point.varied['run']}" if len(shown) > 1 else "",
                figures.theory_series(variants, points),
            )
            return {
                "runs": listed,
                "curves": [
                    to_chart(each, self._palette) for each in curves.values() if each.series
                ],
                "last": shown[-1].details(self._palette) if shown else None,
            }
