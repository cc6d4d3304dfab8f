"""Range analysis: what each word of the golden receiver holds, and how well.

"Float" here is the same receiver in float64 from the converter's codes on, with unrounded tables.
It takes the fixed receiver's frame timing, carrier offset and gain step.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fadeloop.fixed.blocks.equaliser import Equaliser
from fadeloop.fixed.blocks.extractor import Extractor
from fadeloop.fixed.blocks.fft import Fft
from fadeloop.fixed.blocks.interpolator import TimeInterpolator
from fadeloop.fixed.blocks.matrix import MatrixFilter
from fadeloop.fixed.blocks.noise import NoiseEstimator
from fadeloop.fixed.blocks.polyphase import Polyphase
from fadeloop.fixed.blocks.prefix import PrefixRemover
from fadeloop.fixed.blocks.synchroniser import Correlator, DcBlocker, Derotator
from fadeloop.fixed.blocks.tracker import Tracker
from fadeloop.fixed.streams import Block as Part
from fadeloop.fixed.streams import Streams
from fadeloop.link.grid.golden import GoldenReceiver
from fadeloop.link.grid.link import GridBlock
from fadeloop.link.system import Block
from fadeloop.studies.quantisation import twins
from fadeloop.studies.quantisation.probe import Probe, Signal, Twin, parts
from fadeloop.studies.quantisation.tracker_twin import tracker


@dataclass(frozen=True)
class Ranges:
    signals: tuple[Signal, ...]
    """In the order of the chain. A word that several stages use has one for each."""
    frames: int
    lost_frames: int
    """Of those, the ones that the synchroniser missed. Later stages saw nothing of them."""

    def of(self, stage: str, word: str) -> Signal:
        return next(s for s in self.signals if (s.stage, s.format.name) == (stage, word))


def analyse(golden: GoldenReceiver, blocks: Iterable[Block]) -> Ranges:
    """Pass the link's blocks through the receiver, and watch every word. Memory stays flat."""
    stages = ("input", *(stage.name for stage in golden.chain.stages))
    probes = {stage: Probe(stage) for stage in stages}
    found = []
    for block in blocks:
        assert isinstance(block, GridBlock)
        with np.errstate(over="ignore", invalid="ignore"):  # float may diverge too
            found.append(_watch(golden, block, probes))
    signals = (signal for probe in probes.values() for signal in probe.signals.values())
    return Ranges(tuple(signals), len(found), found.count(False))


def _watch(golden: GoldenReceiver, block: GridBlock, probes: dict[str, Probe]) -> bool:
    """Walk down the chain with one block. Says whether its frame was found."""
    link, streams = golden.link, golden.stimulus(block)
    samples = link.adc.complex(block.codes)
    # Float is given these very codes, so the converter has no error against it.
    adc = parts(samples)
    probes["input"].signal(link.adc).add(adc, adc, adc, block.clipped[link.adc.name])
    values = {"samples": np.stack([samples, samples])}
    if "noise" in streams:
        told = np.full((2, len(streams["noise"])), block.noise_var**0.5)
        word = link.scenario.fixed.format("noise")
        values["noise"] = probes["input"].word(word, told, streams["noise"])

    for name, part, wires in golden.chain.stages:
        made = part({port: streams[wires[port]] for port in part.inputs}, Counter())
        if isinstance(part, Derotator):
            detections = [part.detection(word) for word in made["detections"]]
            index, length = block.match(detections), link.frame.samples
            if index is None or len(made["o"]) < (index + 1) * length:
                return False
            made["o"] = made["o"][index * length :][:length]
            found, centred = detections[index], values["centred"]
            results = {"o": twins.derotator(part, probes[name], centred, found, made["o"])}
        else:
            taken = {port: values[wires[port]] for port in part.inputs if wires[port] in values}
            results = _twin(part, probes[name], taken, made)
        streams |= {wires[port]: codes for port, codes in made.items()}
        values |= {wires[port]: twin for port, twin in results.items()}
    return True


def _twin(part: Part, probe: Probe, taken: dict[str, Twin], made: Streams) -> dict[str, Twin]:
    match part:
        case DcBlocker():
            return {"o": twins.dc_blocker(part, probe, taken["i"], made["o"])}
        case Correlator():
            twins.correlator(part, probe, taken["i"])
        case Polyphase():
            return {"o": twins.polyphase(part, probe, taken["i"], made["o"])}
        case PrefixRemover():
            return {"o": twins.prefix_remover(part, probe, taken["i"], made["o"])}
        case Fft():
            return {"o": twins.fft(part, probe, taken["i"], made["o"])}
        case Extractor():
            return dict(zip(("cells", "pilots"), twins.extractor(part, taken["i"]), strict=True))
        case NoiseEstimator():
            level = twins.noise_estimator(part, probe, taken["i"], made["noise"])
            return {"o": taken["i"], "noise": level}
        case MatrixFilter():
            return {"o": twins.matrix_filter(part, probe, taken["i"], made["o"])}
        case Tracker():
            return {"o": tracker(part, probe, taken["i"], taken["noise"])}
        case TimeInterpolator():
            return {"o": twins.time_interpolator(part, probe, taken["i"], made["o"])}
        case Equaliser():
            return {"o": twins.equaliser(part, probe, taken["cells"], taken["channel"], made["o"])}
    return {}  # the frame finder and the demapper round nothing
