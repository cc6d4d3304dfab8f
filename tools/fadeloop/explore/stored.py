"""The page's folder. Each run has a folder in it, which `sim.load` opens too.

    page.json        the form, the runs that are hidden, and the last number that was given
    run-0007/
        run.json     how the run was asked for, how it ended, and how it is drawn
        settings.toml, results.json, tracking.csv, constellations.csv, coefficients.csv

Nothing that is read here is ever simulated, so no Python file that a stored run names is run.
"""

import json
import re
import shutil
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fadeloop.errors import InputError
from fadeloop.report.folder import overwrite, set_aside
from fadeloop.sim import figures, summary
from fadeloop.sim.lead import lead
from fadeloop.sim.points import Point
from fadeloop.sim.report import to_record
from fadeloop.sim.results import Results, load
from fadeloop.sim.stored_figures import snapshot_files
from fadeloop.text import read_text
from fadeloop.validation import first_error_in_json

PAGE_FORMAT = 1
_LARGEST_FILE = 1 << 22
_RUN_FOLDER = re.compile(r"run-([0-9]{4}|[1-9][0-9]{4,8})")
_Count = Annotated[int, Field(ge=0, le=10**9)]

State = Literal["compiling", "running", "done", "stopped", "failed", "interrupted", "unreadable"]


class _File(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format: int = PAGE_FORMAT


_Kind = TypeVar("_Kind", bound=_File)


class Record(_File):
    """run.json."""

    state: State
    reason: str = ""
    """Why it did not finish, or lacks some points, in the page's words."""
    field: str | None = None
    """The form's field that is at fault."""
    part: float = Field(default=0, ge=0, le=1)
    """How much of it was simulated."""
    has_points: bool = False
    scenario: str = ""
    changes: dict[str, int | float | str] = {}
    """The settings in which the form differed from the scenario."""
    caption: str = ""
    command: str = ""
    python: str = ""
    variant: _Count = 0
    """Which dashes and markers its curves have."""
    colours: dict[str, _Count] = {}
    """Which colour each estimator has."""
    theory: list[tuple[float, float]] = []
    """The SNR and the BER with a known channel. To work it out again could run the user's code."""

    @property
    def is_busy(self) -> bool:
        return self.state in ("compiling", "running")


class Typed(BaseModel):
    """What the user has made of the form."""

    scenario: str = ""
    opened_with: str = ""
    """The command's own scenario at the time. Naming another one there selects it."""
    edits: dict[str, dict[str, str | list[str]]] = {}
    """For each scenario, the fields that were changed. The others follow its file."""


class Page(_File):
    """page.json."""

    last_number: _Count = 0
    hidden: frozenset[int] = frozenset()
    chosen: int | None = None
    """The run whose details are shown, if not the last."""
    form: Typed = Typed()


class _Points(_File):
    """Those of results.json."""

    points: list[Point]


@dataclass(frozen=True)
class Run:
    """Replaced whole as it goes on, so that a reader never sees half of a block."""

    number: int
    record: Record
    results: Results | None = None
    """None until it has a point."""


class Folder:
    """Its methods that write raise `OSError`, with the file's name."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def of_run(self, number: int) -> Path:
        return self.path / f"run-{number:04}"

    def read_page(self) -> tuple[Page, str]:
        """And a warning, if the file could not be read."""
        path = self.path / "page.json"
        try:
            return _read(path, Page) if path.exists() else Page(), ""
        except InputError as error:
            set_aside(self.path, [path])
            return Page(), f"{error}. It was moved to earlier/, and the form starts afresh."

    def read_runs(self) -> list[Run]:
        names = (_RUN_FOLDER.fullmatch(each.name) for each in self.path.glob("run-*"))
        return [self._read_run(number) for number in sorted(int(x[1]) for x in names if x)]

    def write_page(self, page: Page) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        overwrite(self.path, {"page.json": page.model_dump_json(indent=1) + "\n"})

    def take_number(self, first: int) -> int:
        """The first from there that has no folder. Another server may be using this one too."""
        self.path.mkdir(parents=True, exist_ok=True)
        for number in count(first):
            try:
                self.of_run(number).mkdir()
                break
            except FileExistsError:
                continue
        return number

    def settings_of(self, number: int) -> Path:
        return self.of_run(number) / "settings.toml"

    def write_settings(self, number: int, settings: str) -> None:
        overwrite(self.of_run(number), {self.settings_of(number).name: settings})

    def write_run(self, run: Run) -> None:
        """run.json comes last, so it never promises results that are not there."""
        files = {}
        if run.results:
            files["results.json"] = json.dumps(to_record(run.results), indent=1) + "\n"
            files |= snapshot_files(run.results.snapshots)
        files["run.json"] = run.record.model_dump_json() + "\n"
        self.of_run(run.number).mkdir(parents=True, exist_ok=True)
        overwrite(self.of_run(run.number), files)

    def delete(self, number: int) -> None:
        path = self.of_run(number)
        if path.is_symlink() or path.is_file():
            path.unlink()
        elif path.exists():
            shutil.rmtree(path)

    def _read_run(self, number: int) -> Run:
        folder = self.of_run(number)
        try:
            record = _read(folder / "run.json", Record)
            results = _read_results(folder) if record.has_points else None
        except InputError as error:
            return Run(number, Record(state="unreadable", reason=str(error)))
        if record.is_busy:
            reason = "`fadeloop explore` ended before this run did."
            record = record.model_copy(update={"state": "interrupted", "reason": reason})
        return Run(number, record, results)


def _read(path: Path, kind: type[_Kind]) -> _Kind:
    text = read_text(path, limit_bytes=_LARGEST_FILE)
    try:
        if (version := _File.model_validate_json(text).format) != PAGE_FORMAT:
            raise InputError(f"{path}: format is {version}; this fadeloop reads {PAGE_FORMAT}")
        return kind.model_validate_json(text)
    except ValidationError as error:
        raise InputError(f"{path} is damaged: {first_error_in_json(error)}") from None


def _read_results(folder: Path) -> Results:
    """They are tried out here, so that one damaged run cannot take the page down later."""
    try:
        results = load(folder / "results.json")
        points = [asdict(point) for point in results.points]
        results.points = _Points.model_validate({"points": points}).points
        summary.tables(results), summary.verdicts(results), lead(results)
        figures.tracking(results.snapshots)
    except InputError:
        raise
    except Exception as error:
        reason = first_error_in_json(error) if isinstance(error, ValidationError) else repr(error)
        raise InputError(f"{folder / 'results.json'} is damaged: {reason}") from None
    return results
