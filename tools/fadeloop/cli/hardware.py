"""`fadeloop vectors`, `verilog` and `verify`."""

import json
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fadeloop.cli import console, options
from fadeloop.errors import FadeloopError, InputError, require

if TYPE_CHECKING:
    from fadeloop.systems.config import Scenario
    from fadeloop.systems.modem import Modem

_DEFAULT_PERIODS = 6
_LARGEST_VERILOG = 200_000_000

Estimator = Annotated[
    str | None,
    typer.Option(metavar="A", help="By default hardware.estimator, or else subspace-kalman."),
]
Periods = Annotated[
    int,
    typer.Option(metavar="N", min=2, help="Pilot periods in a test frame. The Verilog takes any."),
]


class Simulator(StrEnum):
    VERILATOR = "verilator"
    ICARUS = "icarus"


def vectors(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: Estimator = None,
    periods: Periods = _DEFAULT_PERIODS,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Write the golden vectors of every block, as $readmemh hex with a JSON manifest.

    Example: fadeloop vectors fbmc-eva --estimator dual-hinf --out vectors
    """
    from fadeloop.report.folder import write
    from fadeloop.testbench.vectors import MANIFEST, to_files

    files = to_files(load_modem(source, assignments, estimator, periods, seed))
    folder = options.output_folder(out, source, "vectors")
    write(folder, files)
    blocks = json.loads(files[MANIFEST])["blocks"]
    if as_json:
        console.print_json({"manifest": str(folder / MANIFEST), "blocks": blocks})
        return
    rows = [
        [[port["file"], f"{port['words']:,}", str(port["bits"])] for port in ports]
        for ports in (block["inputs"] + block["outputs"] for block in blocks)
    ]
    console.print_table(["file", "words", "bits"], rows)
    print(f"\n{folder / MANIFEST} describes them.")


def verilog(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: Estimator = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Write the Verilog of the core, and of its receiver, its transmitter and each block alone.

    The core comes with its C header and a table of its registers.

    Example: fadeloop verilog fbmc-eva --estimator dual-hinf --out rtl
    """
    from fadeloop.hdl.core import CoreDesign, c_header, markdown_table
    from fadeloop.report.folder import write
    from fadeloop.testbench.designs import every_module

    modem = load_modem(source, assignments, estimator)
    designs = every_module(modem)
    folder = options.output_folder(out, source, "verilog")
    files = {f"{design.module}.v": design.verilog for design in designs}
    if isinstance(core := designs[-1], CoreDesign):
        files[f"{core.module}.h"] = c_header(core.registers)
        files["registers.md"] = markdown_table(core.registers)
    write(folder, files)
    warn_if_slow(modem, designs[-1].slowest_block / modem.period_samples)
    paths = [str(folder / name) for name in files]
    if as_json:
        console.print_json({"top": designs[-1].module, "files": paths})
    else:
        print(*paths, sep="\n")


def verify(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: Estimator = None,
    simulator: Annotated[
        Simulator, typer.Option(case_sensitive=False, help="Icarus is slower, and finds X values.")
    ] = Simulator.VERILATOR,
    block: Annotated[
        str | None, typer.Option(metavar="A,B", help="Only these blocks, such as fft,tracker.")
    ] = None,
    edited: Annotated[
        Path | None,
        typer.Option("--verilog", metavar="DIR", help="Check these files instead of new ones."),
    ] = None,
    periods: Periods = _DEFAULT_PERIODS,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Check the Verilog of every block, both chains and the core against the golden vectors.

    cocotb plays received, full-scale and all-zero frames under idle cycles and back-pressure, with
    a reset in mid-stream. A mismatch leaves a waveform, and the exit status is 1. `--block board`
    checks the board wrapper, with unrelated clocks.

    Example: fadeloop verify fbmc-eva --estimator dual-hinf
    """
    from fadeloop.report.folder import prepare, write
    from fadeloop.sim.workers import available_cores
    from fadeloop.testbench.designs import board, every_module
    from fadeloop.testbench.simulators import check_installed
    from fadeloop.testbench.suite import check_modules
    from fadeloop.testbench.vectors import to_files
    from fadeloop.text import read_text

    modem = load_modem(source, assignments, estimator, periods, seed)
    known = {design.name: design for design in every_module(modem)}
    names = list(known) if block is None else [name.strip().lower() for name in block.split(",")]
    if unknown := [name for name in names if name not in (*known, "board")]:
        raise InputError(f"no block is named {unknown[0]!r}; they are {', '.join(known)}, board")
    if "board" in names:
        known["board"] = board(modem)
    designs = [design for name, design in known.items() if name in names]
    check_installed(simulator.value)
    folder = options.output_folder(out, source, "verify")

    with console.progress("Verifying blocks", len(designs)) as advance:
        texts = {
            design.name: read_text(edited / f"{design.module}.v", limit_bytes=_LARGEST_VERILOG)
            if edited
            else design.verilog
            for design in designs
        }
        write(prepare(folder / "vectors"), to_files(modem))
        verdicts = check_modules(
            modem,
            designs,
            verilog=texts,
            vectors=folder / "vectors",
            simulator=simulator.value,
            waveforms=folder,
            jobs=jobs or available_cores(),
            advance=advance,
        )

    if as_json:
        blocks = [asdict(verdict) for verdict in verdicts]
        console.print_json({"estimator": modem.estimator, "simulator": simulator, "blocks": blocks})
    else:
        rows = [[each.name, f"{each.words:,}", f"{each.mismatches:,}"] for each in verdicts]
        console.print_table(["block", "words checked", "mismatches"], [rows])
    failed = [verdict for verdict in verdicts if verdict.mismatches]
    for verdict in failed:
        console.tell(f"{verdict.name}: {verdict.first}; the waveform is {verdict.waveform}")
    if failed:
        raise FadeloopError(f"{len(failed)} of {len(verdicts)} blocks differ from the golden model")


def warn_if_slow(modem: "Modem", clocks_per_sample: float) -> None:
    wanted = modem.clocks_per_sample
    if clocks_per_sample > wanted:
        console.tell(
            f"This design needs about {clocks_per_sample:.3g} clocks a sample, and so misses "
            f"hardware.clocks_per_sample ({wanted:g})."
        )


def load_modem(
    source: str,
    assignments: list[str] | None,
    estimator: str | None,
    periods: int | None = None,
    seed: int | None = None,
) -> "Modem":
    """The scenario's golden receiver, with frames of so many periods if that is given."""
    from fadeloop.systems.grid.config import GridScenario
    from fadeloop.systems.registry import link_of, modem_of

    scenario = options.load(source, assignments, seed=seed)
    if periods is not None and isinstance(scenario, GridScenario):
        most = scenario.waveform.most_symbols // scenario.pilots.every_symbols
        require(periods <= most, "--periods", periods, f"at most {most} in this scenario")
        length = f"waveform.symbols={periods * scenario.pilots.every_symbols}"
        scenario = options.load(source, [*(assignments or ()), length], seed=seed)
    return modem_of(link_of(scenario), chosen(scenario, estimator))


def chosen(scenario: "Scenario", estimator: str | None) -> str:
    """The estimator of the option, or else the scenario's."""
    from fadeloop.systems.grid.config import GridScenario

    if not isinstance(scenario, GridScenario):
        raise InputError("this scenario runs in float only; fbmc-eva and ofdm-eva have hardware")
    return scenario.hardware_estimator if estimator is None else estimator.strip().lower()
