"""Drawing in a second process, which loads Matplotlib while the first one starts and simulates."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING

from fadeloop.processes import Processes, available_cores

if TYPE_CHECKING:
    from fadeloop.report.figures import Figure

Figures = Mapping[str, "Figure | Sequence[Figure]"]
Draw = Callable[[Figures], Callable[[], dict[str, bytes]]]
"""Begins on the figures' files, and gives a function that waits for them."""


def here(figures: Figures) -> Callable[[], dict[str, bytes]]:
    return partial(_files, figures)


@contextmanager
def on_spare_core() -> Iterator[Draw]:
    if available_cores() == 1 or "matplotlib.figure" in sys.modules:
        yield here
        return
    pool = Processes(1, _rehearse)
    pool.submit(int)  # the first task starts it

    def draw(figures: Figures) -> Callable[[], dict[str, bytes]]:
        def files() -> dict[str, bytes]:
            with suppress(BrokenProcessPool):
                return future.result()
            return _files(figures)

        with suppress(BrokenProcessPool):  # a signal to the whole group may have ended it
            future = pool.submit(_files, figures)
            return files
        return here(figures)

    try:
        yield draw
    finally:
        pool.kill()


def _files(figures: Figures) -> dict[str, bytes]:
    from fadeloop.report.files import figure_files

    return figure_files(figures)


def _rehearse() -> None:
    """The first figure also loads fonts and the two back ends."""
    from fadeloop.report.figures import Figure, Series

    series = [Series(label="a", x=[0, 1], y=[1, 2], style=style) for style in ("curve", "cloud")]
    _files({"a": Figure(title="a", x_label="x", y_label="y", series=series, log_y=True)})
