"""What the commands print. Results go to standard output, and progress to standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_SECONDS_BETWEEN_LINES = 10


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(record, indent=1, allow_nan=False))


def print_table(
    headings: Sequence[str], groups: Iterable[Iterable[Sequence[str]]], *, prose: bool = False
) -> None:
    """Groups of rows. Columns after the first are figures, set to the right, unless `prose`."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.HORIZONTALS, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="left" if prose or not index else "right")
    for group in groups:
        for row in group:
            table.add_row(*row)
        table.add_section()
    # Into a pipe or a file there is no reason to squeeze the columns.
    Console(markup=False, emoji=False, width=None if sys.stdout.isatty() else 200).print(table)


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[..., None]]:
    """Gives a function that counts steps, one by default: a bar on a terminal, else a few lines."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(description, total=total)
            yield lambda steps=1: bar.advance(task, steps)
        return

    done, last_line = 0, time.monotonic()

    def advance(steps: int = 1) -> None:
        nonlocal done, last_line
        done += steps
        if time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            tell(f"{description}: {done} of {total}")

    tell(f"{description}: 0 of {total}")
    yield advance
