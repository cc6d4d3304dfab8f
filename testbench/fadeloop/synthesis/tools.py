"""Finding and running Yosys and nextpnr.

pip installs both as WebAssembly, which takes minutes to compile when it is first used. So a native
Yosys is preferred, if it is recent enough.
"""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path

from filelock import FileLock, Timeout

from fadeloop.cache import cache_folder
from fadeloop.errors import FadeloopError, InputError, MissingToolError
from fadeloop.testbench import programs

LOG = "tool.log"
OLDEST_YOSYS = 0, 62
"""The oldest that the recipes and the reading of their reports have been tried with."""
_CHOICE, _PACKAGED = "FADELOOP_YOSYS", "packaged"
_ZEROS = re.compile(r"^    for \(\w+ = (\d+); \w+ < (\d+); .*\)\n +\w+\[\w+\] = \d+'[bd]0;\n", re.M)


@dataclass(frozen=True)
class Tool:
    name: str
    version: str
    command: tuple[str, ...]
    banner: str = ""
    """A native program's own account of its build. A packaged one's version says it all."""

    @property
    def build(self) -> str:
        return "native" if self.banner else "WebAssembly"

    @property
    def identity(self) -> str:
        """For the key of a cache, since two builds may give different counts."""
        return self.banner or self.version

    def __str__(self) -> str:
        return f"{self.name} {self.version} ({self.build})"

    def run(self, folder: Path, *arguments: str) -> None:
        if not self.banner:
            _compile(self)
        try:
            programs.run([*self.command, "-q", "-l", LOG, *arguments], folder)
        except FadeloopError as error:
            # Yosys loses its console once ABC has run, but not its log.
            log = folder / LOG
            lines = log.read_text(errors="replace").splitlines() if log.exists() else []
            complaint = next((line for line in lines if "ERROR" in line), error)
            raise FadeloopError(f"{self.name} failed: {complaint}") from None
        (folder / LOG).unlink()


def yosys() -> Tool:
    """The one that FADELOOP_YOSYS names, or a suitable one on the PATH, or the packaged one."""
    choice = os.environ.get(_CHOICE)
    if choice == _PACKAGED:
        return packaged("yosys")
    path = shutil.which(choice or "yosys")
    if path and (tool := _native_yosys(Path(path).absolute())):
        return tool
    if choice:
        raise InputError(
            f"{_CHOICE} is {choice!r}; it must be the path of Yosys {_oldest_yosys()} or later, "
            f"or {_PACKAGED!r}"
        )
    return packaged("yosys")


def nextpnr() -> Tool:
    return packaged("nextpnr-ecp5")


def packaged(name: str) -> Tool:
    try:
        version = metadata.version(f"yowasp-{name}")
    except metadata.PackageNotFoundError:
        raise MissingToolError(f"{name} is not installed; pip install yowasp-{name}") from None
    # By way of this interpreter, since its environment's scripts need not be on PATH.
    module = name.replace("-", "_")
    code = f"import sys, yowasp_{module} as tool; sys.exit(tool.run_{module}(sys.argv[1:]))"
    return Tool(name, version, (sys.executable, "-c", code))


def without_long_clearing(verilog: str, most_words: int = 2048) -> str:
    """Yosys's time grows with the square of a loop of zeros, and block RAM starts so anyway."""
    return _ZEROS.sub(
        lambda loop: "" if int(loop[2]) - int(loop[1]) > most_words else loop[0], verilog
    )


@cache
def _native_yosys(path: Path) -> Tool | None:
    """None if it is too old, does not start, or is no Yosys."""
    try:
        banner = programs.run([path, "-V"], path.parent).strip()
    except (FadeloopError, OSError):
        return None
    found = re.match(r"Yosys ((\d+)\.(\d+)\S*)", banner)
    if not found or (int(found[2]), int(found[3])) < OLDEST_YOSYS:
        return None
    return Tool("yosys", found[1], (str(path),), banner)


def _oldest_yosys() -> str:
    return ".".join(map(str, OLDEST_YOSYS))


@cache
def _compile(tool: Tool) -> None:
    """Start a packaged tool once, and say so if it has to be compiled. Other processes wait."""
    notice = f"Compiling {tool.name} from WebAssembly. That takes minutes, on its first use only."
    if tool.name == "yosys":
        notice += f" A native Yosys {_oldest_yosys()} or later on the PATH needs no compiling."
    cache_folder().mkdir(parents=True, exist_ok=True)
    lock = FileLock(cache_folder() / f"{tool.name}.lock")
    try:
        lock.acquire(timeout=10)
    except Timeout:
        print(f"Waiting for another process, which is compiling {tool.name}.", file=sys.stderr)
        lock.acquire()
    try:
        with subprocess.Popen(
            [*tool.command, "-V"],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        ) as process:
            assert process.stdout
            try:
                for line in process.stdout:
                    if line.startswith(b"Preparing to run"):
                        print(notice, file=sys.stderr, flush=True)
            except BaseException:
                process.kill()  # it heeds no Ctrl-C while it compiles
                raise
    finally:
        lock.release()
