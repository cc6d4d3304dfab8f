"""The page's runs: one at a time in a thread, and each kept on disk as it goes."""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from fadeloop.errors import InputError
from fadeloop.explore.form import Form, Request, repeating
from fadeloop.explore.simulation import Simulation, explain
from fadeloop.explore.stored import Folder, Page, Run
from fadeloop.report.pens import first_free

_SECONDS_BETWEEN_SAVES, _SECONDS_TO_STOP = 10, 5


class Moment(NamedTuple):
    """All that the page shows, as it stood at one time."""

    revision: str
    runs: list[Run]
    page: Page
    warnings: list[str]
    is_stopping: bool


class Runs:
    """A disk that cannot be written stops nothing. The page then warns, and names the file."""

    def __init__(self, folder: Path, jobs: int | None) -> None:
        self.folder, self._jobs, self._lock = Folder(folder), jobs, threading.RLock()
        self._warnings: dict[str, str] = {}
        self._page, self._runs = Page(), dict[int, Run]()
        with self._keeping("The form"):
            self._runs = {run.number: run for run in self.folder.read_runs()}
            self._page, self._warnings["page.json"] = self.folder.read_page()
        self._revision, self._saved = uuid.uuid4().hex, 0.0
        self._working: tuple[Simulation, threading.Thread] | None = None

    def now(self) -> Moment:
        with self._lock:
            warnings = [text for text in self._warnings.values() if text]
            is_stopping = bool(self._working and self._working[0].stopping.is_set())
            runs = list(self._runs.values())
            return Moment(self._revision, runs, self._page, warnings, is_stopping)

    def start(self, form: Form, request: Request) -> int:
        simulation = Simulation(form, request, self._jobs)
        with self._lock:
            if self._working:
                raise InputError("a run is under way; stop it first")
            number = max([self._page.last_number, *self._runs]) + 1
            record = simulation.record
            with self._keeping("The form"):
                number = self.folder.take_number(number)
                self.folder.write_settings(number, simulation.settings)
                if Path(request.scenario).is_file():  # it may be edited before the run is repeated
                    record = record.model_copy(update=repeating(self.folder.settings_of(number)))
            self.change(last_number=number, chosen=None)
            # Its look is settled now and stored, so that no other run can ever change it.
            others = [run.record for run in self._runs.values() if run.record.colours]
            colours = dict(pair for other in others for pair in other.colours.items())
            for name in request.estimators:
                colours.setdefault(name, first_free(colours.values()))
            look = {
                "variant": first_free(other.variant for other in others),
                "colours": {name: colours[name] for name in request.estimators},
            }
            run = Run(number, record.model_copy(update=look))
            thread = threading.Thread(target=simulation.run, args=(run, self._publish), daemon=True)
            self._working, self._saved = (simulation, thread), -_SECONDS_BETWEEN_SAVES
            self._publish(run)
            thread.start()
            return number

    def stop(self) -> None:
        with self._lock:
            if self._working:
                self._working[0].stopping.set()
            self._revision = uuid.uuid4().hex

    def close(self) -> None:
        """Give a run that is under way a moment to stop, and so to be kept with all its blocks."""
        working = self._working
        self.stop()
        if working:
            working[1].join(_SECONDS_TO_STOP)

    def change(self, **settings: Any) -> None:
        """Of page.json."""
        with self._lock:
            self._page = self._page.model_copy(update=settings)
            with self._keeping("The form"):
                self.folder.write_page(self._page)

    def show(self, number: int, is_shown: bool) -> None:
        with self._lock:
            hidden = self._page.hidden
            self.change(hidden=hidden - {number} if is_shown else hidden | {number})

    def delete(self, number: int) -> None:
        with self._lock:
            if number not in self._runs:
                return
            if self._runs[number].record.is_busy:
                raise InputError(f"run {number} is under way; stop it first")
            self.folder.delete(number)
            del self._runs[number]
            self._warnings.pop(f"Run {number}", None)
            last_number = max(self._page.last_number, number)
            self.change(hidden=self._page.hidden - {number}, last_number=last_number)

    def _publish(self, run: Run) -> None:
        with self._lock:
            self._runs[run.number], self._revision = run, uuid.uuid4().hex
            if not run.record.is_busy:
                self._working = None
            elif time.monotonic() - self._saved < _SECONDS_BETWEEN_SAVES:
                return
            with self._keeping(f"Run {run.number}"):
                self.folder.write_run(run)
            self._saved = time.monotonic()

    @contextmanager
    def _keeping(self, what: str) -> Iterator[None]:
        self._revision = uuid.uuid4().hex
        try:
            yield
            self._warnings.pop(what, None)
        except OSError as error:
            self._warnings[what] = f"{what} could not be kept on disk. {explain(error)}."
