"""The bench's scoreboard of one output, with its sidebands and its errors frame by frame."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from fadeloop.testbench.scoreboard import Beat, Scoreboard, unpack

# A frame with less than this share of the first frame's power is judged against the first's.
QUIET = 0.5
_TELLING_BITS = 12
_MEANINGS = {
    "tlast": "TLAST is high on a frame's last beat alone",
    "sync": "it is high on a frame's first beat alone",
    "tkeep": "every byte is kept",
    "tstrb": "every byte is data",
}


class Fields(NamedTuple):
    fields: list[tuple[str, int, bool]]


class Judge(Scoreboard):
    """It lasts for all the passes of a simulation. `begin` gives it the beats of the next."""

    def __init__(
        self, output: Mapping[str, Any], min_sqnr_db: float | None, now: Callable[[], float]
    ) -> None:
        """`output` is its entry in the plan."""
        fields = [tuple(each) for each in output["fields"]]
        super().__init__(Fields(fields), [], tolerance=output["tolerance"], name=output["port"])
        self.now, self._sidebands, self._min_sqnr_db = now, output["sidebands"], min_sqnr_db
        self.layout = Fields(
            [*fields, *((port, bits, False) for _, port, bits, _ in self._sidebands)]
        )
        self._signal: list[int] = output["signal"]
        """The numbers of the fields that the SQNR is of."""
        self._latency: int = output["skip"]
        self._paddings: dict[str, bool] = {}
        self._unpacked: dict[int, tuple[list[Beat], list[int]]] = {}
        self._usual_power = 0.0
        self._number = 0
        self._right: dict[int, int] = {}
        """For each number of vectors, the most beats that an earlier pass of them gave."""
        self._reset_ns: float | None = None
        self.cause: str | None = None
        """What the first wrong beat suggests."""
        self.frames: dict[str, dict[str, Any]] = {}
        self.warnings: list[str] = []
        self.recorded: list[Sequence[int] | None] | None = None
        """If it is a list, beats go there and are not judged. An unknown one is None."""

    def begin(self, number: int, frames: Sequence[str], stream: Mapping[str, Any]) -> None:
        """A pass of the vectors with that number. Those of number 0 come first."""
        self._right[self._number] = max(self._right.get(self._number, 0), self.position)
        self._number, self._reset_ns = number, self.now()
        self._frames = dict(zip(frames, stream["frame_words"], strict=True))
        self._ends = list(accumulate(stream["frame_words"]))
        if number not in self._unpacked:
            beats = [unpack(self._port, each) for each in stream["words"]]
            spans = (
                beats[start:end] for start, end in zip([0, *self._ends], self._ends, strict=False)
            )
            energies = [sum(beat[n] ** 2 for beat in span for n in self._signal) for span in spans]
            self._unpacked[number] = beats, energies
        self.expected, energies = self._unpacked[number]
        self._marks = {kind: set(places) for kind, places in stream["marks"].items()}
        powers = [
            energy / (beats or 1)
            for energy, beats in zip(energies, stream["frame_words"], strict=True)
        ]
        self._usual_power = self._usual_power or next(filter(None, powers), 0.0)
        self._energies = [
            beats * (power if power >= QUIET * self._usual_power else self._usual_power)
            for power, beats in zip(powers, stream["frame_words"], strict=True)
        ]
        self._errors = [0] * len(frames)
        self._records = [
            self.frames.setdefault(
                name, {"beats": 0, "mismatches": 0, "largest_error": 0, "sqnr_db": None}
            )
            for name in frames
        ]
        self.position, self.spare, self._to_skip = 0, 0.0, self._latency
        self._frame = 0

    def check(self, beat: Sequence[int] | str) -> None:
        if self.recorded is not None:
            self.recorded.append(None if isinstance(beat, str) else beat)
            return
        if self._to_skip:
            self._to_skip -= 1
            return
        if not self.missing and self.spare > 0:
            self.spare -= 1
            return
        self._frame = min(bisect_right(self._ends, self.position), len(self._ends) - 1)
        self._records[self._frame]["beats"] += 1
        was_right, position = not self.mismatches, self.position
        self._compare(beat)
        if was_right and self.mismatches:
            self.cause = self._cause(self._split(beat)[0], position)

    def _cause(self, beat: Sequence[int] | str, position: int) -> str | None:
        if position >= len(self.expected):
            return None
        # A narrow beat may equal its neighbour by chance.
        if sum(bits for _, bits, _ in self._port.fields) >= _TELLING_BITS and any(beat):
            is_due = beat == self.expected[position]
            if not is_due and beat in self.expected[position + 1 : position + 2]:
                return "that is the model's next beat, so one may have been lost"
            if not is_due and beat in self.expected[max(position - 1, 0) : position]:
                return "that is the model's previous beat, so one may have come twice"
        if position < self._right.get(self._number, 0):
            return (
                "this beat was right in an earlier pass, so look at the stalls before it, "
                f"and at what the reset at {self._reset_ns:.0f} ns left behind"
            )
        return None

    def _compare(self, beat: Sequence[int] | str) -> None:
        if self._sidebands:
            beat, sidebands = self._split(beat)
            if self.missing and (faults := list(self._faults_in(sidebands, beat))):
                self.fail(", and ".join(faults))
                self.position, self.beats = self.position + 1, self.beats + 1
                return
        super().check(beat)

    def fail(self, what: str, beats: int = 1, *, place: str | None = None) -> None:
        super().fail(what, beats, place=place)
        if place is None:
            frame = min(bisect_right(self._ends, self.position), len(self._ends) - 1)
            self._records[frame]["mismatches"] += beats

    def _is_close(self, beat: Sequence[int] | str, due: Beat) -> bool:
        if isinstance(beat, str):
            return False
        frame, record = self._frame, self._records[self._frame]
        errors = [abs(got - wanted) for got, wanted in zip(beat, due, strict=True)]
        record["largest_error"] = max(record["largest_error"], *errors)
        before = self._sqnr_db(frame)
        self._errors[frame] += sum(errors[number] ** 2 for number in self._signal)
        sqnr_db = self._sqnr_db(frame)
        if math.isfinite(sqnr_db):
            record["sqnr_db"] = (
                sqnr_db if record["sqnr_db"] is None else min(sqnr_db, record["sqnr_db"])
            )
        if self._min_sqnr_db is not None and sqnr_db < self._min_sqnr_db <= before:
            self.fail(
                f"is {self._shown(beat)}, and the golden model has {self._shown(due)}, which "
                f"takes the frame's SQNR below {self._min_sqnr_db:g} dB"
            )
        return super()._is_close(beat, due)

    def _sqnr_db(self, frame: int) -> float:
        """Of the whole frame, were the rest of it exact."""
        if not self._errors[frame]:
            return math.inf
        ratio = self._energies[frame] / self._errors[frame]
        return 10 * math.log10(ratio) if ratio else -math.inf

    def _split(self, beat: Sequence[int] | str) -> tuple[Sequence[int] | str, list[str]]:
        """The block's fields, and the bits of each sideband."""
        count, widths = len(self._port.fields), [bits for _, _, bits, _ in self._sidebands]
        if not isinstance(beat, str):
            pairs = zip(beat[count:], widths, strict=True)
            return beat[:count], [f"{value:0{bits}b}" for value, bits in pairs]
        rest, data, sidebands = beat[: sum(widths)], beat[sum(widths) :], list[str]()
        for bits in widths:
            rest, sidebands = rest[:-bits], [*sidebands, rest[-bits:]]
        return data if data.strip("01") else unpack(self._port, int(data, 2)), sidebands

    def _faults_in(self, sidebands: Sequence[str], beat: Sequence[int] | str) -> Iterator[str]:
        if isinstance(beat, str):  # which is the worse fault
            return
        for (kind, port, bits, extends), levels in zip(self._sidebands, sidebands, strict=True):
            if kind == "padding":
                field = self._port.fields[extends][0]
                is_high = beat[extends] < 0 and self._extends_the_sign(port, field, levels)
                why = f"the padding above `{field}`"
            else:
                is_high = kind not in self._marks or self.position in self._marks[kind]
                why = f"{_MEANINGS[kind]}; {self._name}_{kind}=none leaves it unchecked"
            if levels != (due := str(int(is_high)) * bits):
                yield f"has {levels} on `{port}`, not {due} ({why})"

    def _extends_the_sign(self, port: str, field: str, levels: str) -> bool:
        """Padding may be the sign or zeros. The first negative value settles which."""
        if field not in self._paddings:
            self._paddings[field] = "1" in levels
            if not levels.strip("0"):
                self.warnings.append(f"`{port}` pads `{field}` with zeros, and not with its sign")
        return self._paddings[field]
