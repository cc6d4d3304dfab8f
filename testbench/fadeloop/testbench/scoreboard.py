"""Comparing a stream's beats with the golden model's.

Each simulation imports this afresh, so it begins with nothing of NumPy, cocotb or the blocks.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, Protocol

from fadeloop.errors import require

Beat = tuple[int, ...]
"""The raw integer of each field."""
Tolerance = int | Mapping[str, int]
"""In LSBs: one number for all the signed fields, or a number by the name of a field."""


class Layout(Protocol):
    """A `blocks.Port`."""

    @property
    def fields(self) -> Sequence[tuple[str, int, bool]]:
        """The name, bits and signedness of each, from the lowest bits up."""


class Scoreboard:
    """Compares each beat of a stream with the one that is expected.

    Args:
        port: The stream's `Port`.
        expected: The raw integers, of shape (beats, fields).
        tolerance: The LSBs by which every signed field may differ, or a dict by the fields' names.
        name: The stream's name, for messages.
        frames: The number of beats in each named frame, for messages.
    """

    def __init__(
        self,
        port: Layout,
        expected: Iterable[Any],
        *,
        tolerance: Tolerance = 0,
        name: str = "o",
        frames: Mapping[str, int] = {},
    ) -> None:
        self._port, self._name, self._frames = port, name, frames
        self._limits = allowances({name: port}, tolerance)[name]
        self.expected = as_beats(port, "expected", expected)
        self.position = self.beats = self.mismatches = self.largest_error = 0
        self.time_ns: float | None = None
        self.now: Callable[[], float | None] = _cocotb_time_ns
        self._first: str | None = None

    @property
    def missing(self) -> int:
        return max(len(self.expected) - self.position, 0)

    @property
    def passed(self) -> bool:
        """Every beat has come, and none was wrong."""
        return self.first_mismatch is None

    @property
    def first_mismatch(self) -> str | None:
        """A description of the first thing that was wrong, or None."""
        return self._first or (f"{self._place} has not come" if self.missing else None)

    def check(self, beat: Sequence[int] | str) -> None:
        """Compare the next `beat`. One that holds an X comes as the string of its bits."""
        due = self.expected[self.position] if self.missing else None
        if due is None:
            self.fail(f"is {self._shown(beat)}, and the golden model has no more")
        elif tuple(beat) != due and not self._is_close(beat, due):
            self.fail(f"is {self._shown(beat)}, and the golden model has {self._shown(due)}")
        self.position += 1
        self.beats += 1

    def fail(self, what: str, beats: int = 1, *, place: str | None = None) -> None:
        """Count something else that is wrong with the next beat, or with that place."""
        self.mismatches += beats
        if self._first is None:
            self._first = f"{place or self._place} {what}"
            self.time_ns = self.now()
            if self.time_ns is not None:
                self._first += f", at {self.time_ns:.0f} ns"

    @property
    def _place(self) -> str:
        return place_of(self._name, self.position, self._frames)

    def _is_close(self, beat: Sequence[int] | str, due: Beat) -> bool:
        if isinstance(beat, str):
            return False
        errors = [abs(int(got) - wanted) for got, wanted in zip(beat, due, strict=True)]
        self.largest_error = max(self.largest_error, *errors)
        return all(error <= most for error, most in zip(errors, self._limits.values(), strict=True))

    def _shown(self, beat: Sequence[int] | str) -> str:
        if isinstance(beat, str):
            return beat
        parts = (f"{name} {value}" for name, value in zip(self._limits, beat, strict=True))
        return f"0x{pack(self._port, beat):x} ({', '.join(parts)})"


def _cocotb_time_ns() -> float | None:
    import cocotb.simtime

    return cocotb.simtime.get_sim_time("ns") if cocotb.is_simulation else None


def allowances(ports: Mapping[str, Layout], tolerance: Tolerance) -> dict[str, dict[str, int]]:
    """For each field of each port. A key of `tolerance` is a field, or `PORT.FIELD`."""
    named = tolerance if isinstance(tolerance, Mapping) else {}
    for value in named.values() if isinstance(tolerance, Mapping) else [tolerance]:
        whole = isinstance(value, Integral) and int(value) >= 0
        require(whole, "the tolerance", value, "a whole number of LSBs, 0 or more")
    known = {f"{name}.{each[0]}": each[0] for name, port in ports.items() for each in port.fields}
    for key in named:
        fits = key in known or key in known.values()
        require(fits, "a field in the tolerance", key, f"one of {', '.join(known)}")
    usual = 0 if isinstance(tolerance, Mapping) else tolerance
    return {
        name: {
            field: int(named.get(f"{name}.{field}", named.get(field, usual * signed)))
            for field, _, signed in port.fields
        }
        for name, port in ports.items()
    }


def as_beats(port: Layout, name: str, rows: Iterable[Any]) -> list[Beat]:
    beats = []
    for row in rows.tolist() if hasattr(rows, "tolist") else rows:
        beat = tuple(row) if isinstance(row, Iterable) else (row,)
        fits = len(beat) == len(port.fields) and all(isinstance(each, Integral) for each in beat)
        if not (fits and unpack(port, pack(port, beat)) == beat):
            fields = ", ".join(f"{field}[{bits}]" for field, bits, _ in port.fields)
            need = f"raw integers for {fields}, as `block.evaluate` gives them"
            require(False, f"a beat of {name}", row, need)
        beats.append(beat)
    return beats


def pack(port: Layout, beat: Sequence[int]) -> int:
    packed = shift = 0
    for (_, bits, _), value in zip(port.fields, beat, strict=True):
        packed, shift = packed | int(value) % (1 << bits) << shift, shift + bits
    return packed


def unpack(port: Layout, packed: int) -> Beat:
    values = []
    for _, bits, signed in port.fields:
        packed, value = divmod(packed, 1 << bits)
        values.append(value - (1 << bits) if signed and value >> bits - 1 else value)
    return tuple(values)


def place_of(name: str, position: int, frames: Mapping[str, int]) -> str:
    frame, end = "", 0
    for each, beats in frames.items():
        frame = f", in the {each} frame," if position >= end else frame
        end += beats
    return f"beat {position} of `{name}`{frame}"
