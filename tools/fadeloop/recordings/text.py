"""Samples as lines of text, in the forms that people, spreadsheets and instruments save."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from fadeloop.recordings import columns
from fadeloop.recordings.recording import Chunk, Recording, Request
from fadeloop.text import detect_encoding

LONGEST_LINE = 10_000
MOST_LINES_BEFORE_DATA = 1000
_BLOCK_CHARACTERS, _SAMPLED_LINES, _MOST_NOTES, _TITLE_LINES = 1 << 19, 5000, 5, 5
_COMMENT = re.compile(r"[#%!]|//|```|^\s*;+(?=[^;]*$).*[^\W\deE]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f\x7f]")
# Web pages and word processors have their own spaces and minus signs, and joined files have marks.
_PLAIN = str.maketrans("\xa0\u2009\u202f\u2212\u2013", "   --", "\ufeff\u200b\x1a")
_NUMBER = r"(?:[\d.,]*\d[.]?(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
_REAL = re.compile(rf"[-+]?{_NUMBER}", re.IGNORECASE)
_COMPLEX = re.compile(rf"\(? *(?:[-+]?{_NUMBER} *[-+] *|[-+]?){_NUMBER}[ij] *\)?", re.IGNORECASE)
_GROUPED_WHOLE = re.compile(r"[1-9]\d{0,2}(\.\d{3})*")
_GROUPED = {
    "point": re.compile(r"[-+]?\d{1,3}([, ]\d{3})+(\.\d*)?"),
    "comma": re.compile(r"[-+]?\d{1,3}([. ]\d{3})+(,\d*)?"),
}


def is_text(head: bytes) -> bool:
    """Whether a file that begins so is text. Binary samples are never lines of plain ASCII."""
    text = head.decode(detect_encoding(head), errors="replace")
    mostly_ascii = 4 * len(text.encode("ascii", "ignore")) > 3 * len(text)
    return mostly_ascii and not _CONTROL.search(text) and bool(re.search(r"[\r\n]", text))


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
    layout = _layout(request)

    def tables() -> Iterator[Chunk]:
        for number, lines, ended in _blocks(request):
            skip = max(layout.first_line - number, 0)
            yield _table(request, layout, number + skip, lines[skip:], ended)

    return Recording(format="text", read=lambda: columns.paired(request, tables()))


def _blocks(request: Request) -> Iterator[tuple[int, list[str], bool]]:
    """The first line's number, some lines, and whether the last of them has its line end."""
    with request.path.open("rb") as file:
        encoding = detect_encoding(file.read(4))
    number, rest = 1, ""
    with request.path.open(encoding=encoding, errors="replace") as text:
        while block := text.read(_BLOCK_CHARACTERS):
            lines = (rest + block).split("\n")
            if len(longest := max(lines, key=len)) > LONGEST_LINE:
                raise request.error(
                    f"line {number + lines.index(longest)} is over the limit of "
                    f"{LONGEST_LINE:,} characters; put one sample on each line"
                )
            rest = lines.pop()
            yield number, lines, True
            number += len(lines)
    yield number, [rest], False


def _layout(request: Request) -> _Layout:
    """From the first line that is mostly numbers, and the title or header above it."""
    lines: Iterator[str] = (line for _, block, _ in _blocks(request) for line in block)
    # A title may be mostly numbers itself, but all that is above the names I and Q is no sample.
    top = list(islice(lines, _TITLE_LINES))
    named = (n for n, line in enumerate(top, 1) if columns.named_i_and_q(_names(line, None)))
    above = top[: next(named, 0)]
    lines = chain(top[len(above) :], lines)
    for line in islice(lines, MOST_LINES_BEFORE_DATA):
        delimiter = _delimiter(_content(line))
        cells = _cells(_content(line), delimiter)
        if 2 * sum(map(_is_number, cells)) > sum(map(bool, cells)):
            break
        above.append(line)
    else:
        raise request.error(f"no samples in its first {len(above):,} lines")
    if len(cells) > columns.MOST_COLUMNS:
        raise request.error(
            f"over the limit of {columns.MOST_COLUMNS} columns; put a sample a line"
        )

    with_empty_ones = line.count(delimiter) + 1 if delimiter else len(cells)
    header, first_line = _header(request, above, delimiter, range(len(cells), with_empty_ones + 1))
    width = max(len(cells), len(header))
    if delimiter == "," and len(cells) in (3, 4) and not header and not request.columns:
        raise request.error(
            f"line {first_line} has {len(cells)} values; name I and Q, such as --columns 1,2, "
            "or if these are decimal commas, save with semicolons and give --decimal comma"
        )
    if not request.decimal:
        _check_points(request, "\n".join(map(_content, [line, *islice(lines, _SAMPLED_LINES)])))
    complex_ones = [n for n, cell in enumerate(cells) if _COMPLEX.fullmatch(cell)]
    places = columns.choose(request, width, header, complex_ones)
    return _Layout(first_line, delimiter, width, header, places, places[0] in complex_ones)


