"""Streams of words, the blocks that work on them, and chains of such blocks."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from fadeloop.arrays import Integers
from fadeloop.fixed.format import Format, Saturations

Streams = dict[str, Integers]
"""By name, each (words, fields)."""


class Field(NamedTuple):
    name: str
    bits: int
    signed: bool = True


@dataclass(frozen=True)
class Port:
    """The layout of a stream's word. The first field takes the lowest bits."""

    fields: tuple[Field, ...]
    fraction_bits: int = 0
    """Of the signed fields. Two ports connect only if their binary points agree too."""

    @classmethod
    def complex(cls, format: Format) -> "Port":
        return cls((Field("real", format.bits), Field("imag", format.bits)), format.fraction_bits)

    @classmethod
    def real(cls, format: Format) -> "Port":
        return cls((Field("value", format.bits),), format.fraction_bits)

    @property
    def bits(self) -> int:
        return sum(field.bits for field in self.fields)

    def pack(self, words: Integers) -> NDArray[Any]:
        """(words, fields) to the bit patterns on the wires. Over 64 bits they are Python's."""
        words = words.astype(np.int64 if self.bits <= 64 else object)
        packed = np.zeros(len(words), words.dtype)
        for field, column in zip(self.fields[::-1], words.T[::-1], strict=True):
            packed = packed << field.bits | column & (1 << field.bits) - 1
        return packed.view(np.uint64) if self.bits <= 64 else packed

    def unpack(self, packed: NDArray[np.uint64]) -> Integers:
        rest, columns = packed.view(np.int64), []
        for field in self.fields:
            half = 1 << field.bits >> 1 if field.signed else 0
            columns.append((rest + half & (1 << field.bits) - 1) - half)
            rest = rest >> field.bits
        return np.stack(columns, axis=1)


class Setting(NamedTuple):
    """An unsigned input that the hardware takes at run time, and the value that the model uses."""

    bits: int
    value: int
    description: str
    fraction_bits: int = 0


def frame_length(periods: int) -> dict[str, Setting]:
    """The setting of a block that counts out frames. Its first word after reset begins one."""
    return {"periods": Setting(14, periods, "Pilot periods in a frame. Change it only in reset.")}


class Block(ABC):
    """One step of the receiver or the transmitter. It is called with one whole frame."""

    continuous: ClassVar[bool] = False
    """It knows nothing of frames, and is called once with all that it is to see after reset."""

    @property
    @abstractmethod
    def inputs(self) -> dict[str, Port]: ...

    @property
    @abstractmethod
    def outputs(self) -> dict[str, Port]: ...

    @property
    def settings(self) -> dict[str, Setting]:
        return {}

    @abstractmethod
    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        """The words that leave each output, given those that enter each input."""


Kind = TypeVar("Kind", bound=Block)


class Stage(NamedTuple):
    name: str
    block: Block
    wires: Mapping[str, str]
    """For each of the block's ports, the chain's name for the stream on it."""


@dataclass(frozen=True, eq=False)
class Chain(Block):
    """Blocks and their wiring. The model, the HDL and the test vectors all follow this one list."""

    stages: tuple[Stage, ...]
    frame: tuple[str, int] | None = None
    """A wire and its words in a frame, for a chain that takes any number of frames in one call."""

    def __post_init__(self) -> None:
        made, taken = self._ends("outputs"), self._ends("inputs")
        for wire in made.keys() & taken.keys():
            assert made[wire] == taken[wire], f"the two ends of {wire} differ in format"

    @property
    def inputs(self) -> dict[str, Port]:
        made = self._ends("outputs")
        return {wire: port for wire, port in self._ends("inputs").items() if wire not in made}

    @property
    def outputs(self) -> dict[str, Port]:
        taken = self._ends("inputs")
        return {wire: port for wire, port in self._ends("outputs").items() if wire not in taken}

    @property
    def settings(self) -> dict[str, Setting]:
        """Blocks that name the same setting share it."""
        return {name: each for stage in self.stages for name, each in stage.block.settings.items()}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        every = self.trace(streams, saturations)
        return {wire: every[wire] for wire in self.outputs}

    def trace(self, streams: Streams, saturations: Saturations) -> Streams:
        """Every stream in the chain. A stage whose outputs are given already is passed over."""
        streams = dict(streams)
        for _, block, wires in self.stages:
            if not all(wires[port] in streams for port in block.outputs):
                taken = {port: streams[wires[port]] for port in block.inputs}
                if block.continuous or self.frame is None:
                    made = block(taken, saturations)
                else:
                    wire, words = self.frame
                    frames = len(streams[wire]) // words
                    for port in taken:
                        if wires[port] == wire:  # a frame that was cut off gives nothing
                            taken[port] = taken[port][: frames * words]
                    made = frame_by_frame(block, taken, frames, saturations)
                streams |= {wires[port]: words for port, words in made.items()}
        return streams

    def find(self, kind: type[Kind]) -> Kind:
        return next(stage.block for stage in self.stages if isinstance(stage.block, kind))

    def _ends(self, side: str) -> dict[str, Port]:
        return {
            stage.wires[name]: port
            for stage in self.stages
            for name, port in getattr(stage.block, side).items()
        }


def frame_by_frame(
    block: Block, streams: Streams, frames: int, saturations: Saturations
) -> Streams:
    if frames == 1:
        return block(streams, saturations)
    made = [
        block({port: np.split(words, frames)[i] for port, words in streams.items()}, saturations)
        for i in range(frames)
    ]
    return {
        name: np.concatenate([np.zeros((0, len(port.fields)), np.int64), *(m[name] for m in made)])
        for name, port in block.outputs.items()
    }


@dataclass(frozen=True, eq=False, kw_only=True)
class ComplexBlock(Block):
    """A block with one complex stream in, `i`, and one out, `o`."""

    input: Format
    output: Format

    @property
    def inputs(self) -> dict[str, Port]:
        return {"i": Port.complex(self.input)}

    @property
    def outputs(self) -> dict[str, Port]:
        return {"o": Port.complex(self.output)}

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        return {"o": self.compute(streams["i"], saturations).reshape(-1, 2)}

    @abstractmethod
    def compute(self, words: Integers, saturations: Saturations) -> Integers: ...


def turned(values: Integers, quarter_turns: Integers | int) -> Integers:
    """Complex integers times j to a power, exactly."""
    turns = np.asarray(quarter_turns)[..., None]
    odd = values[..., ::-1] * np.array([-1, 1])
    return np.where(turns & 1, odd, values) * (1 - (turns & 2))
