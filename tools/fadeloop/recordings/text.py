"""Text: which kind it is, and the table with a sample on each line."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fadeloop.recordings import columns, lines
from fadeloop.recordings.recording import Chunk, Recording, Request
from fadeloop.recordings.series import open_series
from fadeloop.recordings.words import open_words

MOST_LINES_BEFORE_DATA = 1000
_TITLE_LINES = 5
_GROUPED_WHOLE = re.compile(r"[1-9]\d{0,2}(\.\d{3})*")


@dataclass(frozen=True)
class _Layout:
    first_line: int
    delimiter: str | None
    """None is any white space."""
    width: int
    header: list[str]
    places: list[int]
    is_complex: bool


def open_text(request: Request) -> Recording:
    top = lines.top(request)
    if not request.decimal and (recording := open_words(request, top)):
        return recording
    first = _first_numbers(request, top)
    line = lines.content(top[first])
    delimiter = lines.delimiter(line)
    cells, rest = lines.cells(line, delimiter), "\n".join(map(lines.content, top[first:]))
    if not request.decimal:
        _check_points(request, rest)
    is_long = len(cells) > columns.MOST_COLUMNS or len(top[first]) > lines.LONGEST_LINE
    if is_long or (columns.is_interleaved(request) and len(cells) > 1):
        for number, title in enumerate(top[: min(first, lines.MOST_TITLE_NOTES)], 1):
            if lines.content(title).strip():
                lines.note_title(request, number, title)
        recording = open_series(request, first + 1, line)
    else:
        layout = _layout(request, top[:first], line, delimiter, cells)

        def tables() -> Iterator[Chunk]:
            for number, block, ended in lines.blocks(request):
                skip = max(layout.first_line - number, 0)
                yield _table(request, layout, number + skip, block[skip:], ended)

        recording = Recording(format="text", read=lambda: columns.paired(request, tables()))
    return replace(
        recording, datatype="cf32_le" if re.search(r"\.\d*[1-9]|[eE]-", rest) else "ci16_le"
    )


def _first_numbers(request: Request, top: list[str]) -> int:
    """The index of the first line that is mostly numbers."""
    # A title may be mostly numbers itself, but all that is above the names I and Q is no sample.
    titles = enumerate(top[:_TITLE_LINES], 1)
    start = next((n for n, line in titles if columns.named_i_and_q(lines.names(line, None))), 0)
    for n, line in enumerate(
        map(lines.content, top[start : start + MOST_LINES_BEFORE_DATA]), start
    ):
        cells = lines.cells(line, lines.delimiter(line))
        if len(line) > lines.LONGEST_LINE // 10:  # where a nested list has its brackets
            cells = re.split(r"[][\s,;|()\"']+", line)
        if 2 * sum(map(lines.is_number, cells)) > sum(map(bool, cells)):
            return n
    raise request.error(f"no samples in its first {min(len(top), MOST_LINES_BEFORE_DATA):,} lines")


def _layout(
    request: Request, above: list[str], line: str, delimiter: str | None, cells: list[str]
) -> _Layout:
    """From the first line of numbers, and the title or header above it."""
    with_empty_ones = line.count(delimiter) + 1 if delimiter else len(cells)
    header, first_line = _header(request, above, delimiter, range(len(cells), with_empty_ones + 1))
    width = max(len(cells), len(header))
    if delimiter == "," and len(cells) in (3, 4) and not header and not request.columns:
        raise request.error(
            f"line {first_line} has {len(cells)} values; name I and Q, such as --columns 1,2, "
            "or if these are decimal commas, save with semicolons and give --decimal comma"
        )
    complex_ones = [n for n, cell in enumerate(cells) if lines.COMPLEX.fullmatch(cell)]
    places = columns.choose(request, width, header, complex_ones)
    return _Layout(first_line, delimiter, width, header, places, places[0] in complex_ones)


def _header(
    request: Request, above: list[str], delimiter: str | None, widths: range
) -> tuple[list[str], int]:
    """The columns' names, and the number of the first line of samples, which may be a bad one."""
    header: list[str] = []
    for number, line in enumerate(above, 1):
        cells = lines.cells(lines.content(line), delimiter)
        telling = cells if columns.named_i_and_q(header) else cells[:1]
        if len(cells) in widths and any(map(lines.is_number, telling)):
            return header, number
        names = lines.names(line, delimiter)
        if len(names) not in widths and delimiter is None:  # tabs that only align it
            names = " ".join(names).split()
        could_be = (
            cells and not any(map(lines.is_number, names)) and not columns.named_i_and_q(header)
        )
        if len(names) in widths and (could_be or columns.named_i_and_q(names)):
            header = names
        elif cells and len(request.notes) < lines.MOST_TITLE_NOTES:
            lines.note_title(request, number, line)
    return header, len(above) + 1


def _check_points(request: Request, text: str) -> None:
    """Whole numbers below 1000 and larger ones like 1.500 are how half of Europe writes codes."""
    numbers = set(re.findall(r"[\d.,]*\d", text)) - {"0"}
    dotted = {number for number in numbers if "." in number}
    if dotted and dotted < numbers and all(map(_GROUPED_WHOLE.fullmatch, numbers)):
        raise request.error(
            f"it has {min(dotted)!r} among whole numbers; give --decimal point if that is a "
            "decimal point, or --decimal comma if it groups thousands"
        )


def _table(request: Request, layout: _Layout, first: int, block: list[str], ended: bool) -> Chunk:
    """NumPy reads a clean block quickly. Any other is read line by line."""
    ending = f" \t{layout.delimiter or ''}"
    trimmed = [line.rstrip(ending) for line in block]
    if ended and any(map(str.strip, trimmed)) and not layout.is_complex and not request.decimal:
        with suppress(ValueError):
            table = np.loadtxt(trimmed, delimiter=layout.delimiter, comments=None, ndmin=2)
            if table.shape[1] == layout.width:
                return table[:, layout.places]
    rows = []
    for number, line in enumerate(block, first):
        cells = lines.cells(lines.content(line), layout.delimiter)
        if not cells or cells == layout.header:
            continue
        is_short = len(cells) <= max(layout.places) or cells[-1].rstrip("-+")[-1:] in ("", "e", "E")
        if is_short and not ended:
            request.damaged(f"truncated: line {number} ends inside a sample")
        elif not max(layout.places) < len(cells) <= layout.width:
            raise lines.wrong_width(request, number, line, layout.width)
        else:
            rows.append(
                [lines.value(request, number, cells[n], layout.is_complex) for n in layout.places]
            )
    return np.array(rows, complex if layout.is_complex else float).reshape(-1, len(layout.places))
