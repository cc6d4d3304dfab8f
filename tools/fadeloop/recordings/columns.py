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
    """Their places, if one name means each. A unit in brackets may follow it."""
    plain = list(map(_plain, names))
    places = [[n for n, name in enumerate(plain) if name in known] for known in _NAMES]
    return [found[0] for found in places] if all(len(found) == 1 for found in places) else None


def _plain(name: str) -> str:
    return re.sub(r"[(\[].*|[\W_]", "", name).lower()


def asked_for(request: Request, names: Sequence[str], count: int) -> list[int]:
    """The places that --columns gives, by name or by number."""
    lowered, places = [name.lower() for name in names], []
    for word in map(str.strip, (request.columns or "").split(",")):
        if word in names:
            places.append(names.index(word))
        elif word.lower() in lowered:
            places.append(lowered.index(word.lower()))
        elif word in map(str, range(1, count + 1)):
            places.append(int(word) - 1)
        else:
            choices = listed(names) if names else f"columns 1 to {count}"
            raise request.error(f"--columns names {word!r}, and it has only {choices}")
    return places


def listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:12]) + ", ..." * (len(names) > 12)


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
    elif request.columns.strip().lower() == INTERLEAVED:
        if count == 1 and not complex_ones:
            return [0]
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
