"""Our files for a vendor's Vivado project.

They hold no path and nothing of the vendor's, so they can be written here and built elsewhere.
"""

from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from fadeloop.firmware.boards import Board
from fadeloop.firmware.vivado.outcome import ADDED, TRIMMED
from fadeloop.hdl.linking import has_system_verilog
from fadeloop.hdl.verilog import VerilogModule

PAGE = "BUILD.md"
SOURCE_LINE = "source fadeloop/fadeloop.tcl"

_RETIRED = "build.sh", "system_project.tcl", "system_bd.tcl", "overlay.tcl"
_TEMPLATES = Environment(
    loader=PackageLoader("fadeloop.firmware.vivado"),
    undefined=StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)


def project_files(board: Board, design: VerilogModule, *, trim: bool) -> dict[str, str]:
    facts = {
        "board": board,
        "reference": board.reference,
        "wiring": board.wiring.read_text(encoding="utf-8"),
        "trim": trim,
        "page": PAGE,
        "line": SOURCE_LINE,
        "added": ADDED,
        "trimmed": TRIMMED,
        "module": design.module,
        "system_verilog": has_system_verilog(design.verilog),
        "has_crossings": "_crossing" in design.verilog,
        "ports": [(name, way, len(signal)) for name, (signal, way) in design.ports.items()],
        "clocks": {"aclk": "aresetn", "l_clk": "l_rst"},
        "resets": {"aresetn": "ACTIVE_LOW", "l_rst": "ACTIVE_HIGH"},
    }
    common = PAGE, "fadeloop.tcl", "crossings.xdc", "fadeloop_socket.v"
    files = {name: _TEMPLATES.get_template(name).render(facts) for name in common}
    return files | {f"{design.module}.v": design.verilog}


def retired_files(folder: Path) -> list[Path]:
    """The scripts of a project that an earlier release wrote there. A vendor's are not ours."""
    overlay = folder / "overlay.tcl"
    is_ours = overlay.is_file() and b"fadeloop_source_reference" in overlay.read_bytes()
    return [folder / name for name in _RETIRED] if is_ours else []