def _header(
    request: Request, above: list[str], delimiter: str | None, widths: range
) -> tuple[list[str], int]:
    """The columns' names, and the number of the first line of samples, which may be a bad one."""
    header: list[str] = []
    for number, line in enumerate(above, 1):
        cells = _cells(_content(line), delimiter)
        telling = cells if columns.named_i_and_q(header) else cells[:1]
        if len(cells) in widths and any(map(_is_number, telling)):
            return header, number
        names = _names(line, delimiter)
        if len(names) not in widths and delimiter is None:  # tabs that only align it
            names = " ".join(names).split()
        could_be = cells and not any(map(_is_number, names)) and not columns.named_i_and_q(header)
        if len(names) in widths and (could_be or columns.named_i_and_q(names)):
            header = names
        elif cells and len(request.notes) < _MOST_NOTES:
            request.note(f"Line {number} was taken for a title: {line.strip()[:60]!r}.")
    return header, len(above) + 1


def _names(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line that may be a header. NumPy writes its own as a comment."""
    text = _content(line.translate(_PLAIN).lstrip(" #%!/"))
    return _cells(text, delimiter if delimiter and delimiter in text else _delimiter(text))


def _check_points(request: Request, text: str) -> None:
    """Whole numbers below 1000 and larger ones like 1.500 are how half of Europe writes codes."""
    numbers = set(re.findall(r"[\d.,]*\d", text)) - {"0"}
    dotted = {number for number in numbers if "." in number}
    if dotted and dotted < numbers and all(map(_GROUPED_WHOLE.fullmatch, numbers)):
        raise request.error(
            f"it has {min(dotted)!r} among whole numbers; give --decimal point if that is a "
            "decimal point, or --decimal comma if it groups thousands"
        )


def _is_number(cell: str) -> bool:
    return bool(_REAL.fullmatch(cell) or _COMPLEX.fullmatch(cell))


def _content(line: str) -> str:
    """Without its comment. A spreadsheet's #N/A is no comment, but a value that went missing."""
    line = line if line.isascii() and "\x1a" not in line else line.translate(_PLAIN)
    line = re.sub(r"#(N/A|[A-Z/0]+[!?])", "nan", line) if "#" in line else line
    return _COMMENT.split(line, 1)[0]


def _delimiter(line: str) -> str | None:
    if _COMPLEX.fullmatch(line.strip()):
        return ";"  # which is not there, so that 1 + 2i stays whole
    for mark in ";|\t":
        if mark in line.strip():
            return None if mark == "\t" and _is_aligned(line) else mark
    return "," if "," in line and not _is_spaced(line) else None


def _is_aligned(line: str) -> bool:
    """Whether its tabs may count as any white space, in which an empty cell would go unseen."""
    words = line.split()
    return _is_spaced(line) and (len(words) == 2 or words != line.rstrip().split("\t"))


def _is_spaced(line: str) -> bool:
    """Whether white space alone parts its numbers, so that any comma is within one."""
    words = line.split()
    return len(words) > 1 and all(_REAL.fullmatch(word) and word[0] != "," for word in words)


def _cells(line: str, delimiter: str | None) -> list[str]:
    """Without their quotes and padding, and without empty ones at the end."""
    if delimiter is None:
        cells = line.split()
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1].strip(",;"):
        cells.pop()
    return cells


def _table(request: Request, layout: _Layout, first: int, lines: list[str], ended: bool) -> Chunk:
    """NumPy reads a clean block quickly. Any other is read line by line."""
    if ended and any(map(str.strip, lines)) and not layout.is_complex and not request.decimal:
        with suppress(ValueError):
            table = np.loadtxt(lines, delimiter=layout.delimiter, comments=None, ndmin=2)
            if table.shape[1] == layout.width:
                return table[:, layout.places]
    rows = []
    for number, line in enumerate(lines, first):
        cells = _cells(_content(line), layout.delimiter)
        if not cells or cells == layout.header:
            continue
        is_short = len(cells) <= max(layout.places) or cells[-1].rstrip("-+")[-1:] in ("", "e", "E")
        if is_short and not ended:
            request.damaged(f"truncated: line {number} ends inside a sample")
        elif not max(layout.places) < len(cells) <= layout.width:
            raise request.error(
                f"line {number} is {line.strip()[:60]!r}; it must have {layout.width} values"
            )
        else:
            rows.append([_value(request, layout, number, cells[n]) for n in layout.places])
    return np.array(rows, complex if layout.is_complex else float).reshape(-1, len(layout.places))


def _value(request: Request, layout: _Layout, number: int, cell: str) -> complex:
    text = cell
    if request.decimal:
        if _GROUPED[request.decimal].fullmatch(text):
            text = re.sub("[, ]" if request.decimal == "point" else "[. ]", "", text)
        text = text.replace(",", ".") if request.decimal == "comma" else text
    elif "," in cell and _is_number(cell):
        raise request.error(
            f"line {number} has {cell!r}; give --decimal comma if that is a decimal comma, or "
            "--decimal point if it groups thousands"
        )
    try:
        if layout.is_complex:
            return complex(re.sub(r"[iI](?=\)?$)", "j", text.replace(" ", "")))
        return float(text)
    except ValueError:
        raise request.error(f"line {number} has {cell[:40]!r}, which is not a number") from None
