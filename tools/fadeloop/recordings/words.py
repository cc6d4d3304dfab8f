"""Text as FPGA tools write it: the CSV of Vivado's ILA, and words for $readmemh or $readmemb."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fadeloop.recordings import columns, lines, unsigned
from fadeloop.recordings.recording import Chunk, Recording, Request

FORMATS = {"hex": 16, "readmemh": 16, "readmemb": 2}
_RADIXES = {"HEX": 16, "BIN": 2, "OCT": 8, "UNS": 10, "SIG": 10, "DEC": 10}  # by their start
_NAMES = {16: "hex", 10: "decimal", 8: "octal", 2: "binary"}
_RADIX = re.compile(r"(?i)\b(hex(adecimal)?|bin(ary)?|oct(al)?|(un)?signed|dec(imal)?|ascii)$")
_PREFIX = r"(?:0x|\d*'s?[hbod])"
_WORD = re.compile(rf"{_PREFIX}?[\da-f][\da-f_]*|[\da-f]*[xz][\da-fxz]+|[xz]", re.IGNORECASE)
_BINARY = re.compile(r"[01xz_]+", re.IGNORECASE)
_SHORTEST_HALF, _BATCH = 8, 1 << 14


def open_words(request: Request, top: list[str]) -> Recording | None:
    """None if the file, which begins with those lines, is ordinary decimal text."""
    asked = FORMATS.get(request.asked_format)
    rows = [(n, cells) for n, text in _uncommented(enumerate(top, 1)) if (cells := _cells(text))]
    if stated := next((k for k, (_, cells) in enumerate(rows[:9]) if _radix_names(cells)), 0):
        (_, header), (number, cells) = rows[stated - 1 : stated + 1]
        if len(cells) != len(header):
            raise lines.wrong_width(request, number, top[number - 1], len(header))
        return _table(request, number + 1, header, _radix_names(cells), asked)

    radix = asked or _likely_radix([cells for _, cells in rows[len(rows) // 2 :]])
    if radix is None:
        return None
    first = next((k for k, (_, cells) in enumerate(rows) if all(map(_is_word, cells))), None)
    if first is None:
        raise request.error(f"no {_NAMES[radix]} words in its first {len(top):,} lines")
    number, cells = rows[first]
    above = lines.names(top[number - 2], None) if number > 1 and len(cells) > 1 else []
    is_header = len(above) == len(cells) and (first > 0 or columns.named_i_and_q(above))
    header = above if is_header else []
    for n, _ in rows[: first - bool(header and first)][: lines.MOST_TITLE_NOTES]:
        lines.note_title(request, n, top[n - 1])
    is_even = len({len(cell) for _, cells in rows[first:-1] for cell in cells}) <= 1
    is_memory = cells[0][0] == "@" or len(cells) == 1 or (len(cells) > 2 and is_even)
    if columns.is_interleaved(request) or (is_memory and not header and not request.columns):
        return _single(request, radix, lambda: in_turn(request, radix, number))
    return _table(request, number, header, [_NAMES[radix]] * len(cells), asked)


def in_turn(request: Request, radix: int, first_line: int = 1) -> Iterator[Chunk]:
    """(words, 1), however many are on a line."""
    batch: list[int] = []
    address = None
    for number, text in _uncommented(lines.pieces(request)):
        for cell in re.findall(r"[^\s,;|\"]+", text) if number >= first_line else ():
            if cell[0] == "@":
                given = _value(request, number, cell[1:], 16)
                if address not in (None, given):
                    request.damaged(f"line {number} jumps from address {address:x} to {given:x}")
                address = given
            else:
                batch.append(_value(request, number, cell, radix))
                address = (address or 0) + 1
        if len(batch) >= _BATCH:
            yield np.array(batch, np.uint64)[:, None]
            batch = []
    yield np.array(batch, np.uint64)[:, None]


def _table(
    request: Request, first_line: int, header: list[str], names: list[str], asked: int | None
) -> Recording:
    """`names` are those of the columns' radixes."""
    width = len(header) or len(names)
    buses = [str(n) for n, name in enumerate(header, 1) if _bus_bits(name) >= _SHORTEST_HALF]
    if not (request.columns or columns.named_i_and_q(header)) and len(buses) in (1, 2):
        request = replace(request, columns=",".join(buses))
        request.note(f"Of its probes, the wide ones were read: --columns {request.columns}.")
    lone = request.columns and "," not in request.columns and not columns.is_interleaved(request)
    places = (
        columns.asked_for(request, header, width)
        if lone
        else columns.choose(request, width, header)
    )
    radixes = [_RADIXES.get(name[:3].upper(), 0) for name in names]
    for n in places:
        if not radixes[n] or asked not in (None, radixes[n]):
            way_out = "leave --format out" if radixes[n] else "export it as HEX or SIGNED"
            raise request.error(f"column {n + 1} has the radix {names[n][:20]}; {way_out}")
    strobe = columns.strobe(request, header, width)
    # A word that holds both I and Q is negative in the SIGNED radix whenever Q is.
    modulus = 1 << min((header and _bus_bits(header[places[0]])) or 64, 64)

    above = [f"Radix - {names[0]}", *names[1:]]  # which comes again in files that were joined

    def tables() -> Iterator[Chunk]:
        for start, block, ended in lines.blocks(request):
            rows = []
            for number, text in _uncommented(enumerate(block, start)):
                cells = _cells(text)
                if number < first_line or not cells or cells in (header, above):
                    continue
                if len(cells) < width and not ended:
                    request.damaged(f"truncated: line {number} ends inside a sample")
                elif len(cells) != width:
                    raise lines.wrong_width(request, number, text, width)
                elif strobe is None or cells[strobe].strip("0"):
                    rows.append(
                        [_value(request, number, cells[n], radixes[n], True) for n in places]
                    )
            if lone:
                yield np.array([word % modulus for (word,) in rows], np.uint64)[:, None]
            else:
                yield np.array(rows, float).reshape(-1, len(places))

    recording = (_single if lone else _paired)(request, radixes[places[0]], tables)
    return replace(recording, has_strobe=strobe is not None)


