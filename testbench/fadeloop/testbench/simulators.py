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

from fadeloop.cache import cached
from fadeloop.errors import InputError, MissingToolError
from fadeloop.testbench import programs, verilator, vhdl
from fadeloop.writing import write_file

Simulator = Literal["verilator", "icarus", "ghdl"]
TOP = "fadeloop_bench"
WAVEFORM = "dump.vcd"
VERILOG, VHDL = (".v", ".sv"), (".vhd", ".vhdl")

VPI_RUNTIME = "verilated_vpi", "verilated_dpi"

_VHDL_OPTIONS = "--std=08", "-fsynopsys", "-frelaxed"
_GHDL_RUN_OPTION = re.compile(r"--(assert|ieee-assert|max-stack|stop-|unbuffered|backtrace)|-g\w+=")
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
    has_default: bool = False


def check_installed(simulator: Simulator) -> None:
    version(simulator)
    _libpython()


def version(simulator: Simulator) -> str:
    """Tells apart the builds of different tools."""
    if simulator == "verilator":
        programs.compiler()
        return f"{verilator.toolchain()} {cocotb.__version__} {config.libs_dir}"
    return _banner(_ghdl(), "--version") if simulator == "ghdl" else _banner(_vvp(), "-V")


def build(
    simulator: Simulator,
    sources: Mapping[str, str],
    flags: Sequence[str] = (),
    *,
    waves: bool = False,
) -> list[str]:
    """The command that simulates these files, whose top module is TOP."""
    if simulator == "ghdl":
        run = [*_ghdl_run(sources, TOP, flags), f"--vpi={config.lib_entry('vpi', 'ghdl')}"]
        return [*run, *([f"--vcd={WAVEFORM}"] if waves else [])]

    def make(folder: Path) -> None:
        if simulator == "verilator":
            _build_verilator(folder, verilator.place(folder, sources), flags, waves)
        elif waves:
            _icarus(folder, {**sources, "dump.v": _DUMP}, "-s", TOP, "-s", "fadeloop_dump", *flags)
        else:
            _icarus(folder, sources, "-s", TOP, *flags)

    built = str(cached(simulator, (version(simulator), waves, flags, *sources.items()), make) / TOP)
    plusargs = verilator.plusargs(flags)
    if simulator == "icarus":
        # With -n, $stop ends the run, and does not wait for a command.
        return [_vvp(), "-n", "-m", config.lib_entry("vpi", "icarus"), built, *plusargs]
    return [built, *(["--trace"] if waves else []), *plusargs]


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
    parameters: Mapping[str, str],
    flags: Sequence[str],
) -> tuple[dict[str, Wire], str]:
    """Those of any top, found by elaborating it in `folder`, and the compiler's log."""
    settings = [f"{name}={value}" for name, value in parameters.items()]
    if simulator == "ghdl":
        wires = _entity_ports(_ghdl_run(sources, top, flags), folder)
        for name in vhdl.inputs_with_defaults(sources[home_of(sources, top)], top):
            wires[name] = wires[name]._replace(has_default=True)
        return wires, (_analysed(sources, top, flags) / "log").read_text()
    if simulator == "verilator":
        found, log = verilator.ports(folder, sources, top, [*(f"-G{s}" for s in settings), *flags])
    else:
        log = _icarus(folder, sources, "-s", top, *(f"-P{top}.{s}" for s in settings), *flags)
        if absent := re.search(rf"warning: parameter (\w+) not found in {top}\.$", log, re.M):
            raise InputError(f"{top} has no parameter {absent[1]}")
        scopes = re.split(r"^S_\w+ \.scope ", (folder / TOP).read_text(), flags=re.M)
        scope = next(each for each in scopes if each.startswith(f'module, "{top}" "{top}"'))
        listed = re.findall(r'\.port_info \d+ /(\w+) (\d+) "(.*)"', scope)
        found = {name: (direction.lower(), int(bits)) for direction, bits, name in listed}
    return {name: Wire(*each) for name, each in found.items()}, log


def home_of(sources: Mapping[str, str], entity: str) -> str:
    """The name of the file that declares it."""
    declared = re.compile(rf"^(?:(?!--).)*\bentity\s+{entity}\s+is\b", re.I | re.M)
    return next(name for name in reversed([*sources]) if declared.search(sources[name]))


