"""Golden vectors: what enters and leaves a block, and the files that hold it."""

import json
import os
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from fadeloop.blocks.block import Block, Evaluation, require_count
from fadeloop.blocks.chain import Chain
from fadeloop.blocks.ports import Port, Streams, checked
from fadeloop.errors import InputError, require
from fadeloop.hdl.base import component
from fadeloop.hdl.verilog import default_name
from fadeloop.scenario.printing import to_table
from fadeloop.systems.modem import Modem
from fadeloop.testbench.frames import Frames, block_frames, golden_frames, kind_of, only
from fadeloop.writing import write_file

VECTORS_FORMAT = 1
MANIFEST = "vectors.json"
GIVEN = "given"


@dataclass(frozen=True, eq=False)
class Vectors:
    """One block's frames. They follow a reset and one another, with no reset between."""

    block: Block
    frames: Frames
    """For each frame's name, the (beats, fields) raw integers on each port."""
    registers: Mapping[str, int]
    """The value to hold on each run-time input."""
    first_frame_saturates: bool
    given_saturations: bool = False
    """Of the user's own stimulus: the model overflowed, and not only an input's rounding."""

    @classmethod
    def of(cls, block: Block, frames: Frames) -> "Vectors":
        first, saturations = next(iter(frames.values())), Counter[str]()
        block({port: first[port] for port in block.inputs}, saturations)
        registers = {name: each.value for name, each in block.registers.items()}
        return cls(block, frames, registers, saturations.total() > 0)

    @property
    def is_given(self) -> bool:
        """It is the user's own stimulus."""
        return GIVEN in self.frames

    @property
    def inputs(self) -> Streams:
        """The raw integers on each input, with all the frames joined."""
        return self._joined(self.block.inputs)

    @property
    def outputs(self) -> Streams:
        """The raw integers on each output, with all the frames joined."""
        return self._joined(self.block.outputs)

    @cached_property
    def saturates(self) -> bool:
        """Whether the model overflows in any frame but a variation."""
        frames = [each for name, each in self.frames.items() if kind_of(name) != "variations"]
        given = [{port: frame[port] for port in self.block.inputs} for frame in frames]
        if not given:
            return False
        if self.is_given:
            return self.given_saturations
        if self.block.continuous or isinstance(self.block, Chain):
            given = [{port: np.concatenate([each[port] for each in given]) for port in given[0]}]
        saturations = Counter[str]()
        for streams in reversed(given):  # the full-scale frame is the likeliest, and the last
            self.block(streams, saturations)
            if saturations.total():
                return True
        return False

    def only(self, kinds: Collection[str]) -> "Vectors":
        frames = only(self.block, self.frames, kinds)
        if not frames:
            raise InputError(f"the block has no {' or '.join(kinds)} frame to play; add `random`")
        return Vectors.of(self.block, frames)

    def save(self, folder: str | os.PathLike[str], *, name: str | None = None) -> Path:
        """Write `name`.PORT.hex for `$readmemh` to `folder`. Returns the manifest's path."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        for file, text in to_files({name or default_name(self.block): self}).items():
            write_file(Path(folder, file), text)
        return Path(folder, MANIFEST)

    def hex_files(self, name: str) -> dict[str, str]:
        ports, files = self.block.inputs | self.block.outputs, {}
        for port, beats in self._joined(ports).items():
            packed, digits = ports[port].pack(beats).tolist(), -(-ports[port].bits // 4)
            files[f"{name}.{port}.hex"] = "".join(f"{each:0{digits}x}\n" for each in packed)
        return files

    def manifest(self, name: str) -> dict[str, Any]:
        """Its entry in vectors.json."""
        block = self.block

        def described(port: str, form: Port) -> dict[str, Any]:
            counts = [len(frame[port]) for frame in self.frames.values()]
            return {
                "port": port,
                "description": form.description,
                "file": f"{name}.{port}.hex",
                "words": sum(counts),
                "frame_words": counts,
                "bits": form.bits,
                "fields": [each._asdict() for each in form.fields],
                "fraction_bits": form.fraction_bits,
            }

        return {
            "name": name,
            "parameters": block.parameters,
            "gain": block.gain,
            "latency": component(block).latency if has_hardware(block) else None,
            "frames": list(self.frames),
            "first_frame_saturates": self.first_frame_saturates,
            "settings": dict(self.registers),
            "registers": {
                key: each._asdict() | {"value": self.registers[key]}
                for key, each in block.registers.items()
            },
            "inputs": [described(*each) for each in block.inputs.items()],
            "outputs": [described(*each) for each in block.outputs.items()],
        }

    def _joined(self, ports: Mapping[str, Port]) -> Streams:
        return {p: np.concatenate([frame[p] for frame in self.frames.values()]) for p in ports}


def golden_vectors(block: Block, *, stimulus: Any = None, seed: int = 1) -> Vectors:
    """Make a block's test vectors.

    They are two random frames, one of zeros, one at full scale, and any that reach the block's
    corner cases.

    Args:
        block: The block.
        stimulus: Your own input in place of those frames. It is the argument of `block.run`, a dict
            of its arguments, or what `block.evaluate` returned.
        seed: The seed of the random frames.
    """
    require(isinstance(block, Block), "the block", block, "an instance of `fadeloop.blocks.Block`")
    require(block.inputs and block.outputs, "the block", block, "one with an input and an output")
    require_count("seed", seed, 0)
    if stimulus is None:
        vectors = Vectors.of(block, block_frames(block, np.random.default_rng(seed)))
    else:
        if isinstance(stimulus, Mapping):
            stimulus = block.evaluate(**stimulus)
        elif not isinstance(stimulus, Evaluation):
            stimulus = block.evaluate(stimulus)
        frame = checked("the stimulus", block.inputs, stimulus.inputs)
        frame |= checked("its response", block.outputs, stimulus.outputs)
        counts = stimulus.saturations
        inside = any(count for name, count in counts.items() if name not in block.inputs)
        vectors = Vectors(block, {GIVEN: frame}, stimulus.registers, any(counts.values()), inside)
    if not any(map(len, vectors.outputs.values())):
        raise InputError("the block gives nothing to check; give it a longer stimulus")
    return vectors


def modem_vectors(modem: Modem) -> dict[str, Vectors]:
    return {name: Vectors.of(*each) for name, each in golden_frames(modem).items()}


def to_files(vectors: Mapping[str, Vectors], modem: Modem | None = None) -> dict[str, str]:
    """A hex file for each port of each block, and the manifest that describes them."""
    manifest = {
        "format": VECTORS_FORMAT,
        "fadeloop": version("fadeloop"),
        "estimator": modem and modem.estimator,
        "blocks": [each.manifest(name) for name, each in vectors.items()],
        "settings": modem and to_table(modem.link.scenario),
    }
    files = {f: text for name, each in vectors.items() for f, text in each.hex_files(name).items()}
    return files | {MANIFEST: json.dumps(manifest, indent=1, default=np.generic.item) + "\n"}


def has_hardware(block: Block) -> bool:
    """A block needs no component to check HDL that was written by hand."""
    try:
        return component(block).clocks_per_period >= 0  # which asks each part of a chain
    except InputError:
        return False
