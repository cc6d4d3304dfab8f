"""A system's hardware. The test bench, the core, the radio and the search know only this."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.chain import Chain
from fadeloop.blocks.ports import Streams
from fadeloop.core.records import RecordFormat
from fadeloop.errors import InputError
from fadeloop.estimators.synchronisation import Detection, Gate
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.probe import Paired, Probe
from fadeloop.systems.link import Link, Reception, Trial
from fadeloop.systems.medium import Medium, SoftWire
from fadeloop.systems.stages.config import OwnStage

_NO_CORE = "only the pilot grid has a core that finds its own frames; take fbmc-eva or ofdm-eva"
_STOPPED = "the hardware stopped giving beats where the golden model gives the whole frame"

SPARE_BEATS = 16
"""Beyond the golden model's, to catch a design that gives too many."""

Hardware = Callable[[Streams, Mapping[str, int], int], Streams]
"""A receiver that has just been reset, and keeps its state from one call to the next.

It takes inputs, how many beats are due from each output, and how many more to take if they come.
"""


class Framing(NamedTuple):
    """How a core's frames lie in its streams of samples, and its output in records."""

    preamble_samples: int
    frame_samples: int
    period_samples: int
    records: RecordFormat
    burst_samples: int
    """The chains take and give about so many at a time, which sets the depths of the FIFOs."""


class FoundFrame(NamedTuple):
    """A frame that a receiver found. Its position counts from the stream's first sample."""

    detection: Detection
    reception: Reception


class Continuous(ABC):
    """The golden receiver on one unbroken stream of any length, taken a piece at a time."""

    gate: Gate

    @abstractmethod
    def outputs(self, samples: Integers) -> list[tuple[int, Streams, Saturations]]:
        """For each frame that these ADC samples complete, its position and the chain's outputs."""

    @abstractmethod
    def frame(self, position: int, outputs: Streams, saturations: Saturations) -> FoundFrame: ...

    def push(self, samples: Integers) -> list[FoundFrame]:
        return [self.frame(*each) for each in self.outputs(samples)]


