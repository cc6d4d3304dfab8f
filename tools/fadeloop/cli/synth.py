"""`fadeloop synth`."""

import json
from contextlib import closing
from dataclasses import asdict, astuple
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fadeloop.cli import blocks, console, hardware, options
from fadeloop.cli.pluto.build import BoardName, Trim
from fadeloop.cli.pluto.fit import HEADINGS, misfit
from fadeloop.cli.subject import load_subject
from fadeloop.errors import FadeloopError, InputError, require
from fadeloop.firmware.boards import DEFAULT_BOARD, ROUTING_MARGIN, Amounts, Board, find_board

if TYPE_CHECKING:
    from fadeloop.hdl.verilog import Design, VerilogModule
    from fadeloop.synthesis.xilinx import Estimate
    from fadeloop.systems.modem import Modem

_BASIS = "Open-tool estimates, not Vivado results"
_WRAPPERS = ("core", "datapath", "block")
_CHAINS = ("receiver", "transmitter", "channel")


def synth(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: hardware.Estimator = None,
    block: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="One block, such as fft; or your own, as FILE.py:NAME."),
    ] = None,
    board: BoardName = DEFAULT_BOARD,
    trim: Trim = None,
    route: Annotated[
        bool, typer.Option("--route", help="Also place and route on an ECP5, which takes minutes.")
    ] = False,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Estimate the size and speed of the core, or of one block, with Yosys.

    The figures are open-tool estimates, not Vivado results. The core is counted with its board
    wrapper. If it does not fit beside the base design of `pluto build`, the exit status is 1.
    A recent Yosys on the PATH is used. FADELOOP_YOSYS names another: its path, or `packaged`.

    Example: fadeloop synth fbmc-eva --estimator subspace-hinf --board pluto
    """
    from fadeloop.hdl.verilog import Design
    from fadeloop.report.folder import write
    from fadeloop.synthesis import ecp5, tools, xilinx
    from fadeloop.testbench import designs

    target = find_board(board)
    trim = target.trims(trim)
    yosys = tools.yosys()
    used = [yosys, tools.nextpnr()] if route else [yosys]
    record: dict[str, Any] = {
        "basis": _BASIS,
        "tools": {tool.name: tool.version for tool in used},
        "tool_builds": {tool.name: tool.build for tool in used},
    }
    subject = load_subject(block, source, assignments, estimator)
    design: VerilogModule = subject.own
    if subject.modem:
        modem = subject.modem
        record["estimator"] = modem.estimator
        if block is None and not modem.has_core:
            design = designs.whole(modem)
        elif block is None:
            design = core = designs.core(modem)
        else:
            design, *more = blocks.selected(designs.every_module(modem), block)
            require(not more, "--block", block, "one block, since each is synthesised alone")
    folder = options.output_folder(out, subject.name, "synth")

    shipped = design
    if block is None and not modem.has_core:
        shipped = designs.shipped(modem)
    elif block is None:
        with console.progress("Measuring the throughput in simulation"):
            record |= _pace(modem, core)
        hardware.warn_if_slow(modem, record["clocks_per_sample"])
        shipped = _shipped(core)
    with console.progress(f"Synthesising {shipped.module} for the 7 series, with {yosys}"):
        estimate = xilinx.synthesise(shipped.verilog, shipped.module, opened=_WRAPPERS + _CHAINS)
    record |= {"top": shipped.module, **_figures(estimate)}
    if block is not None and isinstance(design, Design) and not design.core:
        record["stated"] = design.stated
    needed = Amounts(*astuple(estimate.total))
    if block is None:
        record |= _fit(target, trim, needed)
    if route:
        with console.progress("Placing and routing on an ECP5"):
            routed = ecp5.route(design.verilog, design.module)
        record["ecp5"] = {"part": ecp5.PART, **asdict(routed), "mhz": routed.fmax_mhz}

    write(folder, estimate.reports | {"synth.json": json.dumps(record, indent=1) + "\n"})
    if as_json:
        console.print_json(record)
    else:
        _print(record, " and ".join(map(str, used)))
        print(f"The figures and Yosys's reports are in {folder}")
    if block is None and not record["fits"]:
        raise FadeloopError(
            misfit(target, trim, needed, "the core" if modem.has_core else "the receiver")
        )


def _pace(modem: "Modem", core: "Design") -> dict[str, float]:
    from fadeloop.testbench.tester import SimulatedTester
    from fadeloop.testbench.throughput import clocks_per_sample

    if not modem.has_tester:
        return {"clocks_per_sample": clocks_per_sample(modem, core)}
    with closing(SimulatedTester(core.part)) as simulated:
        return simulated.pace()._asdict()


def _shipped(core: "Design") -> "VerilogModule":
    from fadeloop.hdl.ad936x import BoardDesign

    try:
        return BoardDesign(core)
    except InputError as error:
        console.tell(f"This is the core alone, since `pluto build` would refuse it: {error}")
        return core


def _figures(estimate: "Estimate") -> dict[str, Any]:
    from fadeloop.synthesis.netlist import Resources

    parts: dict[str, Resources] = {}
    for path, resources in estimate.blocks.items():
        name = _unwrapped(path) or "top level"
        parts[name] = parts.get(name, Resources()) + resources
    return asdict(estimate.total) | {
        "route_through_lut": estimate.route_through_lut,
        "logic_delay_ns": estimate.logic_delay_ns,
        "path_from": _unwrapped(estimate.path_from),
        "path_to": _unwrapped(estimate.path_to),
        "blocks": [{"name": name, **asdict(resources)} for name, resources in parts.items()],
    }


def _unwrapped(path: str) -> str:
    return ".".join(name for name in path.split(".") if name not in _WRAPPERS)


def _fit(board: Board, trim: bool, needed: Amounts) -> dict[str, Any]:
    room = [
        {
            "beside": base.name,
            **board.free(base)._asdict(),
            "lacks": board.lacks(base, needed),
            "basis": base.basis,
        }
        for base in board.base_designs.values()
    ]
    base = board.base_design(trim)
    return {
        "board": board.name,
        "part": board.device,
        "trim": trim,
        "base_design": base.name,
        "routing_margin": ROUTING_MARGIN,
        "fits": not board.lacks(base, needed),
        "room": room,
    }


def _print(record: dict[str, Any], tools: str) -> None:
    def row(name: str, amounts: dict[str, Any]) -> list[str]:
        return [name, *(f"{amounts[key]:,}".removesuffix(".0") for key in HEADINGS)]

    estimator = f" with {record['estimator']}" if "estimator" in record else ""
    print(f"{record['top']}{estimator}. {_BASIS}.\nBy {tools}.\n")
    sections = [
        [row(block["name"], block) for block in record["blocks"]],
        [row("total", record)],
        [row(f"free beside {room['beside']}", room) for room in record.get("room", ())],
    ]
    console.print_table(["block", *HEADINGS.values()], list(filter(None, sections)))
    print(f"\nOf the LUTs, {record['route_through_lut']:,} only feed a carry chain.")
    where = "from {path_from} to {path_to}".format_map
    print(f"Logic delay: {record['logic_delay_ns']:.2f} ns without routing, {where(record)}")
    if routed := record.get("ecp5"):
        print(f"Routed on an {routed['part']}: {routed['fmax_mhz']} MHz")
        print(f"Its critical path is {where(routed)}")
    if stated := record.get("stated"):
        print(*blocks.stated_lines(stated), sep="\n")
    if "clocks_per_sample" in record:
        print(f"Throughput: {record['clocks_per_sample']:.2f} clocks a sample, in simulation")
    if rate := record.get("bits_per_second"):
        print(
            f"So at 100 MHz it would test {rate / 1e6:.1f} Mb/s, and see 100 errors at a BER of "
            f"1e-9 in {1e11 / rate / 3600:.1f} hours. That is derived, and not from a board."
        )
    if record.get("fits"):
        (room,) = (each for each in record["room"] if each["beside"] == record["base_design"])
        print(
            f"It fits the {record['part']} beside {room['beside']}, with {ROUTING_MARGIN:.0%} of "
            f"the LUTs and flip-flops kept for routing.\nThat design's size is {room['basis']}."
        )
