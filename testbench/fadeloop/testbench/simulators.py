"""Building Verilog for cocotb, and running a cocotb module on the build."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import cocotb
import find_libpython
from cocotb_tools import config

from fadeloop.errors import MissingToolError
from fadeloop.testbench import programs, verilator
from fadeloop.testbench.cache import cached

Simulator = Literal["verilator", "icarus"]
TOP = "bench"
WAVEFORM = "dump.vcd"


def check_installed(simulator: Simulator) -> None:
    if simulator == "icarus":
        programs.find("iverilog", "iverilog")
    else:
        programs.compiler()
    _libpython()


def build(simulator: Simulator, sources: Mapping[str, str], *, waves: bool = False) -> list[str]:
    """The command that simulates these files, whose top module is TOP."""

    def make(folder: Path) -> None:
        for name, text in sources.items():
            (folder / name).write_text(text)
        paths = [Path(name) for name in sources]
        (_build_icarus if simulator == "icarus" else _build_verilator)(folder, paths, waves)

    if simulator == "icarus":
        tool = programs.run([programs.find("iverilog", "iverilog"), "-V"], Path())
    else:
        tool = f"{verilator.toolchain()} {cocotb.__version__} {config.libs_dir}"
    built = str(cached(simulator, (tool, waves, *sources.items()), make) / TOP)
    if simulator == "icarus":
        return [programs.find("vvp", "iverilog"), "-m", config.lib_entry("vpi", "icarus"), built]
    return [built, *(["--trace"] if waves else [])]


def simulate(command: Sequence[str], module: str, folder: Path) -> str:
    """Run a module's cocotb tests in `folder`, and give the log."""
    environment = {
        "GPI_USERS": f"{_libpython()};{config.pygpi_entry_point()}",
        "PYGPI_PYTHON_BIN": sys.executable,
        "PYTHONPATH": os.pathsep.join(sys.path),
        "COCOTB_TOPLEVEL": TOP,
        "COCOTB_TEST_MODULES": module,
        "COCOTB_REWRITE_ASSERTION_FILES": "",
        "COCOTB_TRUST_INERTIAL_WRITES": "0" if Path(command[0]).name == "vvp" else "1",
        "TOPLEVEL_LANG": "verilog",
    }
    return programs.run(command, folder, environment)


def _libpython() -> str:
    found = find_libpython.find_libpython()
    if found is None:
        raise MissingToolError(
            "cocotb needs Python's shared library (on Debian: apt install libpython3-dev)"
        )
    return found


def _build_icarus(folder: Path, sources: list[Path], waves: bool) -> None:
    (folder / "commands").write_text("+timescale+1ns/1ps\n")
    # As SystemVerilog, Amaranth's `always @*` blocks would not run at time 0:
    # https://github.com/amaranth-lang/amaranth/issues/1629
    options = ["-g2005", "-s", TOP, "-f", "commands", "-o", TOP]
    if waves:
        dump = f'module dump; initial begin $dumpfile("{WAVEFORM}"); $dumpvars(0, {TOP}); end'
        (folder / "dump.v").write_text(f"{dump} endmodule\n")
        options += ["-s", "dump", "dump.v"]
    programs.run([programs.find("iverilog", "iverilog"), *options, *sources], folder)


def _build_verilator(folder: Path, sources: list[Path], waves: bool) -> None:
    # Only the top's wires are opened to cocotb, which leaves Verilator free to optimise the rest.
    public = folder / "public.vlt"
    public.write_text(f'`verilator_config\npublic_flat_rw -module "{TOP}" -var "*"\n')
    libraries = config.libs_dir
    verilator.build(
        folder,
        top=TOP,
        sources=[public, *sources],
        harness=config.share_dir / "lib" / "verilator" / "verilator.cpp",
        output=TOP,
        options=["--vpi", "--timescale", "1ns/1ps", *(["--trace"] if waves else [])],
        runtime=["verilated_vpi", "verilated_dpi", *(["verilated_vcd_c"] if waves else [])],
        compile_flags=[f"-DVM_TRACE={waves:d}", f"-DVM_TRACE_VCD={waves:d}"],
        link_flags=[f"-Wl,-rpath,{libraries}", f"-L{libraries}", "-lcocotbvpi_verilator"],
    )
