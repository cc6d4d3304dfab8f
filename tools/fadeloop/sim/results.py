"""What `sim.run` gives."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from fadeloop.arrays import Complex
from fadeloop.errors import InputError, require
from fadeloop.estimators.tracker import Tracker
from fadeloop.own import is_own
from fadeloop.report import drawing
from fadeloop.report.folder import prepare, write
from fadeloop.report.pens import Palette
from fadeloop.scenario.loading import from_table
from fadeloop.scenario.printing import to_table
from fadeloop.sim import figures, summary
from fadeloop.sim.backends import Pair, receiver
from fadeloop.sim.findings import Findings, Variant
from fadeloop.sim.losses import Loss
from fadeloop.sim.own import Estimator, sort_out
from fadeloop.sim.points import Infeasible, Point
from fadeloop.sim.stored_figures import read_snapshots
from fadeloop.systems.config import Backend, Scenario
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import check_estimator, link_of
from fadeloop.text import read_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LARGEST_FILE = 1 << 28


class Channels(NamedTuple):
    """Complex (steps, lanes): on a pilot grid, rows in time by used subcarriers."""

    true: Complex
    tracked: Complex


@dataclass(kw_only=True, eq=False, repr=False)
class Results(Findings):
    """What `run` and `load` return. Print it to see the tables and the warnings."""

    trackers: Mapping[str, Tracker] = field(default_factory=dict)
    is_loaded: bool = False
    """From a file, which may name code that its reader has never seen."""

    def rows(self) -> list[dict[str, Any]]:
        """A dict for each point, with the same keys as in results.json."""
        return [each.row() for each in self.outcomes]

    def plot(self, name: str = "ber") -> "Figure":
        """The figure of that `name`, such as "ber" or "nmse", as a Matplotlib figure."""
        from fadeloop.report.plots import draw, draw_tiles

        curves, tiles = figures.curves(self), list(figures.constellations(self.snapshots))
        names = [*curves, *["constellations"] * bool(tiles)]
        require(name in names, "the figure's name", name, f"one of {', '.join(names)}")
        if name in curves:
            return draw(curves[name], Palette().pens(curves[name].series))
        return draw_tiles(tiles, Palette())

    def channel(
        self,
        estimator: Estimator,
        snr_db: float,
        *,
        backend: Backend = "float",
        block: int = 0,
        varied: Mapping[str, Any] | None = None,
    ) -> Channels:
        """Simulate one trial of a point again, and return its true and its tracked channel.

        Args:
            estimator: The point's estimator, as it was given to `run` or by its name.
            snr_db: The point's SNR.
            backend: "float" or "fixed".
            block: The number of the trial, from 0.
            varied: The point's value of each setting that the run varied.
        """
        (name,), own = sort_out(estimator)
        name = estimator if isinstance(estimator, str) and estimator in self.trackers else name
        require(backend in ("float", "fixed"), "backend", backend, "float or fixed")
        require(block >= 0, "block", block, "0 or more")
        require(-20 <= snr_db <= 80, "snr_db", snr_db, "from -20 to 80")
        scenario = next((each for key, each in self.variants if key == (varied or {})), None)
        if scenario is None:
            choices = " or ".join(str(each.varied) for each in self.variants)
            raise InputError(f"varied is {varied!r}; it must be {choices}")
        if self.is_loaded and (code := next(_own_code(to_table(scenario)), None)):
            raise InputError(
                f"that would run {code}, which only stored results name. If you trust it, use "
                "sim.run(results.scenario) first"
            )
        link = link_of(scenario, {**self.trackers, **own})
        check_estimator(link, name, backend)
        trial = link.transmit(snr_db, trial_rng(scenario.run.seed, snr_db, block))
        tracked = receiver(link, Pair(name, backend), None)(trial).channel
        if tracked is None and name != "perfect":
            raise InputError(f"{name} has no estimate of block {block}; it may have lost the frame")
        return Channels(trial.channel, trial.channel if tracked is None else tracked)

    def save(self, folder: str | Path) -> None:
        """Write the files of `fadeloop run` to `folder`. Files in the way move to `earlier/`."""
        save(self, prepare(Path(folder)), drawing.here)

    def __repr__(self) -> str:
        paragraphs = []
        for table in summary.tables(self).values():
            rows = [table.headings, *(row for group in table.groups for row in group)]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines = ("  ".join(map(str.rjust, row, widths)) for row in rows)
            paragraphs += ["\n".join(lines), table.caption]
        return "\n\n".join([*paragraphs, *(each.text for each in summary.verdicts(self))])


def save(results: Results, folder: Path, draw: drawing.Draw, more: Mapping[str, str] = {}) -> None:
    from fadeloop.sim.report import to_files

    write(folder, {**to_files(results, draw), **more}, outdated=_figure_files(folder))


def load(path: str | Path) -> Results:
    """Open saved results. `path` is a run's folder, or its results.json."""
    from fadeloop.sim.report import RESULTS_FORMAT

    path = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    text, known = read_text(path, limit_bytes=_LARGEST_FILE), {each.name for each in fields(Point)}
    try:
        record = json.loads(text)
        require(record["format"] == RESULTS_FORMAT, "format", record["format"], f"{RESULTS_FORMAT}")
        rows = [row | {"told": tuple(row["told"])} for row in record["points"]]
        require(rows, "points", rows, "a list of one or more")
        stored = record.get("variants") or [{"varied": {}, "settings": record["settings"]}]
        results = Results(
            name=record["scenario"],
            variants=[Variant(v["varied"], _scenario(v["settings"])) for v in stored],
            points=[
                Point(**{key: row[key] for key in row.keys() & known})
                for row in rows
                if not row.get("infeasible")
            ],
            infeasible=[
                Infeasible(
                    *(
                        row[key]
                        for key in ("estimator", "backend", "snr_db", "varied", "infeasible")
                    )
                )
                for row in rows
                if row.get("infeasible")
            ],
            losses=[Loss(**row) for row in record.get("losses", ())],
            notes=record["notes"],
            replaced=record.get("replaced", {}),
            replace_options=record.get("replace_options", []),
            is_loaded=True,
            stretch_frames=record.get("stretch_frames"),
        )
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: not the results of `fadeloop run`: {reason}") from None
    if path.name == "results.json":
        results.snapshots = read_snapshots(path.parent, results)
    return results


def _own_code(table: Mapping[str, Any]) -> Iterator[str]:
    for value in table.values():
        if isinstance(value, Mapping):
            yield from _own_code(value)
        elif is_own(value):
            yield value


def _scenario(table: dict[str, Any]) -> Scenario:
    """Loading puts names in lower case, and a user's own estimators must keep theirs."""
    scenario = from_table(table, "settings")
    names = tuple(table.get("run", {}).get("estimators", scenario.run.estimators))
    return scenario.model_copy(
        update={"run": scenario.run.model_copy(update={"estimators": names})}
    )


def _figure_files(folder: Path) -> list[str]:
    """Those that an earlier run may have left there, and that the next may not replace."""
    names = ["per", "nmse", "tracking", "constellations"]
    with suppress(OSError, ValueError, LookupError, TypeError):
        keys = json.loads((folder / "results.json").read_bytes())["points"][0]["varied"]
        names += [figures.name_against(y, key) for key in keys for y in ("ber", "per", "nmse")]
    return [f"{name}.{kind}" for name in names for kind in ("svg", "pdf", "csv")]
