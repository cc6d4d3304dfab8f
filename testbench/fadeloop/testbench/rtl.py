"""The `rtl` back end: the generated Verilog as a receiver, checked beat for beat."""

import dataclasses
import sys
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.cache import cache_folder, cached, folder_for, mark_used
from fadeloop.errors import FadeloopError
from fadeloop.systems.link import Reception, Trial
from fadeloop.systems.modem import SPARE_BEATS, FoundFrame, Modem, differences
from fadeloop.testbench.cache import recipe_of
from fadeloop.testbench.project import Project
from fadeloop.testbench.streaming import Feed, Model, build_model
from fadeloop.testbench.verilator import toolchain
from fadeloop.writing import write_file


def compiled(modem: Modem, replace: Mapping[str, Any] = {}, beside: Sequence[Modem] = ()) -> Path:
    """The receiver's shared library, with the user's own HDL for the blocks in `replace`.

    Builds are kept by their logic, which takes seconds to elaborate. So the cache also notes which
    build these settings and this code led to, and then not even Amaranth is imported.
    The modems `beside` it are of the same link, and will also be compiled.
    """
    own = {}
    if replace:
        from fadeloop.testbench.replacement import read_replacements

        projects = {name: Project.of(each) for name, each in replace.items()}
        own = read_replacements(modem.receiver, projects)
        for warning in (warning for dut in own.values() for warning in dut.warnings):
            print(warning, file=sys.stderr)

    def build() -> Path:
        from fadeloop.hdl.linking import share_equal_stages
        from fadeloop.testbench.designs import whole
        from fadeloop.testbench.replacement import with_replacements

        if own:
            return build_model(*with_replacements(as_replaced(modem, own), own))
        share_equal_stages([each.receiver for each in beside])
        return build_model(whole(modem))

    def note(folder: Path) -> None:
        write_file(folder / "library", str(build()))

    files = {name: (each.sources, each.project) for name, each in own.items()}
    library = Path((cached("recipe", _recipe(modem, files), note) / "library").read_text())
    return library if mark_used(library.parent) and library.exists() else build()


def is_compiled(modem: Modem) -> bool:
    """Whether these settings and this code have been through `compiled`."""
    return folder_for("recipe", _recipe(modem, {})).exists()


def _recipe(modem: Modem, own_files: Mapping[str, object]) -> tuple[object, ...]:
    return *recipe_of(modem), own_files, toolchain(), cache_folder()


def as_replaced(modem: Modem, blocks: Collection[str]) -> Modem:
    """With the user's HDL for those blocks, the channel estimate is the hardware's own."""
    return modem.showing_estimate() if blocks and "receiver" not in blocks else modem


class RtlReceiver:
    """Its bits are the Verilog's own. Its saturations are the golden model's for the same input."""

    def __init__(self, modem: Modem, library: Path) -> None:
        self._modem, self._model = modem, Model(library, modem.receiver)

    def __call__(self, trial: Trial) -> Reception:
        with self._model.running(patient=False) as feed:
            return self._modem.in_the_loop(trial, lambda *request: feed(*request).outputs)


class RtlStream:
    """The same on a stream of any length. `feed` is that of a running `Model` of the receiver."""

    def __init__(self, modem: Modem, feed: Feed) -> None:
        self._modem, self._feed = modem.continuous(), feed
        self.gate = self._modem.gate
        # The hardware is up to a frame ahead of the model, which waits for a frame's end.
        self._ahead = {
            name: np.zeros((0, len(port.fields)), np.int64)
            for name, port in modem.receiver.outputs.items()
        }
        self._most_ahead = modem.link.bits_per_block + SPARE_BEATS

    def push(self, samples: Integers) -> list[FoundFrame]:
        """The frames that these (samples, 2) ADC samples complete."""
        frames, ahead = self._modem.outputs(samples), self._ahead
        due = {name: sum(len(beats[name]) for _, beats, _ in frames) for name in ahead}
        wanted = {name: max(due[name] - len(ahead[name]), 0) for name in ahead}
        streamed = self._feed({"samples": samples}, wanted, self._most_ahead)
        for name, beats in streamed.outputs.items():
            ahead[name] = np.concatenate([ahead[name], beats])
            if streamed.refused or not 0 <= len(ahead[name]) - due[name] < self._most_ahead:
                raise FadeloopError(
                    "the Verilog fell out of step with the golden model; run `fadeloop verify`"
                )
        heard = []
        for position, expected, saturations in frames:
            outputs = {}
            for name, beats in expected.items():
                outputs[name], ahead[name] = np.split(ahead[name], [len(beats)])
            mismatches = sum(differences(outputs[name], expected[name]) for name in outputs)
            detection, reception = self._modem.frame(position, outputs, saturations)
            reception = dataclasses.replace(reception, mismatches=mismatches)
            heard.append(FoundFrame(detection, reception))
        return heard
