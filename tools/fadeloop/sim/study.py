"""The course of a run or a sweep: its comparisons in turn, each with a checkpoint."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from fadeloop.sim.checkpoint import Checkpoint
from fadeloop.sim.workers import Workers


class Comparing(Protocol):
    """Receivers on the same bits, fading and noise: a run's at one setting, or a sweep's."""

    notes: list[str]

    @property
    def title(self) -> str:
        """What sets it apart from the study's others."""

    @property
    def identity(self) -> str | None:
        """All that its points depend on, or None if that is not known."""

    @property
    def steps(self) -> int:
        """The blocks that `run` counts."""

    def run(
        self, workers: Workers, advance: Callable[[int], object], checkpoint: Checkpoint | None
    ) -> object: ...


Part = TypeVar("Part", bound=Comparing)


class Study(Generic[Part]):
    """What it has finished can be read at any time, and so can be saved if it stops early."""

    def __init__(self, name: str, planned: Sequence[Part], notes: Sequence[str] = ()) -> None:
        self.name, self.planned, self._notes = name, planned, notes
        self.begun: list[Part] = []
        self.finished: list[Part] = []
        self._checkpoints: list[Checkpoint] = []

    @property
    def is_finished(self) -> bool:
        return len(self.finished) == len(self.planned)

    def run(
        self,
        simulate: Callable[[Part], object],
        connect: Callable[[Part], AbstractContextManager[Part]] = nullcontext,
    ) -> None:
        """`connect` gives a comparison as it will run, which on a radio is not quite as planned."""
        for planned in self.planned:
            with connect(planned) as part:
                self.begun.append(part)
                simulate(part)
            self.finished.append(part)

    def checkpoint(self, folder: Path, part: Part, more: str = "") -> Checkpoint | None:
        """`more` is whatever else the points depend on."""
        if part.identity is None:
            return None
        self._checkpoints.append(Checkpoint(folder, f"{part.identity} {more}"))
        return self._checkpoints[-1]

    def notes(self, *, so_far: bool = False) -> list[str]:
        """`so_far` is for a study that still goes on."""
        notes = [*self._notes, *dict.fromkeys(note for each in self.begun for note in each.notes)]
        if self.is_finished or so_far or not self.begun:
            return notes
        return ["The run stopped early. These are the points it finished.", *notes]

    def saved(self) -> None:
        """Say that the results are safely written. If all are there, the checkpoints go."""
        for checkpoint in self._checkpoints if self.is_finished else ():
            checkpoint.finish()
