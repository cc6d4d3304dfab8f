"""Finding and running the compiler and the simulators."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from fadeloop.errors import FadeloopError, MissingToolError

# GHDL gives only the place of an error, and Icarus only that of a missing include.
_ERROR = re.compile(
    r"(?i)^(?!%warning|\s+\d* ?\|).*(error|fatal:|failure\):)|\.vhdl?:\d+:\d+: |Include file"
)
# A build has a copy of each of the user's files, with a hash before its name.
_BEFORE_NAME = re.compile(r"[^\s\"']*\b[0-9a-f]{12}-")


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
    command: Sequence[str | Path], folder: Path, environment: Mapping[str, str] | None = None
) -> str:
    """Run a program and give its output. A failure quotes its first error."""
    result = subprocess.run(
        command,
        cwd=folder,
        env={**os.environ, **(environment or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    if result.returncode:
        lines = result.stdout.splitlines() or [f"exit status {result.returncode}"]
        error = next(filter(_ERROR.search, lines), lines[-1])
        raise FadeloopError(
            f"{Path(command[0]).name} failed: {_BEFORE_NAME.sub('', error).strip()}"
        )
    return result.stdout
