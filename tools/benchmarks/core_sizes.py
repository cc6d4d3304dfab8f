"""The size of the `fbmc-eva` core against its rate, as the manual's table and figure."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

from fadeloop.cli.hardware import load_modem
from fadeloop.hdl.core import Core
from fadeloop.hdl.lib.cost import Cost

RATES = 3.25, 6.5, 13, 26
ESTIMATED_RATES = 3.25, 4.5, 6.5, 9, 13, 18, 26, 52
FIGURE = Path(__file__).parents[2] / "docs" / "core-sizes.svg"
_COLUMNS = {
    "clocks_per_sample": "{:.2f}",
    "dsp": "{}",
    "lut": "{:,}",
    "ff": "{:,}",
    "bram36": "{:g}",
    "logic_delay_ns": "{:.2f}",
}


def synthesised(clocks: float) -> dict[str, Any]:
    """What `fadeloop synth` gives. It takes minutes, unless its cache has that design."""
    with tempfile.TemporaryDirectory() as folder:
        options = f"--set=hardware.clocks_per_sample={clocks}", "--json", f"--out={folder}"
        command = str(Path(sys.executable).with_name("fadeloop")), "synth", "fbmc-eva", *options
        record: dict[str, Any] = json.loads(subprocess.check_output(command))
        return record


def estimated(clocks: float) -> dict[str, Any]:
    """By the cost model, which leaves out the board wrapper."""
    modem = load_modem("fbmc-eva", [f"hardware.clocks_per_sample={clocks}"], None)
    return sum(Core(modem).costs.values(), Cost()).figures


def draw(records: list[dict[str, Any]], estimates: list[dict[str, Any]]) -> None:
    plt.rcParams["svg.fonttype"], plt.rcParams["svg.hashsalt"] = "none", "fadeloop"
    figure, panels = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    for axes, (key, label) in zip(panels, [("dsp", "DSP48s"), ("lut", "LUTs")], strict=True):
        counts = [record[key] for record in records]
        modelled = [estimate[key] for estimate in estimates]
        axes.plot(ESTIMATED_RATES, modelled, ".-", color="#0072b2", label="cost model, core alone")
        axes.plot(RATES, counts, "o", color="#d55e00", label="Yosys, with the board wrapper")
        for clocks, count in zip(RATES, counts, strict=True):
            axes.annotate(
                f"{count:,}", (clocks, count), (0, 6), textcoords="offset points", ha="center"
            )
        axes.set(xscale="log", xlabel="clocks a sample", ylabel=label, ylim=(0, 1.2 * max(counts)))
        axes.set_xticks(ESTIMATED_RATES[::2], [f"{each:g}" for each in ESTIMATED_RATES[::2]])
        axes.margins(x=0.1)
        axes.minorticks_off()
    panels[1].legend(loc="lower left")
    figure.savefig(FIGURE, metadata={"Date": None})


def main() -> None:
    records = [synthesised(clocks) for clocks in RATES]
    for clocks, record in zip(RATES, records, strict=True):
        cells = [form.format(record[key]) for key, form in _COLUMNS.items()]
        print(f"| {clocks:g} | {100 / clocks:.3g} | {' | '.join(cells)} |")
    print(f"By {records[0]['tools']}")
    draw(records, [estimated(clocks) for clocks in ESTIMATED_RATES])


if __name__ == "__main__":
    main()
