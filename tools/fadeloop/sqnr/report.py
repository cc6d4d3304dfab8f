"""What `sweep` and `quantize` say of a kernel's block: tables, records and files."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple
from typing import Any, NamedTuple

from fadeloop.hdl.lib.savings import RESOURCES, in_words, saved, unbeaten
from fadeloop.report.figures import Figure, Series
from fadeloop.report.files import figure_files
from fadeloop.report.pages import render
from fadeloop.report.rows import to_csv
from fadeloop.sqnr.search import Bench, Design, Search

RECORD_FORMAT = 1
_BASIS = (
    "SQNR is from simulation on the stimulus. Sizes are the cost model's, unless Yosys is named."
)
_COST = ["SQNR, dB", "overflows", "LUT", "DSP48", "BRAM36"]
_COLUMNS = "words", "bits", "sqnr_db", "saturations", "lut", "dsp", "bram36"
_FOLDING = """_registers = {{name: each.value for name, each in _given.registers.items()}}
_given = dataclasses.replace(_given, clocks_per_sample={clocks}).with_registers(_registers)
"""

Curves = Mapping[str, Mapping[int, Design | None]]


class Table(NamedTuple):
    caption: str
    headings: list[str]
    groups: list[list[list[str]]]


class Findings(NamedTuple):
    record: dict[str, Any]
    tables: list[Table]
    verdicts: list[str]
    figures: dict[str, Figure]

    def files(self, name: str) -> dict[str, str | bytes]:
        page = render(
            "kernel.html",
            title=f"Word lengths of {self.record['block']}",
            verdicts=self.verdicts,
            figures=self.figures.values(),
            tables=self.tables,
        )
        files: dict[str, str | bytes] = {"report.html": page, **figure_files(self.figures)}
        if "points" in self.record:
            files[f"{name}.csv"] = to_csv(_COLUMNS, self.record["points"])
        return files | {f"{name}.json": json.dumps(self.record, indent=1) + "\n"}


def of_sweep(name: str, bench: Bench, curves: Curves, min_sqnr_db: float | None) -> Findings:
    points: list[dict[str, Any]] = [
        {"words": word, "bits": bits} | _figures(design)
        for word, curve in curves.items()
        for bits, design in curve.items()
        if design
    ]
    rows = [
        [[word, str(bits), *_cells(design)] for bits, design in curve.items()]
        for word, curve in curves.items()
    ]
    table = Table("Each length, with the other formats as given.", ["words", "bits", *_COST], rows)
    record, verdicts = _record(name, bench, min_sqnr_db), _about(bench, bench.given)
    record["points"] = points
    if min_sqnr_db is not None:
        record["shortest"] = {word: _shortest(each, min_sqnr_db) for word, each in curves.items()}
        found = ", ".join(f"{word} {bits or 'none'}" for word, bits in record["shortest"].items())
        verdicts.append(f"The shortest lengths from which {min_sqnr_db:g} dB holds: {found}.")

    def figure(key: str, title: str, label: str) -> Figure:
        series = []
        for word in curves:
            own = [each for each in points if each["words"] == word and each[key] is not None]
            series.append(Series(label=word, x=[x["bits"] for x in own], y=[x[key] for x in own]))
        return Figure(title=title, x_label="word length, bits", y_label=label, series=series)

    figures = {
        "sqnr": figure("sqnr_db", "SQNR against word length", "SQNR, dB"),
        "luts": figure("lut", "LUTs against word length", "LUTs, by the cost model"),
    }
    return Findings(record, [_ranges(bench), table], verdicts, figures)


def of_search(name: str, bench: Bench, search: Search, min_sqnr_db: float) -> Findings:
    designs = {"given": bench.given, "uniform": search.uniform, "found": search.found}
    formats = [
        [
            word,
            *(f"{x.formats[word].bits} ({x.formats[word].integer_bits})" for x in designs.values()),
            search.kept.get(word, "no"),
        ]
        for word in bench.block.words
    ]
    tables = [
        _ranges(bench),
        Table("Bits, and the integer bits among them.", ["format", *designs, "kept"], [formats]),
        Table(
            "`uniform` cuts every format to the shortest one length that holds.",
            ["design", *_COST],
            [[[label, *_cells(each)] for label, each in designs.items()]],
        ),
    ]
    found, uniform = search.found, search.uniform
    record = _record(name, bench, min_sqnr_db) | _figures(found)
    record["saved"], record["yosys"] = saved(found.size, uniform.size), None
    if found.synthesised and uniform.synthesised:
        counts = {"found": found.synthesised.figures, "uniform": uniform.synthesised.figures}
        rows = [[label, *(f"{n:,g}" for n in each.values())] for label, each in counts.items()]
        tables.append(Table("By Yosys, for the 7 series.", ["design", *RESOURCES.values()], [rows]))
        record["yosys"] = counts
    front = unbeaten(bench.designs, lambda each: (*astuple(each.cost), each.noise))
    record["pareto"] = [_figures(each) | {"formats": _formats(each)} for each in front]
    record |= {"formats": _formats(search.found), "kept": list(search.kept)}
    record["uniform"] = _figures(search.uniform) | {"formats": _formats(search.uniform)}
    basis = "Yosys" if found.synthesised else "the cost model"
    verdicts = [
        f"By {basis}, it saves {in_words(found.size, uniform.size)} against the uniform design.",
        *_about(bench, found),
        f"The design that was found has {_decibels(search.found.sqnr_db)} dB on this stimulus. "
        "A larger signal may overflow it, and a smaller one has less SQNR.",
    ]
    if (clocks := found.clocks_per_sample) != bench.block.clocks_per_sample:
        verdicts.append(f"It is smaller at {clocks} clocks a sample, which is faster than given.")
    tried = [each for each in bench.designs if math.isfinite(each.sqnr_db)]

    def marks(label: str, own: Sequence[Design], style: Any) -> Series:
        x, y = [each.cost.lut for each in own], [each.sqnr_db for each in own]
        return Series(label=label, x=x, y=y, style=style)

    figure = Figure(
        title="The designs that were tried",
        x_label="LUTs, by the cost model",
        y_label="SQNR, dB",
        series=[
            marks("tried", tried, "cloud"),
            marks("uniform", [search.uniform], "squares"),
            marks("found", [search.found], "rings"),
        ],
    )
    return Findings(record, tables, verdicts, {"designs": figure})


def as_python(path: str, name: str, design: Design, given: Design) -> str:
    """A file that every command takes as the block. `path` leads from it to the user's own."""
    formats = "".join(f"    {word!r}: {each!r},\n" for word, each in design.formats.items())
    folding = ""
    if (clocks := design.clocks_per_sample) != given.clocks_per_sample:
        folding = _FOLDING.format(clocks=clocks)
    return f'''"""{name}, with the word lengths that `fadeloop quantize` found."""

import dataclasses
import runpy
import sys
from pathlib import Path

from fadeloop.blocks import Block
from fadeloop.fixed import Format

formats = {{
{formats}}}

_source = Path(__file__).parent / {path!r}
sys.path.append(str(_source.parent))
_given = runpy.run_path(str(_source))[{name!r}]
_given = _given if isinstance(_given, Block) else _given()
{folding}{name} = _given.with_formats(formats)
'''


