"""The lines, cells and numbers of text, as people, spreadsheets and instruments save them."""

import csv
import re
from collections.abc import Iterator
from typing import IO

from fadeloop.errors import InputError
from fadeloop.recordings.recording import Request
from fadeloop.text import detect_encoding

LONGEST_LINE = 10_000
"""Of a table with a sample on each line."""
MOST_TITLE_NOTES = 5
_BLOCK_CHARACTERS, _TOP_LINES = 1 << 19, 6000
_COMMENT = re.compile(r"[#%!]|//|```|^\s*;+(?=[^;]*$).*[^\W\deE]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f\x7f]")
# Web pages and word processors have their own spaces and minus signs, and joined files have marks.
_PLAIN = str.maketrans("\xa0\u2009\u202f\u2212\u2013", "   --", "\ufeff\u200b\x1a")
_NUMBER = r"(?:[\d.,]*\d[.]?(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
_REAL = re.compile(rf"[-+]?{_NUMBER}", re.IGNORECASE)
COMPLEX = re.compile(rf"\(? *(?:[-+]?{_NUMBER} *[-+] *|[-+]?){_NUMBER}[ij] *\)?", re.IGNORECASE)
_GROUPED = {
    "point": re.compile(r"[-+]?\d{1,3}([, ]\d{3})+(\.\d*)?"),
    "comma": re.compile(r"[-+]?\d{1,3}([. ]\d{3})+(,\d*)?"),
}
_SERIES = re.compile(r"(?i)(?=.*\d[\s,;|ij])[-+\s\d.,;|()[\]{}\"a-fijnx\u2212]+")
# Where a long line may be cut: the separator stays with what follows. A comma may be a decimal one.
_AFTER_COMPLEX = re.compile(r"(?i).*[\d.][ij](?=.)")
_AFTER_SPACE, _AFTER = re.compile(r".*[^\s,;|](?=,?[\s;|])"), re.compile(r".*[^,](?=,)")


def is_text(head: bytes) -> bool:
    """Whether a file that begins so is text. Binary samples are never lines of plain ASCII."""
    text = head.decode(detect_encoding(head), errors="replace")
    mostly_ascii = 4 * len(text.encode("ascii", "ignore")) > 3 * len(text)
    has_values = re.search(r"[\r\n]", text) or _SERIES.fullmatch(text)
    return mostly_ascii and not _CONTROL.search(text) and bool(has_values)


def blocks(request: Request) -> Iterator[tuple[int, list[str], bool]]:
    """The first line's number, some lines, and whether the last of them has its line end."""
    number, rest = 1, ""
    with _opened(request) as text:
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


def pieces(request: Request) -> Iterator[tuple[int, str]]:
    """Each line with its number. A long one comes in pieces, which are cut between values."""
    number, rest = 1, ""
    with _opened(request) as text:
        while piece := text.readline(_BLOCK_CHARACTERS):
            piece, rest = rest + piece, ""
            if len(piece) >= _BLOCK_CHARACTERS and not piece.endswith("\n"):
                tail = piece[-LONGEST_LINE:]
                cut = _AFTER_COMPLEX.match(tail) or _AFTER_SPACE.match(tail) or _AFTER.match(tail)
                if cut is None:
                    raise request.error(
                        f"line {number} has a value of over {LONGEST_LINE:,} characters"
                    )
                piece, rest = piece[: cut.end() - len(tail)], tail[cut.end() :]
            yield number, piece
            number += piece.endswith("\n")
    yield number, rest


def top(request: Request) -> list[str]:
    """The first lines. One that is too long is cut short, and is the last."""
    found: list[str] = []
    with _opened(request) as text:
        while len(found) < _TOP_LINES and (line := text.readline(LONGEST_LINE + 1)):
            found.append(line.removesuffix("\n"))
            if len(found[-1]) > LONGEST_LINE:
                break
    return found


def _opened(request: Request) -> IO[str]:
    with request.path.open("rb") as file:
        encoding = detect_encoding(file.read(4))
    return request.path.open(encoding=encoding, errors="replace")


def names(line: str, mark: str | None) -> list[str]:
    """The cells of a line that may be a header. NumPy writes its own as a comment."""
    text = content(line.translate(_PLAIN).lstrip(" #%!/"))
    return cells(text, mark if mark and mark in text else delimiter(text))


def is_number(cell: str) -> bool:
    return bool(_REAL.fullmatch(cell) or COMPLEX.fullmatch(cell))


def content(line: str) -> str:
    """Without its comment. A spreadsheet's #N/A is no comment, but a value that went missing."""
    line = line if line.isascii() and "\x1a" not in line else line.translate(_PLAIN)
    line = re.sub(r"#(N/A|[A-Z/0]+[!?])", "nan", line) if "#" in line else line
    return _COMMENT.split(line, 1)[0]


def delimiter(line: str) -> str | None:
    if COMPLEX.fullmatch(line.strip()):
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


def cells(line: str, mark: str | None) -> list[str]:
    """Without their quotes and padding, and without empty ones at the end."""
    if mark is None:
        found = line.split()
    elif '"' in line:
        found = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
    else:
        found = line.split(mark)
    found = [cell.strip().strip("\"'").strip() for cell in found]
    while found and not found[-1].strip(",;"):
        found.pop()
    return found


def value(request: Request, number: int, cell: str, is_complex: bool) -> complex:
    text = cell
    if request.decimal:
        if _GROUPED[request.decimal].fullmatch(text):
            text = re.sub("[, ]" if request.decimal == "point" else "[. ]", "", text)
        text = text.replace(",", ".") if request.decimal == "comma" else text
    elif "," in cell and is_number(cell):
        raise ambiguous_comma(request, number, cell)
    try:
        if is_complex:
            return complex(re.sub(r"[iI](?=\)?$)", "j", text.replace(" ", "")))
        return float(text)
    except ValueError:
        way_out = "; for hex, give --format hex" * bool(re.fullmatch(r"(?i)(0x)?[\da-f]+", cell))
        raise request.error(
            f"line {number} has {cell[:40]!r}, which is not a number{way_out}"
        ) from None


def ambiguous_comma(request: Request, number: int, cell: str) -> InputError:
    return request.error(
        f"line {number} has {cell!r}; give --decimal comma if that is a decimal comma, or "
        "--decimal point if it groups thousands or parts values"
    )


def wrong_width(request: Request, number: int, line: str, width: int) -> InputError:
    return request.error(f"line {number} is {line.strip()[:60]!r}; it must have {width} values")


def note_title(request: Request, number: int, line: str) -> None:
    request.note(f"Line {number} was taken for a title: {line.strip()[:60]!r}.")
