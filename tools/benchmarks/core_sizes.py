"""The size of the `fbmc-eva` core against its rate, as the manual's table and figure."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

RATES = 3.25, 8.5, 26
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


def draw(records: list[dict[str, Any]]) -> None:
    plt.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "fadeloop"}
    figure, panels = plt.subplots(1, 2, figsize=(7.5, 2.8), layout="constrained")
    for axes, (key, label) in zip(panels, [("dsp", "DSP48s"), ("lut", "LUTs")], strict=True):
        counts = [record[key] for record in records]
        axes.plot(RATES, counts, "o-", color="#0072b2")
        for clocks, count in zip(RATES, counts, strict=True):
            place = {"xytext": (0, 6), "textcoords": "offset points", "ha": "center"}
            axes.annotate(f"{count:,}", (clocks, count), **place)
        axes.set(xscale="log", xlabel="clocks a sample", ylabel=label, ylim=(0, 1.2 * max(counts)))
        axes.set_xticks(RATES, [f"{clocks:g}" for clocks in RATES])
        axes.margins(x=0.12)
        axes.minorticks_off()
    figure.savefig(FIGURE, metadata={"Date": None})


def main() -> None:
    records = [synthesised(clocks) for clocks in RATES]
    for clocks, record in zip(RATES, records, strict=True):
        cells = [form.format(record[key]) for key, form in _COLUMNS.items()]
        print(f"| {clocks:g} | {100 / clocks:.3g} | {' | '.join(cells)} |")
    draw(records)


if __name__ == "__main__":
    main()
