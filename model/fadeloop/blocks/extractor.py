"""Pilot extraction."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.block import Block
from fadeloop.blocks.fft import bit_reversed
from fadeloop.blocks.ports import Port, Register, Streams, frame_length, turned
from fadeloop.compiling import compiled
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.fixed.settings import Formats, Word
from fadeloop.waveforms.frame import Frame


class ExtractorFormats(Formats):
    position = 40

    cell: Word = Word(bits=16, integer_bits=6)
    """The received resource elements, pilots among them."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Extractor(Block):
    """Puts the used bins in order of frequency, undoes OQAM's quarter turns, and sorts them.

    Pilots leave with their sign removed. A data element leaves once for each axis that it carries,
    turned so that the axis is the real one: downstream, OFDM then looks just like FBMC.
    """

    frame: Frame
    cell: Format

    @property
    def inputs(self) -> dict[str, Port]:
        return {
            "i": Port.complex(
                self.cell, "For each row of the grid, the FFT's bins in bit-reversed order."
            )
        }

    @property
    def outputs(self) -> dict[str, Port]:
        return {
            "cells": Port.complex(
                self.cell, "Data, row by row from the lowest frequency, once for each axis."
            ),
            "pilots": Port.complex(
                self.cell, "Pilots from the lowest frequency, less their signs."
            ),
        }

    @property
    def registers(self) -> dict[str, Register]:
        return frame_length(self.frame.layout.periods)

    @cached_property
    def places(self) -> Integers:
        """Where each used subcarrier comes in the FFT's output."""
        return _places(self.frame)

    @property
    def port_beats(self) -> dict[str, float]:
        frame, layout = self.frame, self.frame.layout
        return {
            "i": layout.period * frame.subcarriers,
            "cells": frame.period_axes,
            "pilots": len(layout.pilot_carriers),
        }

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        count = self.frame.layout.rows * self.frame.subcarriers * 2  # compiled code checks no index
        parts, cell = streams["i"].reshape(count), self.cell
        return {
            name: cell.quantize(_pick(parts, route), cell.fraction_bits, saturations).reshape(-1, 2)
            for name, route in _routes(self.frame).items()
        }

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        frame, layout, powers = self.frame, self.frame.layout, np.array([1, 1j, -1, -1j])
        grid = signals["i"].reshape(2, layout.rows, -1)[..., self.places]
        grid = grid * powers[-frame.quarter_turns(layout.rows) % 4]
        return {
            "cells": grid[:, layout.is_data, None] * powers[: frame.axes].conj(),
            "pilots": grid[:, :: layout.period, layout.is_pilot] * layout.pilots,
        }


def _places(frame: Frame) -> Integers:
    return bit_reversed(frame.subcarriers)[frame.layout.carriers]


@lru_cache(maxsize=2)  # a study builds many receivers for one frame
def _routes(frame: Frame) -> dict[str, Integers]:
    """For each part of each beat that leaves: which part of the input it is, with its sign.

    They are found by sorting and turning a frame whose parts are numbered from 1.
    """
    layout = frame.layout
    numbers = 1 + np.arange(layout.rows * frame.subcarriers * 2)
    bins = numbers.reshape(layout.rows, -1, 2)[:, _places(frame)]
    turns = -frame.quarter_turns(layout.rows)
    at_pilots = np.s_[:: layout.period, layout.is_pilot]
    pilots = turned(bins[at_pilots], turns[at_pilots] + 2 * (layout.pilots < 0))
    axes = np.arange(frame.axes)
    cells = turned(bins[layout.is_data][:, None], turns[layout.is_data][:, None] - axes)
    return {"cells": cells.ravel().astype(np.int32), "pilots": pilots.ravel().astype(np.int32)}


@compiled
def _pick(parts: Integers, route: Integers) -> Integers:
    picked = np.empty(len(route), np.int64)
    for n in range(len(route)):
        sign = route[n] >> 63
        picked[n] = (parts[np.uint64(abs(route[n]) - 1)] ^ sign) - sign
    return picked
