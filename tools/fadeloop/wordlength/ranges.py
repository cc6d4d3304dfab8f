"""Range analysis: what each format of the golden receiver holds, and how well.

"Float" here is the same receiver in float64 from the ADC samples on, with unrounded tables.
It takes the fixed receiver's frame timing, carrier offset and gain step.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fadeloop.blocks.chain import fed_back
from fadeloop.fixed.probe import Probe, Signal
from fadeloop.systems.link import Trial
from fadeloop.systems.modem import Modem


@dataclass(frozen=True)
class Ranges:
    signals: tuple[Signal, ...]
    """In the order of the chain. A format that several stages use has one for each."""
    frames: int
    lost_frames: int
    """Of those, the ones that the synchroniser missed. Later stages saw nothing of them."""

    def of(self, stage: str, format: str) -> Signal:
        return next(s for s in self.signals if (s.stage, s.format.name) == (stage, format))


def analyse(modem: Modem, trials: Iterable[Trial]) -> Ranges:
    """Pass the link's trials through the receiver, and watch every signal. Memory stays flat."""
    stages = ("input", *(stage.name for stage in modem.receiver.stages))
    probes = {stage: Probe(stage) for stage in stages}
    with np.errstate(over="ignore", invalid="ignore"):  # float may diverge too
        found = [_watch(modem, trial, probes) for trial in trials]
    signals = (signal for probe in probes.values() for signal in probe.signals.values())
    return Ranges(tuple(signals), len(found), found.count(False))


def _watch(modem: Modem, trial: Trial, probes: dict[str, Probe]) -> bool:
    """Walk down the chain with one trial. Says whether its frame was found."""
    chain, streams = modem.receiver, modem.stimulus(trial)
    signals = modem.probe(probes["input"], trial)
    traced = chain.trace(streams, Counter())
    index = modem.frame_index(trial, traced)
    for stage in chain.stages:
        name, block, wires, _ = stage
        if chain.frame and chain.frame[0] in (wires[port] for port in block.inputs):
            if index is None:
                return False
            wire, beats = chain.frame
            for each in fed_back(stage):
                streams[each] = np.split(traced[each], len(traced[wire]) // beats)[index]
            streams[wire] = streams[wire][index * beats :][:beats]
            signals[wire] = signals[wire][:, index * beats :][:, :beats]
        raw = {port: streams[wires[port]] for port in block.inputs}
        raw |= block(raw, Counter())
        taken = {port: signals[wires[port]] for port in block.inputs if wires[port] in signals}
        signals |= {
            wires[port]: each for port, each in block.probe(probes[name], taken, raw).items()
        }
        streams |= {wires[port]: each for port, each in raw.items()}
    return True
