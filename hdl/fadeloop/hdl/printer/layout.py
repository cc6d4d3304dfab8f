"""Indenting and breaking lines."""

import re
import textwrap
from collections.abc import Iterable

_COLUMNS = 110
_CONTINUATION = " " * 4


def indented(lines: Iterable[str]) -> list[str]:
    return [f"  {line}" if line else line for line in lines]


def wrapped(opening: str, rest: str) -> list[str]:
    """On one line if it fits. Otherwise each choice of a chain of `?:` begins a line."""
    if len(opening) + len(rest) < _COLUMNS:
        return [f"{opening} {rest}"]
    choices, depth = [""], 0
    for piece in re.split(r"(?<= :) ", rest):
        choices[-1] += f"{piece} "
        depth += piece.count("(") - piece.count(")")
        if not depth:
            choices.append("")
    lines = [opening]
    for choice in choices:
        lines += textwrap.wrap(
            choice,
            _COLUMNS,
            initial_indent=_CONTINUATION,
            subsequent_indent=_CONTINUATION,
            break_long_words=False,
            break_on_hyphens=False,
        )
    return lines


def listed(items: list[str]) -> list[str]:
    """With a comma after all but the last."""
    return [f"{item}," for item in items[:-1]] + items[-1:]
