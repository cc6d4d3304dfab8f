"""`fadeloop vectors` and `verilog`, and what other commands share with them."""

import json
from typing import Annotated

import typer

from fadeloop.cli import console, options
from fadeloop.cli.blocks import Blocks, selected, stated_lines
from fadeloop.cli.subject import (
    DEFAULT_PERIODS,
    Estimator,
    Periods,
    chosen_modem,
    load_modem,
    load_subject,
    warn_if_slow,
)
from fadeloop.cli.verify import verify

__all__ = [
    "Estimator",
    "chosen_modem",
    "load_modem",
    "vectors",
    "verify",
    "verilog",
    "warn_if_slow",
]


def vectors(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: Estimator = None,
    block: Blocks = None,
    periods: Periods = DEFAULT_PERIODS,
    seed: options.Seed = None,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Write the golden vectors of every block, as $readmemh hex with a JSON manifest.

    Example: fadeloop vectors fbmc-eva --estimator dual-hinf --out vectors
    """
    from fadeloop.report.folder import write
    from fadeloop.testbench.designs import all_designs
    from fadeloop.testbench.vectors import MANIFEST, to_files

    subject = load_subject(block, source, assignments, estimator, periods, seed)
    designs = selected(all_designs(subject.modem), block) if subject.modem else [subject.own]
    with console.progress("Making the vectors"):
        made, names = subject.vectors(), [design.name for design in designs]
        files = to_files({n: made[n] for n in made if block is None or n in names}, subject.modem)
    folder = options.output_folder(out, subject.name, "vectors")
    write(folder, files)
    blocks = json.loads(files[MANIFEST])["blocks"]
    if as_json:
        console.print_json({"manifest": str(folder / MANIFEST), "blocks": blocks})
        return
    rows = [
        [[port["file"], f"{port['words']:,}", str(port["bits"])] for port in ports]
        for ports in (block["inputs"] + block["outputs"] for block in blocks)
    ]
    console.print_table(["file", "beats", "bits"], rows)
    print(f"\n{folder / MANIFEST} describes them.")


def verilog(
    source: options.Source = options.DEFAULT_SCENARIO,
    estimator: Estimator = None,
    block: Blocks = None,
    package: Annotated[
        bool,
        typer.Option(
            "--package", help="Add vectors, self-checking test benches, run.sh and a README."
        ),
    ] = False,
    assignments: options.Assignments = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Write the Verilog of the core, and of its receiver, its transmitter and each block alone.

    The core comes with its C header and a table of its registers. With --package the folder is
    all that a colleague needs: its run.sh checks each block with Icarus alone.

    Example: fadeloop verilog fbmc-eva --estimator dual-hinf --out rtl
    """
    from fadeloop.hdl.core import c_header, markdown_table
    from fadeloop.hdl.verilog import Design, block_designs, verilog_of
    from fadeloop.report.folder import write
    from fadeloop.testbench.package import SCRIPT, package_files

    subject = load_subject(block, source, assignments, estimator)
    designs = subject.modules(block)
    folder = options.output_folder(out, subject.name, "verilog")
    with console.progress("Writing Verilog", len(designs)) as count:
        texts = verilog_of(designs, count)
    files = {f"{each.module}.v": text for each, text in zip(designs, texts, strict=True)}
    for core in (each for each in designs if isinstance(each, Design) and each.core):
        files[f"{core.module}.h"] = c_header(core.part.registers)
        files["registers.md"] = markdown_table(core.part.registers)
    if package:
        # Short frames, as for `verify`. Their length is a register, so the logic is the same.
        short = (
            load_subject(block, source, assignments, estimator, DEFAULT_PERIODS)
            if subject.modem
            else subject
        )
        blocks = block_designs(designs)
        with console.progress("Making the vectors"):
            files |= package_files(blocks, short.vectors(), short.modem, [*files])
    write(folder, files)
    if package:
        (folder / SCRIPT).chmod(0o755)
    if modem := subject.modem:
        warn_if_slow(modem)
    paths = [str(folder / name) for name in files]
    stated = {"stated": subject.own.stated} if subject.own else {}
    if as_json:
        console.print_json({"top": designs[-1].module, "files": paths} | stated)
        return
    print(*paths, sep="\n")
    for line in stated_lines(stated["stated"]) if stated else ():
        console.tell(line)
