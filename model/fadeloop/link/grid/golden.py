"""The golden receiver of a `pilot-grid` link: blocks in, receptions out."""

import json
import zlib
from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np

from fadeloop.errors import InfeasibleGammaError
from fadeloop.estimators.synchronisation import Detection
from fadeloop.fixed.blocks.demapper import Demapper
from fadeloop.fixed.blocks.fft import Fft
from fadeloop.fixed.blocks.interpolator import TimeInterpolator
from fadeloop.fixed.blocks.synchroniser import Derotator
from fadeloop.fixed.blocks.tracker import Tracker
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.graph.bit_true import BAD_DIVISOR
from fadeloop.fixed.graph.nodes import Op
from fadeloop.fixed.receiver import demodulation, detection, estimation, synchronisation
from fadeloop.fixed.streams import Chain, Streams
from fadeloop.fixed.transmit import transmission
from fadeloop.link.grid.link import GridBlock, GridLink
from fadeloop.link.system import Block, Reception

_TUNABLE = {"step", "forgetting", "gamma", "driving_forgetting", "parameter_forgetting"}


class GoldenReceiver:
    def __init__(self, link: GridLink, estimator: str) -> None:
        self.link, self.estimator = link, estimator
        frame, fixed, gain = link.frame, link.scenario.fixed, link.receiver_gain
        if link.synchroniser:
            wire, word = "aligned", fixed.format("aligned")
            front = synchronisation(frame, fixed, link.adc, link.synchroniser)
        else:
            wire, word, front = "samples", link.adc, []
        front += demodulation(frame, fixed, wire, word, gain)
        reference = link.catalogue.scattered(estimator)
        back = [
            *estimation(frame, fixed, reference, estimate_noise=link.synchroniser is not None),
            *detection(frame, fixed),
        ]
        self._front = Chain(tuple(front), (wire, frame.samples))
        self.chain = Chain((*front, *back), (wire, frame.samples))

    @cached_property
    def transmitter(self) -> Chain:
        """The one that goes with it in the core. It sends at the receiver's nominal level."""
        link, frame = self.link, self.link.frame
        scenario, fft, dac = link.scenario, self.chain.find(Fft), replace(link.adc, name="dac")
        stages = transmission(
            frame, scenario.fixed, dac, link.receiver_gain, scenario.preamble, fft
        )
        return Chain(tuple(stages), ("labels", frame.bits // frame.qam.bits_per_axis))

    @property
    def configuration_hash(self) -> int:
        """Of the settings that the hardware is built from, less those that it has registers for."""
        scenario = self.link.scenario
        built = scenario.model_dump(
            include={"waveform", "pilots", "estimator", "adc", "receiver", "fixed", "hardware"},
            exclude={
                "waveform": {"symbols"},
                "estimator": {*_TUNABLE, "kernel", "parameters"},
                "hardware": {"estimator"},
                "adc": {"backoff_db", "dc_offset"},
                "receiver": {"threshold"},
            },
        )
        # Whatever else a kernel depends on, such as a known Doppler shift, shows in its graph.
        graph = self.chain.find(Tracker).graph
        place = {node: index for index, node in enumerate(graph.nodes)}
        ends = *graph.updates.values(), *graph.filtered, *(graph.smoothed or ())
        steps = [
            (node.op.name, repr(node.format), node.op is Op.CONSTANT and f"{node.value:.6g}")
            for node in graph.nodes
        ]
        wires = [(node.subtract, *(place[each] for each in node.operands)) for node in graph.nodes]
        described = [self.estimator, built, steps, wires, [place[node] for node in ends]]
        return zlib.crc32(json.dumps(described, sort_keys=True).encode())

    @property
    def clocks_per_period(self) -> float:
        """What the hardware may spend on each pilot period."""
        frame = self.link.frame
        return self.link.scenario.hardware.clocks_per_sample * frame.hop * frame.layout.period

    def __call__(self, block: Block) -> Reception:
        assert isinstance(block, GridBlock)
        return self.reception(block, *self.trace(block))

    def stimulus(self, block: GridBlock) -> Streams:
        """The chain's inputs."""
        if self.link.synchroniser:
            return {"samples": block.codes}
        level = self.link.scenario.fixed.format("noise").encode(block.noise_var**0.5)
        return {
            "samples": block.codes,
            "noise": np.full((self.link.frame.layout.periods, 1), level),
        }

    def trace(self, block: GridBlock) -> tuple[Streams, Saturations]:
        """Every stream for a block. Estimators share the front end, and fixed and rtl the rest."""
        if "front" not in block.golden:
            saturations = Counter(block.clipped)
            block.golden["front"] = (
                self._front.trace(self.stimulus(block), saturations),
                saturations,
            )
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

    def reception(self, block: GridBlock, streams: Streams, saturations: Saturations) -> Reception:
        """What the chain's outputs mean. Its inner streams, if given, add the channel estimate."""
        frame, layout = self.link.frame, self.link.frame.layout
        count = int(layout.is_data.sum()) * frame.axes
        detections = self._detections(streams)[: len(streams["decisions"]) // count]
        index = block.match(detections)
        if index is None:
            return block.lost(len(detections), saturations)

        decisions, demapper = (
            streams["decisions"][index * count :][:count],
            self.chain.find(Demapper),
        )
        reception = Reception(
            bits=demapper.bits(decisions),
            symbols=frame.symbols(demapper.soft.real(decisions[:, 0]) * frame.qam.unit),
            saturations=saturations,
            false_frames=len(detections) - 1,
        )
        if "columns" not in streams:
            return reception
        interpolator = self.chain.find(TimeInterpolator)
        columns = streams["columns"].reshape(len(detections), -1, 2)[index]
        channel = interpolator.output.complex(interpolator.on_grid(columns))
        return replace(reception, channel=block.comparable(channel, detections[index]))

    def _detections(self, streams: Streams) -> list[Detection]:
        if not self.link.synchroniser:
            return [self.link.told_frame]
        return [self.chain.find(Derotator).detection(word) for word in streams["detections"]]
