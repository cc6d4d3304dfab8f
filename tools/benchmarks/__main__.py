"""Measure fadeloop beside its peers, print a table, and write bench.json."""

import argparse
import json
import platform
import re
import sys
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, NamedTuple

from matplotlib.ticker import EngFormatter
from threadpoolctl import threadpool_limits

from benchmarks import bank, decoding, golden, link, rtl, scaling, viterbi
from benchmarks.measuring import MissingPeerError, Result
from fadeloop.cli import console
from fadeloop.errors import FadeloopError, MissingToolError
from fadeloop.processes import available_cores
from fadeloop.report import folder

BENCH_FORMAT = 1


class Benchmark(NamedTuple):
    measure: Callable[[], Result]
    group: Literal["ratios", "scaling"]
    bound: Literal[">=", "<="]
    target: float

    def is_met_by(self, ratio: float) -> bool:
        return ratio >= self.target if self.bound == ">=" else ratio <= self.target


BENCHMARKS = {
    "golden_vs_apytypes": Benchmark(golden.measure, "ratios", ">=", 40),
    "bank_vs_liquid": Benchmark(bank.measure, "ratios", ">=", 1),
    "link_vs_sionna": Benchmark(link.measure, "ratios", ">=", 20),
    "viterbi_vs_libfec": Benchmark(viterbi.measure, "ratios", ">=", 1),
    "rtl_vs_verilator": Benchmark(rtl.measure, "ratios", ">=", 0.85),
    "decode_vs_receiver": Benchmark(decoding.measure, "ratios", ">=", 0.4),
    "two_workers_vs_one": Benchmark(scaling.two_workers, "scaling", ">=", 1.7),
    "tenfold_bits_time": Benchmark(scaling.longer_run_time, "scaling", "<=", 11),
    "tenfold_bits_memory": Benchmark(scaling.longer_run_memory, "scaling", "<=", 1.2),
}


def main(arguments: list[str] | None = None) -> int:
    """Gives 1 if a measurement failed. A missed target may be the machine's doing, and gives 0."""
    parser = argparse.ArgumentParser(prog="tools/benchmarks", description=__doc__)
    known = ", ".join(BENCHMARKS)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {known}; left out, all")
    parser.add_argument("--out", type=Path, default=Path("out"), metavar="DIR")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in BENCHMARKS]:
        parser.error(f"no benchmark is named {unknown[0]!r}; they are {known}")
    try:
        folder.prepare(options.out)
    except FadeloopError as error:
        parser.error(str(error))

    with threadpool_limits(1):
        figures = {name: _run(name) for name in dict.fromkeys(options.names or BENCHMARKS)}
    record: dict[str, Any] = {"format": BENCH_FORMAT, "fadeloop": version("fadeloop")}
    record |= {"machine": _machine(), "ratios": {}, "scaling": {}, "figures": figures}
    for name, figure in figures.items():
        record[BENCHMARKS[name].group][name] = figure["ratio"]
    folder.write(options.out, {"bench.json": json.dumps(record, indent=1) + "\n"})
    _print(figures)
    console.tell(f"Wrote {options.out / 'bench.json'}")
    return int(any(figure["status"] == "failed" for figure in figures.values()))


def _run(name: str) -> dict[str, Any]:
    console.tell(f"Measuring {name}")
    benchmark = BENCHMARKS[name]
    figure = {"target": f"{benchmark.bound} {benchmark.target:g}", "ratio": None}
    try:
        result = benchmark.measure()
    except (MissingPeerError, MissingToolError) as error:
        return figure | {"status": "missing", "reason": str(error)}
    except FadeloopError as error:
        return figure | {"status": "failed", "reason": str(error)}
    status = "met" if benchmark.is_met_by(result.ratio) else "missed"
    return figure | {"status": status, "ratio": result.ratio} | vars(result)


def _print(figures: dict[str, dict[str, Any]]) -> None:
    rows = []
    for name, figure in figures.items():
        numbers = ["-"] * 3
        if figure["ratio"] is not None:
            in_units = EngFormatter(figure["unit"], places=1)
            numbers = [
                in_units(figure["ours"]),
                in_units(figure["theirs"]),
                f"{figure['ratio']:.2f}",
            ]
        rows.append([name, *numbers, figure["target"], figure["status"]])
    console.print_table(["benchmark", "ours", "against", "ratio", "target", "status"], [rows])
    for name, figure in figures.items():
        if "reason" in figure:
            print(f"{name}: {figure['reason']}")


def _machine() -> dict[str, object]:
    cpuinfo = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    return {
        "processor": models[0] if models else platform.processor(),
        "cores": available_cores(),
        "system": platform.platform(),
        "python": platform.python_version(),
        **{package: version(package) for package in ("numpy", "scipy", "numba", "verilator")},
    }


if __name__ == "__main__":
    sys.exit(main())