def _about(bench: Bench, design: Design) -> list[str]:
    lines = [design.architecture, _BASIS]
    if design.drifts:
        lines.append("Its error grows along the stimulus, so a longer run may have less SQNR.")
    if overflows := bench.given.saturations:
        counts = ", ".join(f"{count:,} in {word}" for word, count in overflows.items())
        lines.append(f"As it was given, the block overflows on this stimulus: {counts}.")
    return lines


def _shortest(curve: Mapping[int, Design | None], min_sqnr_db: float) -> int | None:
    """A lucky length below one that fails does not count."""
    shortest = None
    for bits, design in sorted(curve.items(), reverse=True):
        if design and design.sqnr_db < min_sqnr_db:
            break
        shortest = bits if design else shortest
    return shortest


def _record(name: str, bench: Bench, min_sqnr_db: float | None) -> dict[str, Any]:
    keys = "least", "greatest", "integer_bits_needed", "saturations", "sqnr_db"
    return {
        "format": RECORD_FORMAT,
        "block": name,
        "basis": _BASIS,
        "clocks_per_sample": bench.block.clocks_per_sample,
        "min_sqnr_db": min_sqnr_db,
        "given": _figures(bench.given) | {"formats": _formats(bench.given)},
        "ranges": {
            word: {key: getattr(each, key) for key in keys} for word, each in bench.ranges.items()
        },
    }


def _ranges(bench: Bench) -> Table:
    rows = [
        [
            word,
            f"{each.format.bits} ({each.format.integer_bits})",
            f"{each.least:.4g}",
            f"{each.greatest:.4g}",
            str(each.integer_bits_needed),
            f"{each.saturations:,}",
            _decibels(math.inf if each.sqnr_db is None else each.sqnr_db),
        ]
        for word, each in bench.ranges.items()
    ]
    headings = ["format", "bits (integer)", "least", "greatest", "needs", "overflows", "SQNR, dB"]
    return Table("Ranges as given. `needs` is the integer bits that hold them.", headings, [rows])


def _figures(design: Design) -> dict[str, Any]:
    """An SQNR of null means no error at all."""
    return {
        "sqnr_db": design.sqnr_db if math.isfinite(design.sqnr_db) else None,
        "saturations": sum(design.saturations.values()),
        "clocks_per_sample": design.clocks_per_sample,
        "drifts": design.drifts,
        "architecture": design.architecture,
        **asdict(design.cost),
        "lut": round(design.cost.lut),
    }


def _formats(design: Design) -> dict[str, Any]:
    return {word: asdict(each) for word, each in design.formats.items()}


def _cells(design: Design | None) -> list[str]:
    if design is None:
        return ["cannot be built", *["-"] * (len(_COST) - 1)]
    figures = _figures(design)
    return [_decibels(design.sqnr_db), *(f"{figures[key]:,g}" for key in _COLUMNS[3:])]


def _decibels(ratio: float) -> str:
    return f"{ratio:.1f}" if math.isfinite(ratio) else "exact"
