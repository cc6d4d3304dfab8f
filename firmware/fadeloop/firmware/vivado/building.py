"""Running a project's build script, and reading the timing that Vivado reports."""

import re
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from fadeloop.errors import FadeloopError
from fadeloop.firmware.vivado.project import SCRIPT, Project

LOG, TIMING_REPORT = "build.log", "timing_impl.log"

# The first table of report_timing_summary is the whole design's. Each check has four columns.
_SLACKS = re.compile(
    r"WNS\(ns\).*\n[-\s]+\n\s*(-?\d+\.\d+)(?:\s+\S+){3}\s+(-?\d+\.\d+)(?:\s+\S+){3}\s+(-?\d+\.\d+)"
)
_TOOLS_ERROR = re.compile(r"^(ERROR|error|fatal):")
_OWN_ERROR, _OWN_WARNINGS = "fadeloop: ", ("Warning: the checkout", "Warning: this is Vivado")
_MISSED_TIMING = "fadeloop: the design misses timing"


@dataclass(frozen=True)
class Timing:
    met: bool
    setup_slack_ns: float
    hold_slack_ns: float
    pulse_width_slack_ns: float


def command(folder: Path, checkout: Path | None) -> list[str]:
    return ["sh", *(str(path.absolute()) for path in (folder / SCRIPT, checkout) if path)]


def run(
    project: Project, folder: Path, checkout: Path | None, tell: Callable[[str], None]
) -> Timing:
    """Build a project that is in `folder`. Missed timing is a result, and not an error."""
    lines = []
    with (
        (folder / LOG).open("w", buffering=1, encoding="utf-8") as log,
        subprocess.Popen(
            command(folder, checkout),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
        ) as script,
    ):
        for line in script.stdout or ():
            log.write(line)
            lines += [line.strip()] if line.strip() else []
            if line.startswith(_OWN_WARNINGS):
                tell(line.strip())

    status = script.returncode
    result, report = folder / project.result, folder / TIMING_REPORT
    built = status == 0 and result.is_file()
    if not built and not any(line.startswith(_MISSED_TIMING) for line in lines):
        last = lines[-1] if status and lines else f"it left no {project.result}"
        own = (line.removeprefix(_OWN_ERROR) for line in lines if line.startswith(_OWN_ERROR))
        cause = next(own, None) or next(filter(_TOOLS_ERROR.search, lines), last)
        raise FadeloopError(f"the build failed: {cause} (the whole log is {folder / LOG})")
    found = _SLACKS.search(report.read_text(errors="replace")) if report.is_file() else None
    if not found:
        raise FadeloopError(f"Vivado left no timing summary in {report}")
    setup, hold, pulse_width = map(float, found.groups())
    return Timing(built and min(setup, hold, pulse_width) >= 0, setup, hold, pulse_width)
