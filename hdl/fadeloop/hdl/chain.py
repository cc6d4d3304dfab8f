"""A whole chain of blocks, wired as its model says."""

import math
from typing import Any

from amaranth import Cat, Module
from amaranth.lib import wiring

from fadeloop.fixed import streams
from fadeloop.fixed.blocks import (
    demapper,
    equaliser,
    extractor,
    fft,
    interpolator,
    matrix,
    noise,
    polyphase,
    prefix,
    synchroniser,
    tracker,
)
from fadeloop.hdl.component import BlockComponent
from fadeloop.hdl.demapper import Demapper
from fadeloop.hdl.equaliser import Equaliser
from fadeloop.hdl.extractor import Extractor
from fadeloop.hdl.fft import Fft
from fadeloop.hdl.interpolator import TimeInterpolator
from fadeloop.hdl.matrix import MatrixFilter
from fadeloop.hdl.noise import NoiseEstimator
from fadeloop.hdl.polyphase import Polyphase
from fadeloop.hdl.prefix import PrefixRemover
from fadeloop.hdl.storage import buffered
from fadeloop.hdl.synchroniser.correlator import Correlator
from fadeloop.hdl.synchroniser.dc_blocker import DcBlocker
from fadeloop.hdl.synchroniser.derotator import Derotator
from fadeloop.hdl.synchroniser.frame_finder import FrameFinder
from fadeloop.hdl.tracker.sequencer import Tracker
from fadeloop.hdl.transmit import TRANSMITTER_COMPONENTS

_COMPONENTS: dict[type[streams.Block], Any] = {
    synchroniser.DcBlocker: DcBlocker,
    synchroniser.Correlator: Correlator,
    synchroniser.FrameFinder: FrameFinder,
    synchroniser.Derotator: Derotator,
    noise.NoiseEstimator: NoiseEstimator,
    polyphase.Polyphase: Polyphase,
    prefix.PrefixRemover: PrefixRemover,
    fft.Fft: Fft,
    extractor.Extractor: Extractor,
    matrix.MatrixFilter: MatrixFilter,
    interpolator.TimeInterpolator: TimeInterpolator,
    equaliser.Equaliser: Equaliser,
    demapper.Demapper: Demapper,
    **TRANSMITTER_COMPONENTS,
}


def component(block: streams.Block, clocks_per_period: float) -> BlockComponent:
    """The hardware of a block, which has so many clocks for each pilot period."""
    if isinstance(block, streams.Chain):
        return Chain(block, clocks_per_period)
    if isinstance(block, tracker.Tracker):
        return Tracker(block, clocks_per_period)
    return _COMPONENTS[type(block)](block)


class Chain(BlockComponent):
    """The data cells wait in a FIFO while the channel that they need is being estimated."""

    def __init__(self, chain: streams.Chain, clocks_per_period: float) -> None:
        self._chain, self._budget = chain, clocks_per_period
        self._parts = [component(stage.block, clocks_per_period) for stage in chain.stages]
        self.clocks_per_period = max(part.clocks_per_period for part in self._parts)
        super().__init__(chain)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        sources = {wire: wiring.flipped(getattr(self, wire)) for wire in self._chain.inputs}
        for (name, block, wires), part in zip(self._chain.stages, self._parts, strict=True):
            m.submodules[name] = part
            m.d.comb += [getattr(part, each).eq(getattr(self, each)) for each in block.settings]
            for port in block.inputs:
                source = sources.pop(wires[port])
                if wires[port] == "cells":
                    source = buffered(m, "waiting_cells", source, self._waiting_cells())
                wiring.connect(m, source, getattr(part, port))
            sources |= {wires[port]: getattr(part, port) for port in block.outputs}
        for wire, source in sources.items():
            wiring.connect(m, source, wiring.flipped(getattr(self, wire)))
        m.d.sync += self.saturated.eq(Cat(part.saturated for part in self._parts).any())
        return m

    def _waiting_cells(self) -> int:
        """A cell waits for the next pilots, the next again if smoothed, and then for the work."""
        frame = self._chain.find(extractor.Extractor).frame
        smooths = self._chain.find(tracker.Tracker).graph.smoothed is not None
        working = sum(min(part.clocks_per_period / self._budget, 1) for part in self._parts)
        in_a_period = int(frame.layout.is_data[: frame.layout.period].sum())
        return frame.axes * (math.ceil(in_a_period * (1 + smooths + working)) + frame.layout.used)
