"""The share of seeded single faults in the library's Verilog that `testbench.verify` catches.

`make mutation-score` runs it. Give the names of blocks to run only those.
"""

import random
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from fadeloop import blocks
from fadeloop.errors import FadeloopError
from fadeloop.fixed import Format
from fadeloop.hdl.verilog import Design
from fadeloop.testbench import golden_vectors
from fadeloop.testbench.verification import Verification
from fadeloop.testbench.wrappers import Dut

from . import mutation

FAULTS_A_BLOCK = 40
CAUGHT, MISSED = "caught", "missed"
_OTHER_SEEDS = range(1000, 1040)
_PATIENCE = 1000

_Q = Format("sample", bits=12, integer_bits=2)
_FORMATS = {"input": _Q, "output": _Q}
BLOCKS = {
    "fir": lambda: blocks.Fir(
        [0.1, -0.3, 0.8, 0.6, 0.2], loadable=True, clocks_per_sample=2, **_FORMATS
    ),
    "mixer": lambda: blocks.Mixer(0.013, phase_bits=20, address_bits=8, **_FORMATS),
    "cic": lambda: blocks.Cic(5, 3, **_FORMATS),
    "cordic": lambda: blocks.Cordic(iterations=10, **_FORMATS),
    "fft": lambda: blocks.Fft(size=16, **_FORMATS),
}


def fates(name: str, count: int, folder: Path) -> Iterator[tuple[str, str]]:
    """Of that block's first faults: what became of each, and where it is."""
    design = Design(name, BLOCKS[name]())
    vectors = golden_vectors(design.block)
    others = [golden_vectors(design.block, seed=seed).frames for seed in _OTHER_SEEDS]

    def passes(verilog: str) -> bool:
        """What `verify` does, less the waveform and the long wait for a design that has hung."""
        bench = Verification(
            duts=[Dut.generated(design, verilog)],
            vectors={name: vectors},
            simulator="icarus",
            waveforms=folder,
            traces=False,
            patience=_PATIENCE,
        )
        return bench.run()[0].passed

    if not passes(design.verilog):
        raise FadeloopError(f"the {name} fails with no fault in it")
    drawn = mutation.faults(design.verilog, FAULTS_A_BLOCK, random.Random(name))
    for number, fault in enumerate(drawn[:count]):
        verilog, fate = fault.plant(design.verilog), CAUGHT
        if passes(verilog):
            (scratch := folder / f"{name}-{number}").mkdir()
            proof = mutation.equivalence(design, verilog, scratch, any_settings=True)
            fate = "proved equivalent" if proof == "proved" else MISSED
            if proof == "undecided":
                clock = mutation.first_difference(
                    design, verilog, others, scratch, any_settings=True
                )
                fate = f"the same for {mutation.SOAK_CLOCKS:,} clocks" if clock is None else MISSED
        yield fate, f"{name} {number}, {fault.kind}, {fault.place(design.verilog)}"


def main(names: list[str]) -> None:
    counts = Counter[str]()
    with tempfile.TemporaryDirectory() as folder:
        for name in names or BLOCKS:
            for fate, place in fates(name, FAULTS_A_BLOCK, Path(folder)):
                counts[fate] += 1
                print(f"{fate}: {place}", flush=True)
    print(", ".join(f"{count} {fate}" for fate, count in counts.most_common()))
    share = counts[CAUGHT] / (counts[CAUGHT] + counts[MISSED])
    print(f"Of the faults that change behaviour, {share:.1%} are caught.")


if __name__ == "__main__":
    main(sys.argv[1:])
