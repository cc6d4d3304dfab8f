"""What the commands print. Results go to standard output, and progress to standard error."""

import io
import json
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_SECONDS_OF_SILENCE, _SECONDS_BETWEEN_LINES = 2.0, 10.0
_WIDTH_IN_A_FILE = 200  # where there is no reason to squeeze the columns


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(record, indent=1, allow_nan=False))


def print_table(
    headings: Sequence[str], groups: Iterable[Iterable[Sequence[str]]], *, prose: bool = False
) -> None:
    """Groups of rows. Columns after the first are figures, set to the right, unless `prose`."""
    from rich.console import Console

    width = None if sys.stdout.isatty() else _WIDTH_IN_A_FILE
    Console(markup=False, emoji=False, width=width).print(_table(headings, groups, prose))


def table_as_text(headings: Sequence[str], groups: Iterable[Iterable[Sequence[str]]]) -> str:
    """For `tell`, which keeps clear of a progress bar."""
    from rich.console import Console

    text = io.StringIO()
    console = Console(file=text, markup=False, emoji=False, width=_WIDTH_IN_A_FILE)
    console.print(_table(headings, groups, prose=False))
    return text.getvalue()


def _table(headings: Sequence[str], groups: Iterable[Iterable[Sequence[str]]], prose: bool) -> Any:
    from rich import box
    from rich.table import Table

    table = Table(box=box.HORIZONTALS, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="left" if prose or not index else "right")
    for group in groups:
        for row in group:
            table.add_row(*row)
        table.add_section()
    return table


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress(description: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Gives a function that counts steps, one by default: a bar on a terminal, else a few lines.

    Work with no `total` says nothing unless it takes a while.
    """
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(description, total=total)
            yield lambda steps=1: bar.advance(task, steps)
        return

    done, began, finished = 0, time.monotonic(), threading.Event()

    def advance(steps: int = 1) -> None:
        nonlocal done
        done += steps

    def report() -> None:
        """By the clock, since one step may be long."""
        pause = _SECONDS_OF_SILENCE
        while not finished.wait(pause):
            count = "" if total is None else f" {done} of {total} after"
            tell(f"{description}:{count} {time.monotonic() - began:.0f} s")
            pause = _SECONDS_BETWEEN_LINES

    if total is not None:
        tell(f"{description}: 0 of {total}")
    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield advance
    finally:
        finished.set()
        reporter.join()
