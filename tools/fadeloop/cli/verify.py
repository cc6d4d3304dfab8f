"""`fadeloop verify`."""

import re
from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from fadeloop.cli import console, options, own_hdl, verdict
from fadeloop.cli.blocks import Blocks, read_stimulus
from fadeloop.cli.subject import DEFAULT_PERIODS, Estimator, Periods, Subject, load_subject
from fadeloop.errors import FadeloopError, InputError, require

if TYPE_CHECKING:
    from fadeloop.hdl.verilog import Design, VerilogModule
    from fadeloop.testbench.report import Report
    from fadeloop.testbench.scoreboard import Tolerance
    from fadeloop.testbench.vectors import Vectors


class Simulator(StrEnum):
    VERILATOR = "verilator"
    ICARUS = "icarus"
    GHDL = "ghdl"


# Lists with commas. If one is given twice both count, or a check would silently be of less.
_Blocks = Annotated[list[str] | None, get_args(Blocks)[1]]
_VALUES = r"(?is).*\.np[yz]"


def verify(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: Estimator = None,
    simulator: Annotated[
        Simulator | None,
        typer.Option(
            case_sensitive=False,
            help="By default verilator, or ghdl for VHDL. Icarus is slower, and finds X values.",
        ),
    ] = None,
    blocks_named: _Blocks = None,
    edited: Annotated[
        Path | None,
        typer.Option("--verilog", metavar="DIR", help="Check these files instead of new ones."),
    ] = None,
    sources: own_hdl.Sources = None,
    top: own_hdl.Top = None,
    ports: own_hdl.Ports = None,
    parameters: own_hdl.Parameters = None,
    include: own_hdl.Include = None,
    define: own_hdl.Define = None,
    flags: own_hdl.Flags = None,
    latency: own_hdl.Latency = None,
    clocks_per_sample: own_hdl.ClocksPerSample = None,
    flush: own_hdl.Flush = None,
    order: own_hdl.Order = None,
    tolerance: Annotated[
        list[str] | None,
        typer.Option(
            metavar="N", help="LSBs by which a value may differ, by default 0; or FIELD=N,..."
        ),
    ] = None,
    min_sqnr_db: Annotated[
        float | None,
        typer.Option(
            metavar="DB", help="In its place, each frame's least ratio of signal to error."
        ),
    ] = None,
    stimuli_named: Annotated[
        list[str] | None,
        typer.Option(
            "--stimulus",
            metavar="A,B",
            help="Some of random, zero, full-scale, variations and registers; or your own values, "
            "in a .npy file or in a .npz file with an array for each argument.",
        ),
    ] = None,
    quick: Annotated[
        bool,
        typer.Option("--quick", help="As for several blocks: no register trials and no coverage."),
    ] = False,
    reset_clocks: Annotated[int, typer.Option(metavar="N", min=1, help="A reset's length.")] = 1,
    patience: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="The idle clocks that mean a hang.")
    ] = None,
    uri: Annotated[
        str | None,
        typer.Option(metavar="U", help="Check the block in this radio's FPGA, not in a simulator."),
    ] = None,
    periods: Periods = DEFAULT_PERIODS,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Check the generated Verilog, or your own HDL for one block, against the golden vectors.

    The bench plays received, full-scale and all-zero frames under idle cycles and back-pressure,
    with a reset in mid-stream. A mismatch leaves a waveform, and the exit status is 1.
    The output folder also gets the vectors and junit.xml.
    `--block board` checks the board wrapper, with unrelated clocks. With --uri the same frames go
    through the block that `pluto build --block` put into a radio.

    Example: fadeloop verify fbmc-eva --block fft --sources top.v,fft.v --ports axis
    """
    from fadeloop.hdl.header import check_made_for
    from fadeloop.hdl.verilog import block_designs
    from fadeloop.processes import available_cores
    from fadeloop.report.folder import prepare, write
    from fadeloop.testbench.criteria import Criterion
    from fadeloop.testbench.designs import kept_verilog
    from fadeloop.testbench.plans import STIMULI, stimuli
    from fadeloop.testbench.project import Project
    from fadeloop.testbench.report import junit
    from fadeloop.testbench.sources import LARGEST_FILE
    from fadeloop.testbench.suite import check_modules, compiling_runtime
    from fadeloop.testbench.vectors import to_files
    from fadeloop.testbench.verification import Verification, own_dut, simulator_for
    from fadeloop.testbench.wrappers import Dut
    from fadeloop.text import read_text

    block = _added_up("--block", blocks_named, alone=r".*:.*")
    stimulus = _added_up("--stimulus", stimuli_named, alone=_VALUES)
    criterion = Criterion(
        _tolerance(_added_up("--tolerance", tolerance, alone=r"-?\d+") or "0"), min_sqnr_db
    )
    values = Path(stimulus) if stimulus and re.fullmatch(_VALUES, stimulus) else None
    kinds = stimuli(stimulus) if stimulus is not None and not values else STIMULI
    project = Project.if_given(
        sources=sources,
        top=top,
        ports=own_hdl.joined(ports),
        parameters=own_hdl.joined(parameters),
        include=include,
        define=define,
        flags=flags,
        latency=latency,
        clocks_per_sample=clocks_per_sample,
        flush=flush,
        order=order and order.value,
    )
    subject = load_subject(block, source, assignments, estimator, periods, seed)
    modules = subject.modules(block)
    designs = block_designs(modules)
    if subject.modem and subject.modem.has_tester and len(designs) < len(modules):
        raise InputError(
            "hardware.bert is true, and a tester's core is checked by `fadeloop bert --backend "
            "rtl`; leave the setting out here, or name a --block"
        )
    is_one_block = len(modules) == len(designs) == 1
    if uri is not None:
        if simulator or edited or project:
            raise InputError("with --uri the radio's own bitstream runs; give no simulator or HDL")
        if stimulus or min_sqnr_db is not None:
            raise InputError("--stimulus and --min-sqnr-db are for a simulator, and not for --uri")
        require(designs, "--block", block, "a block; `fadeloop pluto prbs` tests a radio's core")
    if project and (edited or not is_one_block):
        raise InputError("--sources is for one block, which --block must name, and not --verilog")
    if values and not is_one_block:
        raise InputError("a file of values is for one block, which --block must name")
    folder = options.output_folder(out, subject.name, "verify")

    def text(module: "VerilogModule", generated: "dict[VerilogModule, str]") -> str:
        if not edited:
            return generated.get(module) or module.verilog
        found = read_text(path := edited / f"{module.module}.v", limit_bytes=LARGEST_FILE)
        # With a tolerance, other arithmetic is the point.
        if criterion.is_exact and (warning := check_made_for(module, found, path)):
            console.tell(warning)
        return found

    def simulate() -> "tuple[list[Report], dict[str, Any]]":
        wanted, generated = simulator and simulator.value, {}
        if project:
            dut, chosen = own_dut(designs[0], project, wanted)
        else:
            chosen = simulator_for(None, wanted)
        if subject.modem and not (edited or project):
            with (
                compiling_runtime(chosen, modules),
                console.progress("Writing Verilog", len(modules)) as count,
            ):
                texts = kept_verilog(subject.modem, modules, count)
            generated = dict(zip(modules, texts, strict=True))
        with console.progress("Verifying blocks", len(modules)) as advance:
            blocks = Verification(
                duts=[
                    dut if project else Dut.generated(each, text(each, generated))
                    for each in designs
                ],
                vectors=_vectors_of(values, designs[0]) if values else subject.vectors(),
                simulator=chosen,
                waveforms=folder,
                thorough=is_one_block and not quick,
                seed=subject.seed,
                criterion=criterion,
                kinds=kinds,
                reset_clocks=reset_clocks,
                patience=patience,
            )
            tops = {each: text(each, generated) for each in modules if each not in designs}
            write(prepare(folder / "vectors"), to_files(blocks.vectors, subject.modem))
            workers = jobs or available_cores()
            reports = check_modules(blocks, subject.modem, tops, jobs=workers, advance=advance)
        return reports, {"simulator": chosen}

    try:
        reports, record = (
            simulate() if uri is None else _on_a_radio(subject, designs, uri, criterion.tolerance)
        )
    except FadeloopError as error:  # or an earlier run's verdict would stand for this one
        write(folder, {"junit.xml": junit([], str(error))})
        raise
    write(folder, {"junit.xml": junit(reports)})
    verdict.show(
        reports, {"estimator": subject.modem and subject.modem.estimator} | record, as_json
    )
    if failed := sum(not each.passed for each in reports):
        raise FadeloopError(f"{failed} of {len(reports)} blocks differ from the golden model")


def _added_up(option: str, given: list[str] | None, *, alone: str) -> str | None:
    """A value that matches `alone` is no part of a list, and then the last one holds."""
    if given and len(set(given)) > 1 and any(re.fullmatch(alone, each) for each in given):
        console.tell(f"{option} is given more than once, and only {given[-1]} counts")
        return given[-1]
    return own_hdl.joined(given)


def _on_a_radio(
    subject: Subject, designs: "list[Design]", uri: str, tolerance: "Tolerance"
) -> "tuple[list[Report], dict[str, Any]]":
    """Whichever of the designs it holds."""
    from fadeloop.radio import block
    from fadeloop.radio.device import Device
    from fadeloop.testbench.designs import all_designs

    with closing(Device(uri)) as device:
        others = all_designs(subject.modem) if subject.modem else []
        held = block.held_block(device, designs, others)
        console.tell(f"Playing the vectors of {held.design.name} through {device.description}")
        report, notes = block.verify(device, held, subject.vectors()[held.design.name], tolerance)
    for note in notes:
        console.tell(note)
    return [report], {"simulator": None, "radio": device.description}


def _vectors_of(path: Path, design: "Design") -> "dict[str, Vectors]":
    from fadeloop.testbench.vectors import golden_vectors

    values = read_stimulus(path)
    try:
        return {design.name: golden_vectors(design.block, stimulus=values)}
    except TypeError as error:
        raise InputError(f"{path} does not have the arguments of {design.name}: {error}") from None


def _tolerance(text: str) -> "Tolerance":
    if re.fullmatch(r"-?\d+", text):
        return int(text)
    items = [re.fullmatch(r"\s*([\w.]+)=(-?\d+)\s*", each) for each in text.split(",")]
    require(not text or all(items), "--tolerance", text, "like NAME=1,OTHER=2, in whole numbers")
    return {each[1]: int(each[2]) for each in items if each}