def _single(request: Request, radix: int, read: Callable[[], Iterator[Chunk]]) -> Recording:
    """Of one column of words."""
    if columns.is_interleaved(request):
        return _paired(request, radix, read)
    bits = unsigned.half_word_bits(read)
    if 0 < bits < _SHORTEST_HALF:
        raise request.error(
            f"its words of {2 * bits} bits are too short to hold both I and Q; if they come in "
            f"turn, give --columns {columns.INTERLEAVED}"
        )
    request.note(f"Each word was taken for I in its low {bits} bits, and Q above them.")
    recording = Recording(format=_NAMES[radix], read=lambda: unsigned.unpacked(read(), bits))
    return unsigned.signed(request, recording, expected=True)


def _paired(request: Request, radix: int, read: Callable[[], Iterator[Chunk]]) -> Recording:
    recording = Recording(format=_NAMES[radix], read=lambda: columns.paired(request, read()))
    return unsigned.signed(request, recording, expected=True)


def _likely_radix(rows: Sequence[list[str]]) -> int | None:
    """Binary if all is so and some of it is long, or hex if more than a slip is not decimal."""
    cells = [cell for row in rows for cell in row]
    if not cells or not all(map(_is_word, cells)):
        return None
    long = [cell for cell in cells if len(cell) >= _SHORTEST_HALF]
    if len(long) >= len(rows) and all(map(_BINARY.fullmatch, long)):
        return 2
    return 16 if 20 * sum(not lines.is_number(cell) for cell in cells) > len(cells) + 20 else None


def _radix_names(cells: list[str]) -> list[str]:
    """Empty unless this is the row under an ILA's header, such as `Radix - UNSIGNED,HEX`."""
    found = list(map(_RADIX.search, cells))
    names = [match[0] if match else cell for match, cell in zip(found, cells, strict=True)]
    return names if 2 * sum(map(bool, found)) > len(cells) > 1 else []


def _is_word(cell: str) -> bool:
    return bool(_WORD.fullmatch(cell.removeprefix("@")))


def _bus_bits(name: str) -> int:
    bus = re.search(r"\[(\d{1,4}):(\d{1,4})\]", name)
    return abs(int(bus[1]) - int(bus[2])) + 1 if bus else 0


def _cells(text: str) -> list[str]:
    return lines.cells(text, lines.delimiter(text))


def _uncommented(pieces: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Also without Verilog's block comments, which may span lines."""
    inside = False
    for number, text in pieces:
        if inside or "/*" in text:
            text = re.sub(r"/\*.*?\*/", " ", "/*" * inside + text)
            text, inside = text.partition("/*")[0], "/*" in text
        yield number, lines.content(text)


def _value(request: Request, number: int, cell: str, radix: int, signs: bool = False) -> int:
    try:
        value = int(cell.rpartition("'")[2].lstrip("sS")[1:] if "'" in cell else cell, radix)
    except ValueError:
        if not (_WORD.fullmatch(cell) and re.search("(?i)[xz]", cell)):
            raise request.error(
                f"line {number} has {cell[:40]!r}, which is not a {_NAMES[radix]} word"
            ) from None
        request.damaged("it has words with x or z, which would be read as 0")
        return 0
    if value.bit_length() > 64 or (value < 0 and not signs):
        raise request.error(
            f"line {number} has {cell[:40]!r}; a word has up to 64 bits and no sign"
        )
    return value
