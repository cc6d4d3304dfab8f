"""Reading the folder of a finished Vivado build: its result and timing, or why it failed."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from fadeloop.errors import FadeloopError, InputError

ADDED, TRIMMED = "INFO: fadeloop_board is in the design", "INFO: fadeloop trimmed axi_ad9361"
"""What fadeloop.tcl writes to Vivado's log."""

_TIMING_REPORT = "timing_impl.log"
_SOURCES = ".v", ".tcl", ".xdc"
_EXPORTS = "*.sdk/system_top.xsa", "*.sdk/system_top.hdf"
# The first table of report_timing_summary is the whole design's. Each check has four columns.
_SLACKS = re.compile(
    r"WNS\(ns\).*\n[-\s]+\n\s*(-?\d+\.\d+)(?:\s+\S+){3}\s+(-?\d+\.\d+)(?:\s+\S+){3}\s+(-?\d+\.\d+)"
)
_OWN_ERROR = re.compile(r"^fadeloop: (.*)", re.MULTILINE)
_ERROR = re.compile(r"^(ERROR.*)", re.MULTILINE)
_NO_ROOM = re.compile(
    r"^(ERROR.*(?:\[(?:Place|Route) |UTLZ-|RTSTAT-|(?:place|route)_design.* failed).*)",
    re.MULTILINE,
)
_SMALLER = "a smaller core (fadeloop synth lists each block, and quantize shortens formats)"


@dataclass(frozen=True)
class Timing:
    met: bool
    setup_slack_ns: float
    hold_slack_ns: float
    pulse_width_slack_ns: float


@dataclass(frozen=True)
class Outcome:
    """It has either an export or a problem."""

    export: Path | None = None
    timing: Timing | None = None
    problem: str | None = None
    warning: str | None = None
    """A doubt about the export."""

    def usable_export(self) -> Path:
        if self.export is None:
            raise FadeloopError(self.problem)
        return self.export


def read_outcome(folder: Path) -> Outcome:
    """Of a vendor's project, whose scripts are ADI's."""
    if not folder.is_dir():
        raise InputError(f"{folder}: it is not a folder; give that of the vendor's project")
    # Vivado writes vivado.log, and ADI's makefile keeps the same text as NAME_vivado.log.
    logs = _read(folder.glob("*vivado.log"))
    if not logs:
        raise InputError(
            f"{folder}: it has no vivado.log, so Vivado has not built a project there; "
            f"{_way_out(folder)}"
        )
    latest = max(logs, key=lambda path: path.stat().st_mtime_ns)
    log = {latest: logs[latest]}
    lines = logs[latest].splitlines()
    advice = f"try {_SMALLER}" if TRIMMED in lines else f"try --trim, or {_SMALLER}"

    if refusal := _first(_OWN_ERROR, log):
        return Outcome(problem=refusal)
    if ADDED not in lines:
        reason = _first(_ERROR, log) or (
            f"it never ran fadeloop.tcl (see {latest}); source that at the end of system_bd.tcl, "
            "or wait if the build has only just begun"
        )
        return Outcome(problem=f"the build has no fadeloop core: {reason}")
    run_logs = _read(folder.glob("*.runs/*/runme.log"))
    if cause := _first(_NO_ROOM, run_logs):
        return Outcome(problem=f"the design did not place and route: {cause}; {advice}")
    if cause := _first(_ERROR, run_logs):
        return Outcome(problem=f"the build failed: {cause}")

    timing = _timing(folder)
    if timing and not timing.met:
        problem = f"the design misses timing; see {folder / _TIMING_REPORT}, and {advice}"
        return Outcome(timing=timing, problem=problem)
    exports = [path for pattern in _EXPORTS for path in folder.glob(pattern)]
    if cause := _first(_ERROR, log):
        return Outcome(timing=timing, problem=f"the build failed: {cause}")
    if not exports:
        problem = f"the build is still running, or was stopped: it has no result (see {latest})"
        return Outcome(timing=timing, problem=problem)
    if len(exports) > 1:
        raise InputError(f"{folder}: it holds {len(exports)} builds; clean it, and build again")
    if not timing:
        return Outcome(problem=f"Vivado left no timing summary in {folder / _TIMING_REPORT}")
    return Outcome(exports[0], timing, warning=_staleness(folder, exports[0]))


def _way_out(folder: Path) -> str:
    if (folder / "system_bd.tcl").is_file():
        return (
            "build it first, and if make stopped at one of the vendor's libraries, read the log "
            "that it named"
        )
    if (folder / "fadeloop.tcl").is_file():
        return "these are fadeloop's own files, so follow BUILD.md, and give the vendor's project"
    return "give the folder of the vendor's project, such as hdl/projects/pluto"


def _staleness(folder: Path, export: Path) -> str | None:
    """The vendor's makefile does not watch our files. A mere copy changes their times too."""
    for path in sorted(folder.glob("fadeloop/*")):
        if path.suffix not in _SOURCES or not (path.is_file() and export.is_file()):
            continue
        if path.stat().st_mtime_ns > export.stat().st_mtime_ns:
            return (
                f"{path} is newer than {export}, which may hold an earlier design; run "
                "`make clean` in the project, and build it again"
            )
    return None


def _timing(folder: Path) -> Timing | None:
    report = "".join(_read(folder.glob(_TIMING_REPORT)).values())
    if not (found := _SLACKS.search(report)):
        return None
    setup, hold, pulse_width = map(float, found.groups())
    is_marked_bad = any(folder.glob("*.sdk/*_bad_timing.*"))
    met = min(setup, hold, pulse_width) >= 0 and not is_marked_bad
    return Timing(met, setup, hold, pulse_width)


def _read(paths: Iterable[Path]) -> dict[Path, str]:
    try:
        return {path: path.read_text("utf-8", errors="replace") for path in sorted(paths)}
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None


def _first(pattern: re.Pattern[str], logs: dict[Path, str]) -> str | None:
    for path, text in logs.items():
        if found := pattern.search(text):
            return f"{found[1].strip()} (from {path})"
    return None
