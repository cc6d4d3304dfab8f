"""The golden receiver of a `pilot-grid` link: blocks in, receptions out."""

from collections import Counter
from dataclasses import replace

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.fixed.blocks.demapper import Demapper
from fadeloop.fixed.blocks.interpolator import TimeInterpolator
from fadeloop.fixed.blocks.tracker import floating_word
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.receiver import demodulation, detection, estimation
from fadeloop.fixed.streams import Chain, Streams
from fadeloop.link.grid.link import GridBlock, GridLink
from fadeloop.link.system import Block, Reception


class GoldenReceiver:
    def __init__(self, link: GridLink, estimator: str) -> None:
        self.link, self.estimator = link, estimator
        frame, fixed = link.frame, link.scenario.fixed
        self._front = Chain(tuple(demodulation(frame, fixed, link.adc, link.gain)))
        self.chain = Chain(
            (
                *self._front.stages,
                *estimation(frame, fixed, link.catalogue.scattered(estimator)),
                *detection(frame, fixed),
            )
        )

    def __call__(self, block: Block) -> Reception:
        assert isinstance(block, GridBlock)
        streams, saturations = self.trace(block)
        interpolator = self.chain.find(TimeInterpolator)
        channel = interpolator.output.complex(interpolator.on_grid(streams["columns"]))
        reception = self.reception(streams["decisions"], saturations)
        return replace(reception, channel=block.without_carrier(channel))

    def stimulus(self, codes: Integers, noise_var: float) -> Streams:
        """The chain's inputs for one frame."""
        word = floating_word(self.link.scenario.fixed.format("noise_var"), noise_var)
        return {"samples": codes, "noise_var": np.tile(word, (self.link.frame.layout.periods, 1))}

    def trace(self, block: GridBlock) -> tuple[Streams, Saturations]:
        """Every stream for a block. Estimators share the front end, and fixed and rtl the rest."""
        if "front" not in block.golden:
            saturations = Counter(block.clipped)
            stimulus = self.stimulus(block.codes, block.noise_var)
            block.golden["front"] = self._front.trace(stimulus, saturations), saturations
        if self.estimator not in block.golden:
            streams, saturations = block.golden["front"]
            saturations = Counter(saturations)
            block.golden[self.estimator] = self.chain.trace(streams, saturations), saturations
        return block.golden[self.estimator]

    def reception(self, decisions: Integers, saturations: Saturations) -> Reception:
        """What the chain's output words mean."""
        frame, demapper = self.link.frame, self.chain.find(Demapper)
        axes = demapper.soft.real(decisions[:, 0]) * frame.qam.unit
        return Reception(
            bits=demapper.bits(decisions), symbols=frame.symbols(axes), saturations=saturations
        )
