"""Text with many samples on a line, which may be of any length."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fadeloop.recordings import columns, lines
from fadeloop.recordings.recording import Chunk, Recording, Request, evened

_SEPARATORS = str.maketrans(dict.fromkeys(";|[]{}()\"'", " "))
_EMPTY_CELL = re.compile(r"[,;] *[,;][,; ]*[^,;\s]")


def open_series(request: Request, first_line: int, head: str) -> Recording:
    """`head` is how that first line of samples begins."""
    is_complex = bool(re.search(r"[\d.][ij]\b", head, re.IGNORECASE))
    has_other_separator = re.search(r"\d,\d+(\s+|\s*[;|]\s*)[-+]?\d", head)
    if has_other_separator and not request.decimal and not re.search(r"\.|,-", head):
        raise lines.ambiguous_comma(request, first_line, has_other_separator[0])

    def values(only_line: int | None = None) -> Iterator[tuple[int, Chunk]]:
        for number, piece in lines.pieces(request):
            if number >= first_line and only_line in (None, number):
                found = _values(request, number, lines.content(piece), is_complex)
                yield from [(number, found[:, None])] * bool(len(found))

    def column(only_line: int | None = None) -> Iterator[Chunk]:
        return evened(found for _, found in values(only_line))

    if is_complex or columns.is_interleaved(request):
        columns.choose(request, 1, complex_ones=range(is_complex))
        return Recording(format="text", read=lambda: columns.paired(request, column()))

    lengths: Counter[int] = Counter()
    for number, found in values():
        lengths[number] += len(found)
        if len(lengths) > 2:
            break
    if len(lengths) != 2 or len(set(lengths.values())) != 1:
        counts = [f"line {number} has {count:,} values" for number, count in lengths.items()]
        raise request.error(
            f"{' and '.join(counts[:2])}; if they are I and Q in turn, give --columns "
            f"{columns.INTERLEAVED}"
        )
    rows = [list(lengths)[place] for place in columns.choose(request, 2)]
    request.note(f"Line {rows[0]} was taken for I, and line {rows[1]} for Q.")
    return Recording(
        format="text", read=lambda: map(np.hstack, zip(*map(column, rows), strict=True))
    )


def _values(request: Request, number: int, text: str, is_complex: bool) -> Chunk:
    if _EMPTY_CELL.search(text):
        raise request.error(f"line {number} has an empty value among its samples")
    if not is_complex and (bracketed := re.search(r"\([\d.]+\)", text)):
        raise request.error(f"line {number} has {bracketed[0]!r}; write a negative number with -")
    text = text.translate(_SEPARATORS)
    if request.decimal != "comma":
        text = text.replace(",", " ")
    if is_complex:
        text = re.sub(r"(?<=[\d.]) *([-+]) *(?=[\d.]+(?:[eE][-+]?\d+)?[ijIJ])", r"\1", text)
    cells = text.split()
    if not is_complex and request.decimal != "comma":
        with suppress(ValueError):
            return np.array(cells, float)
    return np.array([lines.value(request, number, cell, is_complex) for cell in cells])
