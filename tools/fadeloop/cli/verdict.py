"""What `fadeloop verify` prints."""

from typing import TYPE_CHECKING, Any

from fadeloop.cli import console

if TYPE_CHECKING:
    from fadeloop.testbench.report import Report

_MOST_LISTED = 10


def show(reports: "list[Report]", record: dict[str, Any], as_json: bool) -> None:
    if as_json:
        console.print_json(record | {"blocks": [_as_json(each) for each in reports]})
    else:
        headings = ["block", "beats checked", "mismatches", "latency", "clocks a sample"]
        console.print_table(headings, [[_row(each) for each in reports]])
        for report in reports:
            _print_details(report)
    unchecked = dict.fromkeys(
        port if len(reports) > 1 else f"{port} ({fate})"
        for report in reports
        for port, fate in report.unchecked.items()
    )
    for report in reports:
        for warning in _first(report.warnings):
            console.tell(f"{report.name}: {warning}")
    if unchecked:
        console.tell(f"Not checked{' in every block' * (len(reports) > 1)}: {', '.join(unchecked)}")
    for each in reports:
        if each.largest_error:
            console.tell(f"{each.name}: the largest error is {each.largest_error:,} LSB")
        if not each.passed:
            waveform = f"; the waveform is {each.waveform}" if each.waveform else ""
            console.tell(f"{each.name}: {each.first_mismatch}{waveform}")


def _as_json(report: "Report") -> dict[str, Any]:
    return {
        "name": report.name,
        "words": report.beats,
        "mismatches": report.mismatches,
        "first": report.first_mismatch,
        "time_ns": report.time_ns,
        "largest_error": report.largest_error,
        "waveform": report.waveform and str(report.waveform),
        "latency": report.latency,
        "clocks_per_sample": report.clocks_per_sample,
        "sqnr_db": report.sqnr_db,
        "frames": [each._asdict() for each in report.frames],
        "warnings": report.warnings,
        "unchecked": report.unchecked,
        "toggle_coverage": report.toggle_coverage,
        "untoggled": report.untoggled,
        "architecture": report.architecture,
    }


def _row(report: "Report") -> list[str]:
    latency = "" if report.latency is None else f"{report.latency:,}"
    pace = "" if report.clocks_per_sample is None else f"{report.clocks_per_sample:.4g}"
    return [report.name, f"{report.beats:,}", f"{report.mismatches:,}", latency, pace]


def _print_details(report: "Report") -> None:
    if report.architecture:
        print(report.architecture)
    if report.frames and (report.largest_error or not report.passed):
        rows = [
            [name, f"{beats:,}", f"{wrong:,}", f"{error:,}", "" if sqnr is None else f"{sqnr:.1f}"]
            for name, beats, wrong, error, sqnr in report.frames
        ]
        headings = ["beats checked", "mismatches", "largest error (LSB)", "SQNR (dB)"]
        print()
        console.print_table([f"frame of {report.name}", *headings], [rows])
    if report.toggle_coverage is not None:
        missed = ", ".join(_first(report.untoggled))
        print(f"\nToggle coverage: {report.toggle_coverage:.1%}.", end=" " * bool(missed))
        print(missed and f"Some bits never rose or never fell in {missed}.")


def _first(items: tuple[str, ...]) -> list[str]:
    more = len(items) - _MOST_LISTED
    return [*items[:_MOST_LISTED], *[f"and {more:,} more, which --json lists"] * (more > 0)]
