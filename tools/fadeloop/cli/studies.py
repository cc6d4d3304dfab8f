"""Carrying out a run or a sweep, with its progress on the screen."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from fadeloop.cli import console
from fadeloop.errors import FadeloopError
from fadeloop.sim.study import Part, Study
from fadeloop.sim.workers import Workers


def carry_out(
    study: Study[Part],
    workers: Workers,
    folder: Callable[[], Path],
    *,
    has_points: Callable[[], bool],
    write: Callable[[Path], object],
    connect: Callable[[Part], AbstractContextManager[Part]] = nullcontext,
    depends_on: str = "",
    show: Callable[[], object] = lambda: None,
) -> None:
    """Simulate, and `write` the points that there are, even after an error or Ctrl-C.

    `folder` makes the results' folder, so it is not called until something can run.
    `show` is called as soon as all the points are there, since the report takes a while.
    """
    is_resumed = False

    def simulate(part: Part) -> None:
        nonlocal is_resumed
        checkpoint = study.checkpoint(folder(), part, depends_on)
        if checkpoint and checkpoint.resumed and not is_resumed:
            console.tell("Taking up the unfinished run in this folder")
            is_resumed = True
        with console.progress(f"Simulating blocks {part.title}".strip(), part.steps) as advance:
            part.run(workers, advance, checkpoint)

    try:
        # A radio is given back, and so silent, before any report is drawn.
        with workers:
            study.run(simulate, connect)
        if has_points():
            show()
    except (FadeloopError, KeyboardInterrupt) as error:
        if has_points():
            # At once, since the report takes seconds and a radio may need its power cut.
            console.tell(f"Stopped: {str(error) or 'interrupted'}")
            console.tell(f"The finished points go to {folder()}; the same command goes on")
        raise
    finally:
        if has_points():
            with console.progress("Writing the report"):
                write(folder())
        study.saved()
