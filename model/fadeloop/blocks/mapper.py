"""From symbol indices to a frame's resource grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fadeloop.arrays import Integers, Real
from fadeloop.blocks.block import Block
from fadeloop.blocks.ports import Field, Port, Register, Streams, frame_length
from fadeloop.fixed.format import Format, Saturations
from fadeloop.waveforms.frame import Frame
from fadeloop.waveforms.qam import Qam

EMPTY, DATA, PILOT = range(3)
"""What a subcarrier is for. A pilot's subcarrier has data too, outside the reserved rows."""


@dataclass(frozen=True)
class Alphabet:
    """Short codes for the few values that a resource element's axis can take.

    0 is an empty one, 2 and 3 are a pilot of +1 and -1, and data has its top bit set.
    """

    qam: Qam

    @property
    def bits(self) -> int:
        return max(self.qam.bits_per_axis, 2) + 1

    @property
    def first_label(self) -> int:
        return 1 << self.bits - 1

    @property
    def first_pilot(self) -> int:
        return 2

    @property
    def port(self) -> Port:
        """The two axes of one subcarrier in one symbol. FBMC sends them half a symbol apart."""
        return Port(
            tuple(Field(name, self.bits, signed=False) for name in ("real", "imag")),
            description="From the lowest subcarrier: 0 is empty, 2 and 3 a pilot, the rest data.",
        )

    @cached_property
    def values(self) -> Real:
        """By code. Those that the mapper never gives are zero."""
        labels = np.arange(self.qam.levels)
        bits = labels[:, None] >> np.arange(self.qam.bits_per_axis)[::-1] & 1
        values = np.zeros(1 << self.bits)
        values[self.first_pilot + np.arange(2)] = 1, -1
        values[self.first_label + labels] = self.qam.map_axis(bits.astype(np.uint8).ravel())
        return values


def subcarrier_roles(frame: Frame) -> Integers:
    """Of all M subcarriers, from the lowest frequency upward."""
    roles, layout = np.full(frame.subcarriers, EMPTY), frame.layout
    roles[layout.carriers + frame.subcarriers // 2] = np.where(layout.is_pilot, PILOT, DATA)
    return roles


@dataclass(frozen=True, eq=False, kw_only=True)
class Mapper(Block):
    """Places data and pilots, and gives M pairs of codes a symbol, from the lowest frequency up.

    That order puts DC in the middle, so every odd output of the FFT comes out negated.
    """

    frame: Frame

    @property
    def alphabet(self) -> Alphabet:
        return Alphabet(self.frame.qam)

    @property
    def inputs(self) -> dict[str, Port]:
        return {
            "i": Port(
                (Field("label", self.frame.qam.bits_per_axis, signed=False),),
                description="The Gray index of each axis of the data, row by row.",
            )
        }

    @property
    def outputs(self) -> dict[str, Port]:
        return {"o": self.alphabet.port}

    @property
    def registers(self) -> dict[str, Register]:
        return frame_length(self.frame.layout.periods)

    @property
    def port_beats(self) -> dict[str, float]:
        frame = self.frame
        return {
            "i": frame.period_axes,
            "o": frame.layout.period * frame.subcarriers * frame.axes // 2,
        }

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        frame, layout, size = self.frame, self.frame.layout, self.frame.subcarriers
        used = np.zeros((layout.rows, layout.used, frame.axes), np.int64)
        used[layout.is_data] = self.alphabet.first_label + streams["i"].reshape(-1, frame.axes)
        used[:: layout.period, layout.is_pilot, 0] = self.alphabet.first_pilot + (layout.pilots < 0)
        codes = np.zeros((layout.rows, size, frame.axes), np.int64)
        codes[:, subcarrier_roles(frame) != EMPTY] = used
        symbols = codes.reshape(-1, 2 // frame.axes, size, frame.axes)
        return {"o": symbols.swapaxes(1, 2).reshape(-1, 2)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Levels(Block):
    """Gives the value of each pair of codes."""

    alphabet: Alphabet
    cell: Format

    @property
    def inputs(self) -> dict[str, Port]:
        return {"i": self.alphabet.port}

    @property
    def outputs(self) -> dict[str, Port]:
        return {
            "o": Port.complex(
                self.cell, "For each symbol, its subcarriers from the lowest frequency."
            )
        }

    @cached_property
    def table(self) -> Integers:
        return self.cell.nearest(self.alphabet.values)

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        return {"o": self.table[streams["i"]]}
