"""The `rtl` back end: the generated Verilog as a receiver, checked word for word."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.errors import FadeloopError
from fadeloop.link.grid.continuous import GoldenStream, Heard
from fadeloop.link.grid.golden import GoldenReceiver
from fadeloop.link.grid.link import GridBlock
from fadeloop.link.system import Block, Reception, Run
from fadeloop.testbench.cache import cache_folder, cached, source_digest
from fadeloop.testbench.designs import whole
from fadeloop.testbench.streaming import Feed, Model, build_model
from fadeloop.testbench.verilator import toolchain

_SPARE = 16  # words beyond the golden model's, to catch a design that gives too many


def compiled(golden: GoldenReceiver) -> Path:
    """The receiver's shared library.

    Builds are kept by their logic, which takes seconds to elaborate. So the cache also notes which
    build these settings and this code led to.
    """

    def note(folder: Path) -> None:
        (folder / "library").write_text(str(build_model(whole(golden))))

    scenario = golden.link.scenario
    settings = scenario.model_copy(update={"run": Run(), "description": ""}).identity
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
            mismatches += _differences(words[:both], expected[name][:both])
            outputs[name] = words[:both]
        return replace(self._golden.reception(block, outputs, saturations), mismatches=mismatches)


class RtlStream:
    """The same on a stream of any length. `feed` is that of a running `Model` of the receiver."""

    def __init__(self, golden: GoldenReceiver, feed: Feed) -> None:
        self._golden, self._feed = GoldenStream(golden), feed
        self.gate = self._golden.gate
        # The hardware is up to a frame ahead of the model, which waits for a frame's end.
        self._ahead = {
            name: np.zeros((0, len(port.fields)), np.int64)
            for name, port in golden.chain.outputs.items()
        }
        self._most_ahead = golden.link.frame.bits + _SPARE

    def push(self, codes: Integers) -> list[Heard]:
        """The frames that these (samples, 2) converter codes complete."""
        frames, ahead = self._golden.words(codes), self._ahead
        due = {name: sum(len(words[name]) for _, words, _ in frames) for name in ahead}
        wanted = {name: max(due[name] - len(ahead[name]), 0) for name in ahead}
        streamed = self._feed({"samples": codes}, wanted, self._most_ahead)
        for name, words in streamed.outputs.items():
            ahead[name] = np.concatenate([ahead[name], words])
            if streamed.refused or not 0 <= len(ahead[name]) - due[name] < self._most_ahead:
                raise FadeloopError(
                    "the Verilog fell out of step with the golden model; run `fadeloop verify`"
                )
        heard = []
        for position, expected, saturations in frames:
            outputs = {}
            for name, words in expected.items():
                outputs[name], ahead[name] = np.split(ahead[name], [len(words)])
            mismatches = sum(_differences(outputs[name], expected[name]) for name in outputs)
            detection, reception = self._golden.heard(position, outputs, saturations)
            heard.append(Heard(detection, replace(reception, mismatches=mismatches)))
        return heard


def _differences(words: Integers, expected: Integers) -> int:
    return int(np.count_nonzero((words != expected).any(axis=1)))
