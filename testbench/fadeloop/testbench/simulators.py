"""Building HDL for cocotb, and running a cocotb module on the build."""

import os
import re
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

import cocotb
import find_libpython
from cocotb_tools import config

from fadeloop.errors import InputError, MissingToolError
from fadeloop.testbench import programs, verilator
from fadeloop.testbench.cache import cached

Simulator = Literal["verilator", "icarus", "ghdl"]
TOP = "fadeloop_bench"
WAVEFORM = "dump.vcd"
VERILOG, VHDL, HEADER = (".v", ".sv"), (".vhd", ".vhdl"), ".vh"

VPI_RUNTIME = "verilated_vpi", "verilated_dpi"

_VHDL_OPTIONS = "--std=08", "-fsynopsys", "-frelaxed"
_DUMP = f"""module fadeloop_dump; initial begin
  $dumpfile("{WAVEFORM}"); $dumpvars(0, {TOP});
end endmodule
"""


class Wire(NamedTuple):
    """A port of a module or an entity."""

    direction: str
    bits: int
    indices: Sequence[int] = ()
    """Of a VHDL array, from right to left."""


def check_installed(simulator: Simulator) -> None:
    version(simulator)
    _libpython()


def version(simulator: Simulator) -> str:
    """Tells apart the builds of different tools."""
    if simulator == "verilator":
        programs.compiler()
        return f"{verilator.toolchain()} {cocotb.__version__} {config.libs_dir}"
    return _banner(_ghdl(), "--version") if simulator == "ghdl" else _banner(_vvp(), "-V")


def build(simulator: Simulator, sources: Mapping[str, str], *, waves: bool = False) -> list[str]:
    """The command that simulates these files, whose top module is TOP."""
    if simulator == "ghdl":
        run = [*_analysed(sources, TOP), f"--vpi={config.lib_entry('vpi', 'ghdl')}"]
        return [*run, *([f"--vcd={WAVEFORM}"] if waves else [])]

    def make(folder: Path) -> None:
        if simulator == "verilator":
            _build_verilator(folder, verilator.place(folder, sources), waves)
        elif waves:
            _icarus(folder, {**sources, "dump.v": _DUMP}, "-s", TOP, "-s", "fadeloop_dump")
        else:
            _icarus(folder, sources, "-s", TOP)

    built = str(cached(simulator, (version(simulator), waves, *sources.items()), make) / TOP)
    if simulator == "icarus":
        return [_vvp(), "-m", config.lib_entry("vpi", "icarus"), built]
    return [built, *(["--trace"] if waves else [])]


def simulate(command: Sequence[str], module: str, folder: Path) -> str:
    """Run a module's cocotb tests in `folder`, and give the log."""
    program = Path(command[0]).name
    environment = {
        "GPI_USERS": f"{_libpython()};{config.pygpi_entry_point()}",
        "PYGPI_PYTHON_BIN": sys.executable,
        "PYTHONPATH": os.pathsep.join(sys.path),
        "COCOTB_TOPLEVEL": TOP,
        "COCOTB_TEST_MODULES": module,
        "COCOTB_REWRITE_ASSERTION_FILES": "",
        "COCOTB_TRUST_INERTIAL_WRITES": "0" if program == "vvp" else "1",
        "TOPLEVEL_LANG": "vhdl" if program == "ghdl" else "verilog",
    }
    return programs.run(command, folder, environment)


def run_python(module: str, argument: Path, folder: Path) -> str:
    """The same for a bench that is a program of its own."""
    command = [sys.executable, "-S", "-m", module, str(argument)]
    return programs.run(command, folder, {"PYTHONPATH": os.pathsep.join(sys.path)})


def ports(
    simulator: Simulator,
    folder: Path,
    sources: Mapping[str, str],
    top: str,
    parameters: Mapping[str, int],
) -> dict[str, Wire]:
    """Those of any top, found by elaborating it in `folder`."""
    settings = [f"{name}={value:d}" for name, value in parameters.items()]
    if simulator == "ghdl":
        return _entity_ports(
            [*_analysed(sources, top), *(f"-g{each}" for each in settings)], folder
        )
    if simulator == "verilator":
        found = verilator.ports(folder, sources, top, [f"-G{each}" for each in settings])
    else:
        log = _icarus(folder, sources, "-s", top, *(f"-P{top}.{each}" for each in settings))
        if absent := re.search(r"warning: parameter (\w+) not found", log):
            raise InputError(f"{top} has no parameter {absent[1]}")
        scopes = re.split(r"^S_\w+ \.scope ", (folder / TOP).read_text(), flags=re.M)
        scope = next(each for each in scopes if each.startswith(f'module, "{top}" "{top}"'))
        listed = re.findall(r'\.port_info \d+ /(\w+) (\d+) "(.*)"', scope)
        found = {name: (direction.lower(), int(bits)) for direction, bits, name in listed}
    return {name: Wire(*each) for name, each in found.items()}


