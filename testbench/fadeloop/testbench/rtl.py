"""The `rtl` back end: the generated Verilog as a receiver, checked word for word."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fadeloop.link.grid.golden import GoldenReceiver
from fadeloop.link.grid.link import GridBlock
from fadeloop.link.system import Block, Reception
from fadeloop.testbench.streaming import Model


class RtlReceiver:
    """Its bits are the Verilog's own. Its saturations are the golden model's for the same input."""

    def __init__(self, golden: GoldenReceiver, library: Path) -> None:
        self._golden, self._model = golden, Model(library, golden.chain)

    def __call__(self, block: Block) -> Reception:
        assert isinstance(block, GridBlock)
        streams, saturations = self._golden.trace(block)
        expected = streams["decisions"]
        got = self._model.stream(streams, {"decisions": len(expected)}).outputs["decisions"]
        missing = len(expected) - len(got)
        wrong = int(np.count_nonzero((got != expected[: len(got)]).any(axis=1)))
        reception = self._golden.reception(np.pad(got, ((0, missing), (0, 0))), saturations)
        return replace(reception, mismatches=wrong + missing)
