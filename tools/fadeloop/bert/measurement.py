"""A tester's curve in each back end, with that of `run` in float beside it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Any

from fadeloop.bert.backends import opened
from fadeloop.bert.points import Stretches
from fadeloop.report.rows import to_csv
from fadeloop.sim import fades
from fadeloop.sim.checkpoint import Checkpoint
from fadeloop.sim.comparison import Comparison
from fadeloop.sim.findings import Variant
from fadeloop.sim.results import Results
from fadeloop.sim.workers import Workers
from fadeloop.systems.config import Backend, Scenario
from fadeloop.systems.tester.golden import Setting, Tester

Progress = Callable[..., AbstractContextManager[Callable[..., None]]]
"""Takes a job's name and perhaps its steps, and gives a function that counts them."""

# A point is cut into about so many stretches: of its least bits, and of its most.
_FEWEST_STRETCHES, _MOST_STRETCHES = 32, 1024
_FEWEST_FLOAT_ERRORS = 10
_HARDWARE = {"rtl": "the Verilog", "pluto": "the radio"}


class Measurement:
    """Making it checks every setting, so that a bad value is found before any work.

    `frames` are those of a stretch. By default they follow from the bits that the run may take.
    """

    def __init__(self, name: str, tester: Tester, frames: int | None = None) -> None:
        self._name, self._tester, self._link = name, tester, tester.modem.link
        run = self._link.scenario.run
        if frames is None:
            most = run.max_bits if run.errors or run.interval else 0
            bits = max(run.bits // _FEWEST_STRETCHES, most // _MOST_STRETCHES)
            frames = min(max(bits // tester.frame_bits, 1), tester.usual_frames)
        self.settings = [Setting(float(snr), run.seed, frames) for snr in dict.fromkeys(run.snr_db)]
        for setting in self.settings:
            tester.registers(setting)
        self.backends = [each for each in dict.fromkeys(run.backends or ()) if each != "float"]
        self.finished: list[Stretches] = []
        self._float: Comparison | None = None
        self._checkpoints: list[Checkpoint] = []
        self._is_complete = False

    @property
    def failure(self) -> str | None:
        """Of a spot check."""
        if not (self.finished and (last := self.finished[-1]).wrong):
            return None
        number, setting = last.wrong[0], last.setting
        got, due = last.counts[number]._asdict(), last.replayed[number]._asdict()
        pairs = (f"{name} {got[name]} for {due[name]}" for name in got if got[name] != due[name])
        return (
            f"{_HARDWARE[last.backend]} DIFFERS from the golden model in stretch {number} at "
            f"{setting.snr_db:g} dB: {', '.join(pairs)}"
        )

    def checkpoint(self, folder: Path, part: str = "") -> Checkpoint:
        scenario, estimator = self._link.scenario, self._tester.modem.estimator
        identity = f"bert {scenario.identity} {estimator} {self.settings[0].frames} {part}"
        self._checkpoints.append(Checkpoint(folder, identity))
        return self._checkpoints[-1]

    def run(
        self,
        workers: Workers,
        checkpoint: Checkpoint,
        progress: Progress,
        *,
        uri: str | None,
        spot_checks: int,
    ) -> None:
        """The tester's points. It stops at the first that fails a spot check."""
        with ExitStack() as stack:
            with progress("Preparing the tester"):
                runners = {
                    name: stack.enter_context(opened(name, self._tester, workers, uri))
                    for name in self.backends
                }
            for setting in self.settings:
                for backend, runner in runners.items():
                    stretches = Stretches(self._tester, backend, setting, checkpoint)
                    job = f"Stretches in {backend} at {setting.snr_db:g} dB"
                    with progress(job, stretches.most) as advance:
                        stretches.measure(runner, advance, spot_checks)
                    self.finished.append(stretches)
                    if stretches.wrong:
                        return
        self._is_complete = True

    def run_float(
        self, workers: Workers, folder: Path, progress: Progress, *, most_bits: int
    ) -> None:
        """With at most so many bits a point, wherever they are all, or enough to show errors."""
        reached = [
            point.snr_db
            for point in map(Stretches.point, self.finished)
            if point.bits <= most_bits or point.ber * most_bits >= _FEWEST_FLOAT_ERRORS
        ]
        if not (reached and self._is_complete):
            return
        run = self._link.scenario.run
        limits = {"bits": min(run.bits, most_bits), "max_bits": min(run.max_bits, most_bits)}
        scenario = self._scenario(["float"], snr_db=tuple(dict.fromkeys(reached)), **limits)
        self._is_complete, self._float = False, Comparison(scenario)
        blocks = self._float.blocks[1] * len(self._float.snrs_db)
        with progress("Simulating blocks in float", blocks) as advance:
            self._float.run(workers, advance, self.checkpoint(folder, f"float {most_bits}"))
        self._is_complete = True

    def results(self) -> Results:
        """The points that are finished."""
        points = [each.point() for each in self.finished]
        points += self._float.points if self._float else []
        order = [setting.snr_db for setting in self.settings]
        points.sort(key=lambda point: (order.index(point.snr_db), point.backend != "float"))
        return Results(
            name=self._name,
            variants=[Variant({}, self._scenario(self.backends))],
            points=points,
            notes=[*self._notes(), *fades.warnings(points)],
            snapshots=dict(self._float.snapshots) if self._float else {},
            stretch_frames=self.settings[0].frames,
        )

    def table(self) -> str:
        """Of every stretch, as CSV."""
        rows = [row for each in self.finished for row in each.rows()]
        return to_csv(list(rows[0]), rows)

    def drop_checkpoints(self) -> None:
        """Once the results are written: if all are there, or if the hardware was wrong."""
        if self._is_complete or self.failure:
            for checkpoint in self._checkpoints:
                checkpoint.finish()

    def _scenario(self, backends: Sequence[Backend], **more: Any) -> Scenario:
        scenario, estimators = self._link.scenario, (self._tester.modem.estimator,)
        changes = {"estimators": estimators, "against": None, "backends": tuple(backends), **more}
        return scenario.model_copy(update={"run": scenario.run.model_copy(update=changes)})

    def _notes(self) -> Iterator[str]:
        if self.failure:
            yield f"Warning: {self.failure}. None of its counts can be trusted."
        elif not self._is_complete:
            yield "The run stopped early. These are the points it finished."
        for backend, who in _HARDWARE.items():
            own = [each for each in self.finished if each.backend == backend]
            checked = sum(len(each.replayed) for each in own)
            if own and not any(each.wrong for each in own):
                total = sum(len(each.counts) for each in own)
                verdict = ", and their counts and checksums agree" if checked else ""
                yield (
                    f"Of the {total:,} stretches that {who} ran, {checked or 'none'} were replayed "
                    f"in the golden model{verdict}."
                )
        frames = self.settings[0].frames
        beside = "Float is `run`'s, on other noise and fading" if self._float else ""
        if self._float and len(self._float.snrs_db) < len(self.settings):
            beside += ", and is left out where --float-bits would show too few errors"
        yield (
            f"The tester's blocks are stretches of {frames} frame{'s' * (frames > 1)}. "
            f"{beside and beside + '.'}"
        ).strip()
        yield from self._tester.channel.remarks(max(each.snr_db for each in self.settings))
        yield from self._link.warnings(self._tester.modem.estimator)
