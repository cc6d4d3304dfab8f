"""The `pilot-grid` receivers on one unbroken stream of any length, taken a piece at a time."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.chain import Chain, Stage
from fadeloop.blocks.correlator import Correlator
from fadeloop.blocks.derotator import Derotator
from fadeloop.blocks.frame_finder import FrameFinder
from fadeloop.blocks.iq_corrector import IqCorrector
from fadeloop.blocks.ports import Streams
from fadeloop.blocks.resuming import Resuming
from fadeloop.errors import InputError
from fadeloop.estimators.synchronisation import Gate, Listener
from fadeloop.fixed.format import Saturations
from fadeloop.systems.grid.link import GridLink
from fadeloop.systems.modem import Continuous, FoundFrame
from fadeloop.systems.stages.floating import FloatStages


class FloatStream:
    """For estimators that are given nothing about the frame at hand."""

    def __init__(self, link: GridLink, estimator: str) -> None:
        assert link.synchroniser
        self._receiver, self._estimator = link.receiver, estimator
        self._given, self._stages = link.disclose(estimator), FloatStages(link.receiver.own)
        link.receiver.require_places(estimator, self._given)
        self._listener = Listener(link.synchroniser, self._stages)
        self.gate = self._listener.gate

    def push(self, samples: Integers) -> list[FoundFrame]:
        """The frames that these (samples, 2) ADC samples complete."""
        receiver, stages = self._receiver, self._stages
        grids = receiver.grids(receiver.adc.complex(samples), self._listener, stages)
        return [receiver.detect(*each, self._estimator, self._given, stages) for each in grids]


class GoldenStream(Continuous):
    """It gives the beats that the chain would give for the whole stream at once."""

    def __init__(self, chain: Chain, frames: Callable[[Streams], list[FoundFrame]]) -> None:
        self._frames = frames
        before, own, after = _around_the_synchroniser(chain)
        correlator, finder_stage, *between, derotator = own
        assert isinstance(derotator.block, Derotator)
        self._finder = finder = derotator.block.finder
        self._before = Resuming(Chain(before))
        self._each_frame, self._after = Chain([*between, derotator]), Resuming(Chain(after))
        self._centred, self._wires = correlator.wires["i"], finder_stage.wires
        self._outputs = list(chain.outputs)
        self._saturations: Saturations = Counter()
        self.gate = Gate(finder.correlator.synchroniser, finder.registers["threshold"].value)
        self._level = np.zeros(1, np.int64)
        self._recent = np.zeros((0, 2), np.int64)

    def outputs(self, samples: Integers) -> list[tuple[int, Streams, Saturations]]:
        finder, correlator = self._finder, self._finder.correlator
        centred = self._before({"samples": samples}, self._saturations)[self._centred]
        recent = np.concatenate([self._recent, centred])
        sums = correlator.sums(recent)[len(self._recent) :]
        self._recent = recent[-correlator.synchroniser.memory :]
        levels = finder.levels(centred, self._level)
        frames = self.gate.push(finder.metric(sums), centred, sums, levels)
        return [(start, *self._frame(start, frame, *at_peak)) for start, frame, at_peak in frames]

    def frame(self, position: int, outputs: Streams, saturations: Saturations) -> FoundFrame:
        ((detection, reception),) = self._frames(outputs)
        detection = detection._replace(position=position)  # the hardware's count wraps
        return FoundFrame(detection, replace(reception, saturations=saturations))

    def _frame(
        self, position: int, samples: Integers, sums: Integers, levels: Integers
    ) -> tuple[Streams, Saturations]:
        saturations, self._saturations = self._saturations, Counter()
        found = {
            "o": np.column_stack([samples, np.arange(len(samples)) == 0]),
            "peaks": self._finder.peaks(np.array([position]), sums[None]),
            "gains": self._finder.gains(levels[None]),
        }
        framed = {self._wires[port]: beats for port, beats in found.items()}
        streams = self._each_frame(framed, saturations)
        outputs = streams | self._after(streams, saturations)
        return {wire: outputs[wire] for wire in self._outputs}, saturations


def _around_the_synchroniser(chain: Chain) -> tuple[Sequence[Stage], ...]:
    """The stages before it, its own, and those after it."""
    names = [stage.name for stage in chain.stages]
    kinds = [
        Correlator,
        FrameFinder,
        *([IqCorrector] if "iq_corrector" in names else []),
        Derotator,
    ]
    first = names.index("correlator")
    own = chain.stages[first : first + len(kinds)]
    if not all(isinstance(stage.block, kind) for stage, kind in zip(own, kinds, strict=True)):
        raise InputError(
            "a recording or a radio is followed only with the built-in models of the correlator, "
            "frame_finder, iq_corrector and derotator, and no block between them; `fadeloop run` "
            "simulates yours"
        )
    return chain.stages[:first], own, chain.stages[first + len(own) :]
