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
        outputs = self._model.stream(self._golden.stimulus(block), wanted).outputs
        mismatches = 0
        for name, words in outputs.items():
            mismatches += wanted[name] - len(words)
            mismatches += int(np.count_nonzero((words != expected[name][: len(words)]).any(axis=1)))
        return replace(self._golden.reception(block, outputs, saturations), mismatches=mismatches)
