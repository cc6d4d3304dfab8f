"""What a check found, and the same as JUnit XML."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree


class FrameErrors(NamedTuple):
    """Of one kind of frame, over all the passes and outputs."""

    name: str
    beats: int
    mismatches: int
    largest_error: int
    sqnr_db: float | None
    """In the worst pass. None if there was no error."""


@dataclass(frozen=True)
class Report:
    """What a bench found in one design."""

    name: str
    """The block's name."""
    beats: int
    """The number of beats that were compared."""
    mismatches: int
    """The number of failures, including errors that the design itself raised."""
    first_mismatch: str | None
    """The first failure: the beat, both values, the time and any likely cause. Or the design's own
    message."""
    time_ns: float | None = None
    """The simulation time of that failure."""
    largest_error: int = 0
    """The largest error of any field, in LSBs, whether or not the tolerance allows it."""
    waveform: Path | None = None
    """A VCD file that shows the first mismatch."""
    latency: int | None = None
    """Clocks from the first beat taken to the first given, with no stalls. None after a failure.

    It counts from the first input, and so is negative if another input leads to an output sooner.
    """
    clocks_per_sample: float | None = None
    """The clocks for each beat of the first input, over the second frame with no stalls."""
    frames: tuple[FrameErrors, ...] = ()
    """For each kind of frame, its `name`, `beats`, `mismatches`, `largest_error` and `sqnr_db`."""
    warnings: tuple[str, ...] = ()
    """Those of the bench, the compiler and the simulator, such as a missing `$readmemh` file."""
    unchecked: Mapping[str, str] = field(default_factory=dict, hash=False)
    """Each port that was not put to the test, and what became of it."""
    toggle_coverage: float | None = None
    """Under Verilator, the share of all bits' rises and falls that happened."""
    untoggled: tuple[str, ...] = field(default=(), repr=False)
    """The signals with a bit that did not both rise and fall."""
    architecture: str | None = None
    """Of a kernel's own Verilog: whether it is a static datapath or the processor, and why."""

    @property
    def passed(self) -> bool:
        """The verdict."""
        return not self.mismatches

    @property
    def sqnr_db(self) -> float | None:
        """The worst frame's ratio of signal to error. None if there was no error."""
        return min((each.sqnr_db for each in self.frames if each.sqnr_db is not None), default=None)


def frame_errors(records: Iterable[tuple[str, Mapping[str, Any]]]) -> tuple[FrameErrors, ...]:
    """From the bench's, of which each output and each simulation has its own."""
    by_name: dict[str, list[Mapping[str, Any]]] = {}
    for name, record in records:
        by_name.setdefault(name, []).append(record)
    return tuple(
        FrameErrors(
            name,
            sum(each["beats"] for each in kept),
            sum(each["mismatches"] for each in kept),
            max(each["largest_error"] for each in kept),
            min((each["sqnr_db"] for each in kept if each["sqnr_db"] is not None), default=None),
        )
        for name, kept in by_name.items()
    )


def junit(reports: Sequence[Report], error: str | None = None) -> str:
    """A test case for each design, or one for the `error` that ended the check."""
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        name="fadeloop verify",
        tests=str(len(reports) + bool(error)),
        failures=str(sum(not each.passed for each in reports)),
        errors=str(int(bool(error))),
    )
    for report in reports:
        case = ElementTree.SubElement(suite, "testcase", classname="fadeloop", name=report.name)
        if not report.passed:
            failure = ElementTree.SubElement(
                case, "failure", message=_printable(report.first_mismatch)
            )
            failure.text = f"{report.mismatches} mismatches in {report.beats} beats"
        notes = [*report.warnings, *(f"{port}: {fate}" for port, fate in report.unchecked.items())]
        if notes:
            ElementTree.SubElement(case, "system-out").text = "\n".join(map(_printable, notes))
    if error:
        case = ElementTree.SubElement(suite, "testcase", classname="fadeloop", name="verify")
        ElementTree.SubElement(case, "error", message=_printable(error))
    ElementTree.indent(root)
    return ElementTree.tostring(root, "unicode", xml_declaration=True) + "\n"


def _printable(text: str | None) -> str:
    """XML cannot hold the control characters that a design may print."""
    return "".join(each if each.isprintable() else " " for each in text or "")
