"""Finding I and Q among a table's columns, or a file's variables."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fadeloop.recordings.recording import Chunk, Request, evened

INTERLEAVED = "interleaved"
MOST_COLUMNS = 64
_NAMES = (
    {"i", "re", "real", "inphase", "idata", "ich"},
    {"q", "im", "imag", "imaginary", "quadrature", "qdata", "qch"},
)
# Two columns are not I and Q if just one says so, or if either is plainly something else.
_NOT_A_PAIR = {"time", "t", "index", "mag", "magnitude", "amplitude", "phase"}.union(*_NAMES)


def named_i_and_q(names: Sequence[str]) -> list[int] | None:
    """Their places, if one name means each, or if one pair differs as adc_i and adc_q do."""
    plain = list(map(_plain, names))
    places = [[n for n, name in enumerate(plain) if name in known] for known in _NAMES]
    if all(len(found) == 1 for found in places):
        return [found[0] for found in places]
    parts = [re.findall(r"[A-Z]?[a-z]+|[A-Z]+|\d+", name) for name in names]
    stems = [
        {
            (*words[:k], None, *words[k + 1 :]): n
            for n, words in enumerate(parts)
            for k, word in enumerate(words)
            if word.lower() in known
        }
        for known in _NAMES
    ]
    pairs = [[stems[0][stem], stems[1][stem]] for stem in stems[0] if stem in stems[1]]
    return pairs[0] if len(pairs) == 1 else None


def _plain(name: str) -> str:
    """Without a unit or a bus's range in brackets."""
    return re.sub(r"[(\[].*|[\W_]", "", name).lower()


def is_interleaved(request: Request) -> bool:
    return (request.columns or "").strip().lower() == INTERLEAVED


def asked_for(request: Request, names: Sequence[str], count: int) -> list[int]:
    """The places that --columns gives."""
    places = [
        _place(request, "--columns", w, names, count) for w in (request.columns or "").split(",")
    ]
    if len(set(places)) < len(places):
        raise request.error(f"--columns {request.columns} names one twice")
    return places


def strobe(request: Request, names: Sequence[str], count: int) -> int | None:
    """The place of the column that marks the rows which hold a sample."""
    if request.valid is not None:
        return _place(request, "--valid", request.valid, names, count)
    if likely := [name for name in names if re.search("(?i)valid|vld|stb|strobe", name)]:
        request.note(f"Every row was read. --valid {likely[0]!r} keeps those where it is not 0.")
    return None


def _place(request: Request, option: str, word: str, names: Sequence[str], count: int) -> int:
    """By number or by name. A probe's or a field's name needs no path and no range."""
    word = word.strip()
    if word in names:
        return names.index(word)
    ending = re.compile(rf"(?i)(.*[/.])?{re.escape(word)}( ?\[[\d:]+\])?")
    alike = [n for n, name in enumerate(names) if name.lower() == word.lower()]
    if len(alike := alike or [n for n, name in enumerate(names) if ending.fullmatch(name)]) == 1:
        return alike[0]
    if word in map(str, range(1, count + 1)):
        return int(word) - 1
    choices = listed(names) if names else f"columns 1 to {count}"
    raise request.error(f"{option} names {word!r}, and it has only {choices}")


def listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[-60:]) for name in names[:12]) + ", ..." * (len(names) > 12)


def choose(
    request: Request, count: int, names: Sequence[str] = (), complex_ones: Sequence[int] = ()
) -> list[int]:
    """Two real columns, or one that is complex or interleaved."""
    if request.columns is None:
        if len(complex_ones) == 1:
            return list(complex_ones)
        if not complex_ones and (places := named_i_and_q(names)):
            return places
        if not complex_ones and count == 2 and _NOT_A_PAIR.isdisjoint(map(_plain, names)):
            if names:
                request.note(f"The columns {listed(names)} were taken for I and Q.")
            return [0, 1]
    elif is_interleaved(request):
        if count == 1 and not complex_ones:
            return [0]
    elif count == 1 and complex_ones and "," in request.columns:
        raise request.error("its samples are complex, and --columns does not apply; try --swap-iq")
    else:
        places = asked_for(request, names, count)
        if [place in complex_ones for place in places] in ([True], [False, False]):
            return places
    if count == 1 and not complex_ones:
        raise request.error(
            f"it has one real column; if that is I and Q in turn, give --columns {INTERLEAVED}"
        )
    which = "one that is complex, such as --columns 1"
    if not complex_ones:
        which = f"I and Q, such as --columns {count - 1},{count}"
    raise request.error(f"it has {listed(names) or f'{count} columns'}; name {which}")


def paired(request: Request, tables: Iterable[Chunk]) -> Iterator[Chunk]:
    """I and Q, from rows of the columns that were chosen."""
    for table in evened(tables):
        if np.iscomplexobj(table):
            table = np.column_stack([table.real, table.imag])
        elif table.shape[1] == 1 and len(table) % 2:
            request.damaged("truncated: its last I has no Q")
            table = table[:-1]
        yield table.reshape(-1, 2)
