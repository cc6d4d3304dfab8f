"""Finding and running the compiler and the simulators."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from fadeloop.errors import FadeloopError, MissingToolError
from fadeloop.testbench.messages import tidied

# GHDL gives only the place of an error, and Icarus only that of a missing include.
_ERROR = re.compile(
    r"(?i)^(?!%warning|.*: ?warning:|.*\$readmem|\s+\d* ?\|).*(error|fatal:|failure\):)"
    r"|\.vhdl?:\d+:\d+: (?!warning)|Include file"
)
_WAYS_OUT = {
    r"Include file .* not found|Cannot find include file": "give its folder with --include",
    r"cannot find resource library": "name its files in --sources as LIBRARY:FILE",
}


def find(name: str, package: str) -> str:
    found = shutil.which(name)
    if found is None:
        raise MissingToolError(f"{name} is not installed (on Debian: apt install {package})")
    return found


def compiler() -> list[str]:
    """The C++ compiler's command: $CXX, or the first of the usual names."""
    chosen = shlex.split(os.environ.get("CXX", ""))
    for command in [chosen] if chosen else [["c++"], ["g++"], ["clang++"]]:
        if found := shutil.which(command[0]):
            return [found, *command[1:]]
    lacking = f"CXX names {chosen[0]}, which is not installed" if chosen else "none was found"
    raise MissingToolError(
        f"Verilator needs a C++ compiler, and {lacking}; install g++ or clang++ "
        "(on Debian: apt install g++)"
    )


def run(
    command: Sequence[str | Path],
    folder: Path,
    environment: Mapping[str, str] | None = None,
    *,
    with_messages: bool = True,
) -> str:
    """Run a program and give its output. A failure quotes its first error."""
    result = subprocess.run(
        command,
        cwd=folder,
        env={**os.environ, **(environment or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT if with_messages else subprocess.PIPE,
        text=True,
        errors="replace",
    )
    if result.returncode:
        lines = (result.stderr or result.stdout).splitlines() or [
            f"exit status {result.returncode}"
        ]
        error = next(filter(_ERROR.search, lines), lines[-1])
        way = "".join(f"; {way}" for cause, way in _WAYS_OUT.items() if re.search(cause, error))
        raise FadeloopError(f"{Path(command[0]).name} failed: {tidied(error)}{way}")
    return result.stdout