def library_of(name: str) -> str:
    """The copy of a VHDL file has its library's name before its hash."""
    found = re.match(r"(\w+)\.[0-9a-f]{12}-", name)
    return found[1] if found else "work"


def vhdl_as_verilog(sources: Mapping[str, str], top: str, flags: Sequence[str]) -> str:
    """By GHDL's synthesis, for a model that Verilator compiles."""
    folder = _analysed(sources, top, flags)
    options = *_ghdl_options(sources, top, flags), f"--workdir={folder}", f"-P{folder}"
    command = _ghdl(), "--synth", *options, "--out=verilog", top
    return programs.run(command, folder, with_messages=False)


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
    write_file(folder / "commands", "+timescale+1ns/1ps\n")
    standard = "-g2012" if any(name.endswith(".sv") for name in sources) else "-g2005"
    if standard == "-g2012":
        sources = {name: _started_by_an_event(text) for name, text in sources.items()}
    command = [programs.find("iverilog", "iverilog"), standard, "-f", "commands", "-o", TOP]
    files = verilator.place(folder, sources)
    return programs.run([*command, *verilator.compiler_flags(options), *files], folder)


def _started_by_an_event(text: str) -> str:
    """In SystemVerilog an initial value is no event, so Yosys's `always @*` would not run at 0.

    https://github.com/amaranth-lang/amaranth/issues/1629
    """
    for name in set(re.findall(r"^ +if \((\\\S+ |\w+)\) begin end$", text, re.M)):
        text = text.replace(f"reg {name} = 0;", f"reg {name}; initial #0 {name} = 0;")
    return text


def _ghdl_options(sources: Mapping[str, str], top: str, flags: Sequence[str]) -> list[str]:
    own = (each for each in flags if not _GHDL_RUN_OPTION.match(each))
    return [*_VHDL_OPTIONS, *own, f"--work={library_of(home_of(sources, top))}"]


def _analysed(sources: Mapping[str, str], top: str, flags: Sequence[str]) -> Path:
    """The folder of the libraries. GHDL reads the files again each time, by their paths."""
    kept = cached("vhdl", sources.items(), lambda folder: verilator.place(folder, sources))
    options = _ghdl_options(sources, top, flags)

    def analyse(folder: Path) -> None:
        for library in dict.fromkeys(map(library_of, sources)):
            files = [kept / name for name in sources if library_of(name) == library]
            programs.run([_ghdl(), "-i", *options, f"--work={library}", *files], folder)
        write_file(folder / "log", programs.run([_ghdl(), "-m", *options, top], folder))

    stamps = [(kept / name).stat().st_mtime_ns for name in sources]
    return cached("libraries", (version("ghdl"), kept, stamps, top, options), analyse)


def _ghdl_run(sources: Mapping[str, str], top: str, flags: Sequence[str]) -> list[str]:
    folder = _analysed(sources, top, flags)
    options = *_ghdl_options(sources, top, flags), f"--workdir={folder}", f"-P{folder}"
    own = filter(_GHDL_RUN_OPTION.match, flags)
    return [_ghdl(), "-r", *options, top, "--ieee-asserts=disable", *own]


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


def _build_verilator(folder: Path, sources: list[Path], flags: Sequence[str], waves: bool) -> None:
    # Only the top's wires are opened to cocotb, which leaves Verilator free to optimise the rest.
    public = folder / "public.vlt"
    write_file(public, f'`verilator_config\npublic_flat_rw -module "{TOP}" -var "*"\n')
    libraries = config.libs_dir
    verilator.build(
        folder,
        top=TOP,
        sources=[public, *sources],
        harness=config.share_dir / "lib" / "verilator" / "verilator.cpp",
        output=TOP,
        options=["--vpi", *(["--trace"] if waves else []), *flags],
        runtime=[*VPI_RUNTIME, *(["verilated_vcd_c"] if waves else [])],
        compile_flags=["-DVM_TRACE=1", "-DVM_TRACE_VCD=1"] if waves else [],
        link_flags=[f"-Wl,-rpath,{libraries}", f"-L{libraries}", "-lcocotbvpi_verilator"],
    )
