"""One run of the page, from its form to its end."""

import threading
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from fadeloop.errors import FadeloopError
from fadeloop.explore.form import Form, Request
from fadeloop.explore.stored import Record, Run
from fadeloop.explore.wording import field_at_fault, in_page_words
from fadeloop.scenario.printing import caption, to_toml
from fadeloop.sim import runs
from fadeloop.sim.comparison import Comparison
from fadeloop.sim.lead import without_results
from fadeloop.sim.results import Results
from fadeloop.sim.workers import Workers

_THEORY_SNRS_DB = np.arange(-20, 80.25, 0.5).tolist()
_LEAST_THEORY = 1e-14


class _Stopped(Exception):
    pass


class Simulation:
    """Making it checks the request. `run` has workers of its own, so a dead one spoils no other."""

    def __init__(self, form: Form, request: Request, jobs: int | None) -> None:
        self._form, self._jobs, self._study = form, jobs, request.study()
        (planned,) = self._study.planned
        theory = ((snr_db, planned.link.theory(snr_db)) for snr_db in _THEORY_SNRS_DB)
        self.record = Record(
            state="compiling" if planned.has_rtl else "running",
            scenario=request.scenario,
            changes=request.changes,
            caption=caption(planned.scenario),
            command=request.command,
            python=request.python,
            theory=[(x, float(f"{y:.6g}")) for x, y in theory if y and y > _LEAST_THEORY],
        )
        self.settings = to_toml(planned.scenario)
        self.stopping = threading.Event()

    def run(self, run: Run, publish: Callable[[Run], object]) -> None:
        """`publish` gets the run as it stands after each block, and at its end."""

        def update(results: Results | None, **changes: Any) -> None:
            nonlocal run
            results = results if results and results.points else None
            record = run.record.model_copy(update=changes | {"has_points": bool(results)})
            publish(run := Run(run.number, record, results))

        def simulate(comparison: Comparison) -> None:
            done = 0

            def advance(blocks: int) -> None:
                nonlocal done
                done += blocks
                so_far = runs.results(self._study, so_far=True)
                update(so_far, state="running", part=done / comparison.steps)
                if self.stopping.is_set() and done < comparison.steps:
                    raise _Stopped

            with Workers(self._jobs) as workers:
                comparison.run(workers, advance)

        try:
            self._study.run(simulate, runs.connected)
            update(results := runs.results(self._study), part=1.0)
            runs.require_points(results)
            update(results, state="done", **self._about_infeasible(results))
        except _Stopped:
            if run.results:
                run.results.notes.append("The run was stopped. Its last SNR may have fewer bits.")
            update(run.results, state="stopped")
        except Exception as error:  # the page must not wait for ever
            if not isinstance(error, FadeloopError | OSError | MemoryError):
                traceback.print_exc()
            message = explain(error)
            field = field_at_fault(message, self._form.settings)
            update(run.results, state="failed", reason=in_page_words(message), field=field)

    def _about_infeasible(self, results: Results) -> dict[str, Any]:
        """The list of runs names each such receiver, and the form shows what to change."""
        if not results.infeasible:
            return {}
        cause = results.infeasible[0].reason
        reason = " ".join([*without_results(results), f"{cause[0].upper()}{cause[1:]}."])
        field = field_at_fault(cause, self._form.settings)
        return {"reason": in_page_words(reason), "field": field}


def explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error) or type(error).__name__
