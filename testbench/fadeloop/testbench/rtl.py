"""The `rtl` back end: the generated Verilog as a receiver, checked word for word."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fadeloop.link.grid.golden import GoldenReceiver
from fadeloop.link.grid.link import GridBlock
from fadeloop.link.system import Block, Reception
from fadeloop.testbench.cache import cache_folder, cached, source_digest
from fadeloop.testbench.designs import whole
from fadeloop.testbench.streaming import Model, build_model
from fadeloop.testbench.verilator import toolchain

_SPARE = 16  # words beyond the golden model's, to catch a design that gives too many


def compiled(golden: GoldenReceiver) -> Path:
    """The receiver's shared library.

    Builds are kept by their logic, which takes seconds to elaborate. So the cache also notes which
    build these settings and this code led to.
    """

    def note(folder: Path) -> None:
        (folder / "library").write_text(str(build_model(whole(golden))))

    settings = golden.link.scenario.model_dump_json(exclude={"run", "description"})
    recipe = golden.estimator, settings, source_digest(), toolchain(), cache_folder()
    library = Path((cached("recipe", recipe, note) / "library").read_text())
    return library if library.exists() else build_model(whole(golden))


class RtlReceiver:
    """Its bits are the Verilog's own. Its saturations are the golden model's for the same input."""

    def __init__(self, golden: GoldenReceiver, library: Path) -> None:
        self._golden, self._model = golden, Model(library, golden.chain)

    def __call__(self, block: Block) -> Reception:
        assert isinstance(block, GridBlock)
        expected, saturations = self._golden.trace(block)
        wanted = {name: len(expected[name]) for name in self._golden.chain.outputs}
        # The hardware begins on a frame that the block's end cuts off, and the model does not.
        cut_off = len(expected.get("aligned", ())) % self._golden.link.frame.samples
        stimulus = self._golden.stimulus(block)
        outputs = self._model.stream(stimulus, wanted, spare=0 if cut_off else _SPARE).outputs
        mismatches = 0
        for name, words in outputs.items():
            both = min(len(words), wanted[name])
            mismatches += abs(len(words) - wanted[name])
            mismatches += int(np.count_nonzero((words[:both] != expected[name][:both]).any(axis=1)))
            outputs[name] = words[:both]
        return replace(self._golden.reception(block, outputs, saturations), mismatches=mismatches)