def _vvp() -> str:
    return programs.find("vvp", "iverilog")


def _ghdl() -> str:
    return programs.find("ghdl", "ghdl")


@cache
def _banner(*command: str) -> str:
    return programs.run(command, Path())


def _libpython() -> str:
    found = find_libpython.find_libpython()
    if found is None:
        raise MissingToolError(
            "cocotb needs Python's shared library (on Debian: apt install libpython3-dev)"
        )
    return found


def _icarus(folder: Path, sources: Mapping[str, str], *options: str) -> str:
    (folder / "commands").write_text("+timescale+1ns/1ps\n")
    standard = "-g2012" if any(name.endswith(".sv") for name in sources) else "-g2005"
    if standard == "-g2012":
        sources = {name: _started_by_an_event(text) for name, text in sources.items()}
    command = [programs.find("iverilog", "iverilog"), standard, "-f", "commands", "-o", TOP]
    return programs.run([*command, *options, *verilator.place(folder, sources)], folder)


def _started_by_an_event(text: str) -> str:
    """In SystemVerilog an initial value is no event, so Yosys's `always @*` would not run at 0.

    https://github.com/amaranth-lang/amaranth/issues/1629
    """
    for name in set(re.findall(r"^ +if \((\\\S+ |\w+)\) begin end$", text, re.M)):
        text = text.replace(f"reg {name} = 0;", f"reg {name}; initial #0 {name} = 0;")
    return text


def _analysed(sources: Mapping[str, str], top: str) -> list[str]:
    """The command that runs that entity. GHDL reads the files again each time, by their paths."""
    kept = cached("vhdl", sources.items(), lambda folder: verilator.place(folder, sources))

    def analyse(folder: Path) -> None:
        programs.run([_ghdl(), "-i", *_VHDL_OPTIONS, *(kept / name for name in sources)], folder)
        programs.run([_ghdl(), "-m", *_VHDL_OPTIONS, top], folder)

    stamps = [(kept / name).stat().st_mtime_ns for name in sources]
    library = cached("ghdl", (version("ghdl"), kept, stamps, top), analyse)
    return [_ghdl(), "-r", *_VHDL_OPTIONS, f"--workdir={library}", top, "--ieee-asserts=disable"]


def _entity_ports(run: list[str], folder: Path) -> dict[str, Wire]:
    """One of GHDL's listings has the directions, one the types, and one the indices."""
    listings = "--disp-tree=port", "--dump-rti", "--disp-signals-map"
    text, wires = programs.run([*run, *listings, "--stop-time=0ns"], folder), {}
    for name, way in re.findall(r"^[+`]-(\w+) \[port (\w+)\]", text, re.M):
        typed = re.search(rf"^ {{1,2}}ghdl_rtik_port, D=1,.*; {name}: (\w*).* := (.)", text, re.M)
        kind, quote = typed.groups() if typed else ("unknown", "")
        indices = [*map(int, re.findall(rf"^\.[^.]+\.{name}\((-?\d+)\):", text, re.M))][::-1]
        direction = {"in": "input", "out": "output", "buffer": "output"}.get(way, way)
        if quote not in ("'", '"') or kind in ("bit", "bit_vector"):
            direction = f"{direction} of type {kind}, not std_logic,"
        wires[name] = Wire(direction, len(indices) or 1, indices)
    return wires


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
        runtime=[*VPI_RUNTIME, *(["verilated_vcd_c"] if waves else [])],
        compile_flags=[f"-DVM_TRACE={waves:d}", f"-DVM_TRACE_VCD={waves:d}"],
        link_flags=[f"-Wl,-rpath,{libraries}", f"-L{libraries}", "-lcocotbvpi_verilator"],
    )
