"""What the page shows: as JSON for the browser, and a figure of it as a file."""

import threading
from dataclasses import replace
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from fadeloop.errors import InputError, require
from fadeloop.explore.curves import compare, early_end, names
from fadeloop.explore.runs import Moment
from fadeloop.explore.stored import Run
from fadeloop.explore.wording import in_page_words
from fadeloop.report.figures import Figure
from fadeloop.report.pages import to_chart
from fadeloop.report.pens import Palette, pen_of
from fadeloop.report.rows import figures_to_csv
from fadeloop.sim import figures, summary
from fadeloop.sim.lead import lead

_MATPLOTLIB = threading.Lock()  # its settings are global


class Wanted(BaseModel):
    """A figure as it is on the screen."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    name: str
    kind: Literal["svg", "png", "csv"]
    hidden: list[str] = []
    """The names of the series that are unticked."""
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None


class View:
    def __init__(self, moment: Moment) -> None:
        self._moment, runs, page = moment, moment.runs, moment.page
        self._palette = Palette(pair for run in runs for pair in run.record.colours.items())
        readable = [run for run in runs if run.record.state != "unreadable"]
        self._shown = [run for run in readable if run.number not in page.hidden]
        chosen = [run for run in self._shown if run.number == page.chosen]
        self._chosen = next(iter(chosen or self._shown[-1:]), None)
        snapshots = self._chosen.results.snapshots if self._chosen and self._chosen.results else {}
        traces = {
            "tracking": figures.tracking(snapshots),
            "coefficients": figures.coefficients(snapshots),
        }
        self._names = names(runs)
        self._curves = compare(self._shown, runs)
        self._traces = {name: each for name, each in traces.items() if each.series}
        self._tiles = list(figures.constellations(snapshots))

    def to_json(self) -> dict[str, Any]:
        return {
            "revision": self._moment.revision,
            "warnings": self._moment.warnings,
            "runs": [self._listed(run) for run in self._moment.runs],
            "curves": self._charts(self._curves),
            "details": self._chosen and self._details(self._chosen),
        }

    def to_file(self, wanted: Wanted) -> bytes:
        """With the pens that it has on the screen, and numbers that are not rounded."""
        from fadeloop.report.plots import draw, draw_tiles, export

        if wanted.name == "constellations" and self._tiles:
            if wanted.kind == "csv":
                return figures_to_csv(self._tiles).encode(errors="replace")
            with _MATPLOTLIB:
                return export(draw_tiles(self._tiles, self._palette), wanted.kind)
        if not (whole := (self._curves | self._traces).get(wanted.name)):
            raise InputError("That figure is no longer on the page.")
        for ends, is_log in (wanted.x_range, whole.log_x), (wanted.y_range, whole.log_y):
            is_sound = ends is None or (ends[0] < ends[1] and (ends[0] > 0 or not is_log))
            require(is_sound, "the range", ends, "one that can be drawn; reset the zoom")
        ticked = [i for i, each in enumerate(whole.series) if each.name not in wanted.hidden]
        series, pens = [whole.series[i] for i in ticked], self._palette.pens(whole.series)
        figure = replace(whole, series=series, x_range=wanted.x_range, y_range=wanted.y_range)
        if wanted.kind == "csv":
            return figures_to_csv([figure]).encode(errors="replace")
        with _MATPLOTLIB:
            return export(draw(figure, [pens[i] for i in ticked]), wanted.kind)

    def _charts(self, named: dict[str, Figure]) -> list[dict[str, Any]]:
        return [to_chart(each, self._palette) | {"name": name} for name, each in named.items()]

    def _listed(self, run: Run) -> dict[str, Any]:
        record = run.record
        return {
            "number": run.number,
            "name": self._names[run.number],
            "state": "stopping" if record.is_busy and self._moment.is_stopping else record.state,
            "is_busy": record.is_busy,
            "is_shown": any(each is run for each in self._shown),
            "part": record.part,
            "reason": record.reason,
            "field": record.field,
            "pen": pen_of("curve", "#57606a", 1.2, record.variant)._asdict(),
        }

    def _details(self, run: Run) -> dict[str, Any]:
        results = run.results
        tables = summary.tables(results) if results else {}
        verdicts = summary.verdicts(results) if results else []
        # What it says of a curve that is still growing would not stay true.
        words = lead(results) if results and not run.record.is_busy else None
        if words and (ending := early_end(run)):
            words = words._replace(opening=f"Unfinished: {ending}. {words.opening}")
        return {
            "number": run.number,
            "caption": run.record.caption,
            "command": run.record.command,
            "python": run.record.python,
            "lead": words and words._replace(closing=in_page_words(words.closing))._asdict(),
            "tables": [
                each._replace(caption=in_page_words(each.caption))._asdict() | {"title": title}
                for title, each in tables.items()
            ],
            "verdicts": [(each.tone, in_page_words(each.text)) for each in verdicts],
            "traces": self._charts(self._traces),
            "tiles": [to_chart(each, self._palette) for each in self._tiles],
        }
