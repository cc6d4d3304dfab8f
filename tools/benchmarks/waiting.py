"""How long a user waits for `fadeloop run`: a first one, a later one and a short one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from fadeloop.cli import console

_SHORT = "--estimator", "ls", "--backend", "float", "--snr", "20", "--bits", "1e4"
_REPEATS = 5


def waits(folder: str, *arguments: str) -> tuple[float, float]:
    """The seconds to the first table, and to the end. The cache is in `folder`."""
    began, tables = time.monotonic(), []
    with subprocess.Popen(
        [Path(sys.executable).with_name("fadeloop"), "run", *arguments],
        cwd=folder,
        env=os.environ | {"FADELOOP_CACHE": "cache", "PYTHONUNBUFFERED": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        for line in process.stdout or ():
            if "float BER" in line:
                tables.append(time.monotonic() - began)
    if process.returncode:
        sys.exit(line)
    return tables[0], time.monotonic() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        found = {"first": waits(folder), "later": waits(folder)}
        found["short"] = min(waits(folder, *_SHORT) for _ in range(_REPEATS))
    rows = [[name, *(f"{seconds:.1f} s" for seconds in both)] for name, both in found.items()]
    console.print_table(["run", "first table", "end"], [rows])


if __name__ == "__main__":
    main()
