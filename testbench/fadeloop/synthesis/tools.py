"""The WebAssembly builds of Yosys and nextpnr, which see only the folder that they run in."""

import re
import sys
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from fadeloop.errors import FadeloopError, MissingToolError
from fadeloop.testbench import programs

LOG = "tool.log"
_ZEROS = re.compile(r"^    for \(\w+ = (\d+); \w+ < (\d+); .*\)\n +\w+\[\w+\] = \d+'[bd]0;\n", re.M)


@dataclass(frozen=True)
class Tool:
    name: str

    @property
    def version(self) -> str:
        try:
            return metadata.version(f"yowasp-{self.name}")
        except metadata.PackageNotFoundError:
            raise MissingToolError(
                f"{self.name} is not installed; pip install yowasp-{self.name}"
            ) from None

    def run(self, folder: Path, *arguments: str) -> None:
        # By way of this interpreter, since its environment's scripts need not be on PATH.
        name = self.name.replace("-", "_")
        code = f"import sys, yowasp_{name} as tool; sys.exit(tool.run_{name}(sys.argv[1:]))"
        try:
            programs.run([sys.executable, "-c", code, "-q", "-l", LOG, *arguments], folder)
        except FadeloopError as error:
            # Yosys loses its console once ABC has run, but not its log.
            log = folder / LOG
            lines = log.read_text(errors="replace").splitlines() if log.exists() else []
            complaint = next((line for line in lines if "ERROR" in line), error)
            raise FadeloopError(f"{self.name} failed: {complaint}") from None
        (folder / LOG).unlink()


def without_long_clearing(verilog: str, most_words: int = 2048) -> str:
    """Yosys's time grows with the square of a loop of zeros, and block RAM starts so anyway."""
    return _ZEROS.sub(
        lambda loop: "" if int(loop[2]) - int(loop[1]) > most_words else loop[0], verilog
    )


YOSYS, NEXTPNR = Tool("yosys"), Tool("nextpnr-ecp5")