class Modem(ABC):
    """The chains for one estimator. Calling it with a trial is the `fixed` back end."""

    link: Link
    estimator: str
    receiver: Chain
    period_samples: int
    """Samples in a pilot period, for which each component states its clocks."""
    clocks_per_sample: float
    """What the hardware may spend."""
    own_stages: Sequence[OwnStage] = ()
    """The user's blocks among the stages of its chains."""
    estimate_wires: ClassVar[tuple[str, ...]] = ()
    """The receiver's inner wires from which `reception` reads the channel estimate."""
    has_core: ClassVar[bool] = False
    """A radio holds it as a core, and not as a block between the two DMAs."""
    sample_wires: ClassVar[Mapping[str, float]] = {"samples": 1, "dac": 1, "grid": 2}
    """The wires that may stand at a chain's radio end, with their beats for each sample."""
    has_tester: bool = False
    """Its core is built as a BER tester, with the channel inside."""
    soft_wire: SoftWire | None = None

    @property
    def transmitter(self) -> Chain | None:
        """The one that goes with the receiver in a core, if there can be a core."""
        return None

    @property
    def framing(self) -> Framing:
        """Raises `InputError`, with the reason, if there can be no core."""
        raise InputError(_NO_CORE)

    @property
    def medium(self) -> Medium:
        raise InputError(_NO_CORE)

    def rates(self, chain: Chain) -> dict[str, float]:
        """For the receiver or the transmitter, each wire's beats for each sample of the signal.

        They follow from each block's `port_beats`. A processor that a host drives has none.
        """
        for wire, beats in self.sample_wires.items():
            if wire in chain.rates:
                return {
                    name: beats * rate / chain.rates[wire] for name, rate in chain.rates.items()
                }
        return {}

    @abstractmethod
    def stimulus(self, trial: Any) -> Streams:
        """The receiver's inputs."""

    def test_stimulus(self, trial: Any) -> Streams:
        """Those for the vectors, where others would show more of the logic in fewer clocks."""
        return self.stimulus(trial)

    def probe(self, probe: Probe, trial: Any) -> dict[str, Paired]:
        """For range analysis: the same inputs, as the receiver has them and as a float one does."""
        ports, streams = self.receiver.inputs, self.stimulus(trial)
        return {name: np.stack([port.decode(streams[name])] * 2) for name, port in ports.items()}

    def payload(self, trial: Any) -> slice:
        """The input beats that a test may replace, and still have its frame found."""
        return slice(None)

    def trace(self, trial: Any) -> tuple[Streams, Saturations]:
        """Every stream in the receiver."""
        saturations: Saturations = Counter()
        return self.receiver.trace(self.stimulus(trial), saturations), saturations

    def frame_index(self, trial: Any, streams: Streams) -> int | None:
        """Which of the frames in the receiver's outputs is the trial's, if any is."""
        return 0

    @abstractmethod
    def reception(self, trial: Any, streams: Streams, saturations: Saturations) -> Reception:
        """What the receiver's outputs mean. Its inner streams, if given, add the estimate."""

    def showing_estimate(self) -> Self:
        """With those wires among its receiver's outputs, for hardware that is not the model's."""
        modem = copy(self)
        modem.receiver = replace(self.receiver, taps=self.estimate_wires)
        return modem

    def replay(self, trial: Trial, hardware: Hardware) -> Reception:
        """With the receiver's outputs from hardware, which gets all of `stimulus` at once.

        The saturations are the golden model's for the same input.
        """
        expected, saturations = self.trace(trial)
        wanted = {name: len(expected[name]) for name in self.receiver.outputs}
        # The hardware begins on a frame that the trial's end cuts off, and the model does not.
        frame = self.receiver.frame
        cut_off = frame and len(expected[frame[0]]) % frame[1]
        made = hardware(self.stimulus(trial), wanted, 0 if cut_off else SPARE_BEATS)
        own = [name for name in wanted if name not in self.estimate_wires]
        mismatches = sum(differences(made[name], expected[name]) for name in own)
        outputs = {name: made[name][:count] for name, count in wanted.items()}
        stopped = any(len(made[name]) < count for name, count in wanted.items())
        if stopped:
            outputs = {name: outputs[name] for name in own}
        reception = self.reception(trial, outputs, saturations)
        if stopped and reception.lost_frames and not self(trial).lost_frames:
            reception = replace(reception, loss_cause=_STOPPED)
        return replace(reception, mismatches=mismatches)

    def in_the_loop(self, trial: Trial, hardware: Hardware) -> Reception:
        """The same, but any inputs that depend on earlier outputs follow the hardware's own."""
        return self.replay(trial, hardware)

    def continuous(self) -> Continuous:
        raise InputError(_NO_CORE)

    def __call__(self, trial: Trial) -> Reception:
        return self.reception(trial, *self.trace(trial))


class CoreModem(Modem):
    """One that takes a converter's samples and finds its own frames, as a core in a radio does.

    Its chains declare their `roles`, and its link an `air` interface.
    """

    has_core = True

    @property
    @abstractmethod
    def lag_samples(self) -> int:
        """So many must follow a frame before the receiver has given all of it."""

    @abstractmethod
    def guard(self, *, outlasts_a_frame: bool) -> Integers:
        """Samples after which the receiver meets a trial as it does after a reset."""

    @abstractmethod
    def with_samples(self, trial: Any, samples: Integers) -> Trial:
        """The trial as if the ADC had given these."""

    @abstractmethod
    def interpret(self, decisions: Integers) -> Reception:
        """What one frame's decisions mean."""

    def samples(self, trial: Trial) -> Integers:
        """The ADC's."""
        return self.stimulus(trial)[self.receiver.roles.samples]


def differences(beats: Integers, expected: Integers) -> int:
    """The beats that are wrong, missing or too many."""
    both = min(len(beats), len(expected))
    wrong = np.count_nonzero((beats[:both] != expected[:both]).any(axis=1))
    return int(wrong) + abs(len(beats) - len(expected))
