"""A Vivado project that lays the board wrapper over one of ADI's reference designs.

It holds no path and none of ADI's files, so it can be written here and built elsewhere.
"""

from dataclasses import dataclass

from jinja2 import Environment, PackageLoader, StrictUndefined

from fadeloop.firmware.boards import Board
from fadeloop.hdl.ad936x import BoardDesign

REPOSITORY = "https://github.com/analogdevicesinc/hdl.git"
COMMIT = "065c8f186ef87ff049d279ed5859ee8d97d91808"
"""That of plutosdr-fw v0.39. The release branch of the same date wires the Pluto differently."""
VIVADO_VERSION = "2023.2"
SCRIPT = "build.sh"

# ADI's scripts take the ZedBoard's part from the `_zed` in the project's name.
_REFERENCES = {
    "pluto": ("fadeloop_pluto", "projects/pluto"),
    "zedboard": ("fadeloop_zed", "projects/fmcomms2/zed"),
}
_TEMPLATES = Environment(
    loader=PackageLoader("fadeloop.firmware", "vivado"),
    undefined=StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)


@dataclass(frozen=True)
class Project:
    board: Board
    trim: bool = False

    @property
    def reference(self) -> str:
        """The folder of ADI's design, in their repository."""
        return _REFERENCES[self.board.name][1]

    @property
    def result(self) -> str:
        """The .xsa of a build that met timing, from the project's folder."""
        return f"{self._name}.sdk/system_top.xsa"

    def files(self, design: BoardDesign) -> dict[str, str]:
        facts = {
            "board": self.board.name,
            "project": self._name,
            "reference": self.reference,
            "result": self.result,
            "repository": REPOSITORY,
            "commit": COMMIT,
            "vivado": VIVADO_VERSION,
            "module": design.module,
            "ports": [(name, way, len(signal)) for name, (signal, way) in design.ports.items()],
            "clocks": {"aclk": "aresetn", "l_clk": "l_rst"},
            "resets": {"aresetn": "ACTIVE_LOW", "l_rst": "ACTIVE_HIGH"},
        }
        common = SCRIPT, "system_project.tcl", "overlay.tcl", "crossings.xdc", "fadeloop_socket.v"
        files = {name: _TEMPLATES.get_template(name).render(facts) for name in common}
        wiring = _TEMPLATES.get_template(f"{self.board.name}/system_bd.tcl").render()
        files["system_bd.tcl"] = wiring + "\nfadeloop_trim\n" * self.trim
        return files | {f"{design.module}.v": design.verilog}

    @property
    def _name(self) -> str:
        return _REFERENCES[self.board.name][0]
