"""A Vivado project that lays the board wrapper over a board's reference design.

It holds no path and none of the vendor's files, so it can be written here and built elsewhere.
"""

from dataclasses import dataclass

from jinja2 import Environment, PackageLoader, StrictUndefined

from fadeloop.firmware.boards import Board
from fadeloop.hdl.verilog import VerilogModule

SCRIPT = "build.sh"

_TEMPLATES = Environment(
    loader=PackageLoader("fadeloop.firmware.vivado"),
    undefined=StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)


@dataclass(frozen=True)
class Project:
    board: Board
    trim: bool

    @property
    def result(self) -> str:
        """The export of a build that met timing, from the project's folder."""
        return f"{self.board.project}.sdk/{self.board.reference.export}"

    @property
    def advice(self) -> str:
        """For a design that does not place, route or meet timing."""
        smaller = "a smaller core (fadeloop synth lists each block, and quantize shortens formats)"
        return f"try {smaller}" if self.trim else f"try --trim, or {smaller}"

    def files(self, design: VerilogModule) -> dict[str, str]:
        facts = {
            "project": self,
            "board": self.board,
            "reference": self.board.reference,
            "module": design.module,
            "ports": [(name, way, len(signal)) for name, (signal, way) in design.ports.items()],
            "clocks": {"aclk": "aresetn", "l_clk": "l_rst"},
            "resets": {"aresetn": "ACTIVE_LOW", "l_rst": "ACTIVE_HIGH"},
        }
        common = SCRIPT, "system_project.tcl", "overlay.tcl", "crossings.xdc", "fadeloop_socket.v"
        files = {name: _TEMPLATES.get_template(name).render(facts) for name in common}
        files["system_bd.tcl"] = self.board.overlay.read_text() + "\nfadeloop_trim\n" * self.trim
        return files | {f"{design.module}.v": design.verilog}
