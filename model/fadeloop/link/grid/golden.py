"""The golden receiver of a `pilot-grid` link: blocks in, receptions out."""

from collections import Counter
from dataclasses import replace

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.errors import InfeasibleGammaError
from fadeloop.fixed.blocks.demapper import Demapper
from fadeloop.fixed.blocks.interpolator import TimeInterpolator
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.graph.bit_true import BAD_DIVISOR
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

    @property
    def clocks_per_period(self) -> float:
        """What the hardware may spend on each pilot period."""
        frame = self.link.frame
        return self.link.scenario.hardware.clocks_per_sample * frame.hop * frame.layout.period

    def __call__(self, block: Block) -> Reception:
        assert isinstance(block, GridBlock)
        streams, saturations = self.trace(block)
        interpolator = self.chain.find(TimeInterpolator)
        channel = interpolator.output.complex(interpolator.on_grid(streams["columns"]))
        reception = self.reception(streams["decisions"], saturations)
        return replace(reception, channel=block.without_carrier(channel))

    def stimulus(self, codes: Integers, noise_var: float) -> Streams:
        """The chain's inputs for one frame."""
        word = self.link.scenario.fixed.format("noise").encode(noise_var**0.5)
        return {"samples": codes, "noise": np.tile(word, (self.link.frame.layout.periods, 1))}

    def trace(self, block: GridBlock) -> tuple[Streams, Saturations]:
        """Every stream for a block. Estimators share the front end, and fixed and rtl the rest."""
        if "front" not in block.golden:
            saturations = Counter(block.clipped)
            stimulus = self.stimulus(block.codes, block.noise_var)
            block.golden["front"] = self._front.trace(stimulus, saturations), saturations
        if self.estimator not in block.golden:
            streams, saturations = block.golden["front"]
            saturations = Counter(saturations)
            streams = self.chain.trace(streams, saturations)
            if saturations[BAD_DIVISOR] and self.estimator.endswith("hinf"):
                raise InfeasibleGammaError(
                    f"gamma is {self.link.scenario.estimator.gamma:g}, and no H-infinity filter "
                    f"exists at that level with noise variance {block.noise_var:.3g}; raise gamma"
                )
            block.golden[self.estimator] = streams, saturations
        return block.golden[self.estimator]

    def reception(self, decisions: Integers, saturations: Saturations) -> Reception:
        """What the chain's output words mean."""
        frame, demapper = self.link.frame, self.chain.find(Demapper)
        axes = demapper.soft.real(decisions[:, 0]) * frame.qam.unit
        return Reception(
            bits=demapper.bits(decisions), symbols=frame.symbols(axes), saturations=saturations
        )
