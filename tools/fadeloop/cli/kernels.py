"""`sweep` and `quantize` with `--block`: a kernel's block on its own."""

import math
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fadeloop.cli import console, options
from fadeloop.cli.blocks import own_design, read_stimulus
from fadeloop.errors import InputError, require

if TYPE_CHECKING:
    from fadeloop.sqnr.report import Findings
    from fadeloop.sqnr.search import Bench

Block = Annotated[
    str | None,
    typer.Option(metavar="FILE.py:NAME", help="A block from a kernel, in place of a scenario."),
]
Stimulus = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="For --block: its input as .npy, or its inputs as .npz."),
]
MinSqnr = Annotated[
    float | None,
    typer.Option(metavar="DB", help="For --block: the least SQNR of any output, against float."),
]


def link_options(source: str, *values: object) -> dict[str, object]:
    """Those that both commands have, by their names."""
    names = "--estimator", "--seed", "--jobs", "--scheduler", "--set"
    scenario = None if source == options.DEFAULT_SCENARIO else source
    return {"a scenario": scenario, **dict(zip(names, values, strict=True))}


def wants_block(
    block: str | None,
    stimulus: Path | None,
    min_sqnr_db: float | None,
    for_link: Mapping[str, object],
) -> bool:
    """An option that belongs to the other use is refused."""
    for_block = {"--stimulus": stimulus, "--min-sqnr-db": min_sqnr_db}
    for name, value in (for_block if block is None else for_link).items():
        if value not in (None, []):
            raise InputError(f"{name} {'needs' if block is None else 'does not go with'} --block")
    return block is not None


def sweep(
    block: str,
    stimulus: Path | None,
    min_sqnr_db: float | None,
    words: Sequence[str],
    lengths: Sequence[int],
    out: Path | None,
    as_json: bool,
) -> None:
    from fadeloop.sqnr import search
    from fadeloop.sqnr.report import of_sweep

    with console.progress("Simulating") as advance:
        name, bench = _bench(block, stimulus, min_sqnr_db, advance)
        folder = options.output_folder(out, name, "sweep")
        findings = of_sweep(name, bench, search.sweep(bench, words, lengths), min_sqnr_db)
    _finish(findings, folder, findings.files("sweep"), {}, as_json)


def quantize(
    block: str,
    stimulus: Path | None,
    min_sqnr_db: float | None,
    keep: str | None,
    only: str | None,
    synthesise: bool,
    out: Path | None,
    as_json: bool,
) -> None:
    from fadeloop.sqnr.report import as_python, of_search
    from fadeloop.sqnr.search import search

    if min_sqnr_db is None:
        raise InputError("--block needs a limit, such as --min-sqnr-db 60")
    with console.progress("Searching") as advance:
        name, bench = _bench(block, stimulus, min_sqnr_db, advance)
        folder = options.output_folder(out, name, "quantize")
        source, _, variable = block.rpartition(":")
        if Path(source).resolve() == (result := folder / "block.py").resolve():
            raise InputError(f"{source} would be replaced by the result; give another --out")
        kept = options.kept_formats(keep, only, {"all": list(bench.block.words)})
        found = search(bench, min_sqnr_db, kept, synthesise=synthesise)
    findings = of_search(name, bench, found, min_sqnr_db)
    path = Path(os.path.relpath(Path(source).resolve(), folder.resolve())).as_posix()
    files = findings.files("quantize")
    files[result.name] = as_python(path, variable, found.found, bench.given)
    _finish(findings, folder, files, {"file": str(result)}, as_json)
    if not as_json:
        print(f"Give it to any command as --block {result}:{variable}")


def _bench(
    option: str, stimulus: Path | None, min_sqnr_db: float | None, advance: Callable[[], object]
) -> "tuple[str, Bench]":
    from fadeloop.blocks.kernel import KernelBlock
    from fadeloop.sqnr.search import Bench

    require(math.isfinite(min_sqnr_db or 0), "--min-sqnr-db", min_sqnr_db, "a finite number")
    design = own_design(option)
    if design is None or not isinstance(design.block, KernelBlock):
        raise InputError(
            f"--block is {option!r}; it must be FILE.py:NAME, of a block from `blocks.from_kernel` "
            "or a Fir, Mixer, Cic or Cordic"
        )
    if stimulus is None:
        raise InputError("--block needs --stimulus FILE.npy, with a signal like its real input")
    values = read_stimulus(stimulus)
    try:
        return design.name, Bench(design.block, values, advance)
    except InputError as error:
        raise InputError(f"{stimulus}: {error}") from None


def _finish(
    findings: "Findings",
    folder: Path,
    files: Mapping[str, Any],
    paths: dict[str, str],
    as_json: bool,
) -> None:
    from fadeloop.report.folder import write

    write(folder, files)
    if as_json:
        console.print_json(findings.record | paths | {"report": str(folder / "report.html")})
        return
    for table in findings.tables:
        console.print_table(table.headings, table.groups)
        print(f"{table.caption}\n")
    for verdict in findings.verdicts:
        print(textwrap.fill(verdict, 100))
    print(f"The report is {folder / 'report.html'}.")
