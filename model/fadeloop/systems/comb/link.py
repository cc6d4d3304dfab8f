"""The `pilot-comb` link: transmitter and channel."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from fadeloop.channels.theory import awgn_ber, rayleigh_ber
from fadeloop.estimators.tracker import Tracker
from fadeloop.fixed.format import Saturations
from fadeloop.systems.comb.config import CombScenario
from fadeloop.systems.comb.frames import Observation, frame_for
from fadeloop.systems.comb.receiver import CombReceiver
from fadeloop.systems.config import Backend
from fadeloop.systems.link import Link, Reception, SideInformation, Trial
from fadeloop.systems.trackers import Trackers, side_information_of

_POP = "The host solves POP's equations, from a bank of its own. The FPGA does all the rest."


class CombLink(Link):
    scenario: CombScenario
    slow_in_rtl = True

    def __init__(
        self, scenario: CombScenario, trackers: Mapping[str, Tracker] | None = None
    ) -> None:
        super().__init__(scenario, trackers)
        self.frame = frame_for(scenario)
        self.partition = _POP if scenario.has_pop else None
        self.facts = {"the longest delay": scenario.rate}
        self._trackers = Trackers(scenario.estimator, self.trackers)
        self.receiver = CombReceiver(scenario, self._trackers, self.frame)

    @property
    def bits_per_block(self) -> int:
        return int(self.frame.is_scored.sum()) * self.frame.qam.bits_per_axis

    @property
    def energy_per_bit(self) -> float:
        return self.frame.fbmc.energy / self.frame.fbmc.bits

    def estimators(self, backend: Backend) -> tuple[str, ...]:
        if backend == "float":
            return ("perfect", *self._trackers.names)
        built = self.scenario.estimator.in_hardware
        return tuple(name for name in built if not self.not_in_hardware(name))

    def not_in_hardware(self, estimator: str) -> str | None:
        waveform = self.scenario.waveform
        if waveform.model == "real" and waveform.subcarriers.bit_count() > 1:
            return f"waveform.subcarriers is {waveform.subcarriers}; the FFT needs a power of two"
        return None

    def side_information(self, estimator: str) -> tuple[str, ...]:
        idealised = self.scenario.waveform.model == "idealised"
        model = ("idealised cells, free of intrinsic interference",) if idealised else ()
        if estimator == "perfect":
            return (*model, "frame timing", "the true channel")
        given = side_information_of(estimator)
        # What a tracker takes for the Doppler is, along frequency, the longest delay.
        given = tuple("the longest delay" if item == "Doppler" else item for item in given)
        return (*model, "frame timing", *given)

    def theory(self, snr_db: float) -> float | None:
        if self.scenario.channel.function:
            return None
        fading = self.scenario.channel.profile != "awgn"
        return (rayleigh_ber if fading else awgn_ber)(self.frame.qam, snr_db)

    def transmit(self, snr_db: float, rng: np.random.Generator) -> Trial:
        """One frame. Its `channel` is (subcarriers, half-symbols): steps are in frequency."""
        frame, waveform = self.frame, self.scenario.waveform
        channel = self.scenario.channel.realise(
            rng, waveform.subcarriers, waveform.spacing_hz, frame.samples
        )
        bits = rng.integers(0, 2, frame.fbmc.bits, np.uint8)
        noise_var = 10 ** (-snr_db / 10)
        response = frame.response(channel)[: len(frame.is_scored)].T
        clipped: Saturations = Counter()
        return Trial(
            observation=frame.carry(bits, channel, noise_var, rng, clipped),
            facts={"the true channel": response, "noise variance": noise_var},
            bits=bits[: self.bits_per_block],
            channel=response,
            clipped=clipped,
        )

    def demodulate(
        self, observation: Observation, estimator: str, given: SideInformation
    ) -> Reception:
        return self.receiver(observation.grid, estimator, given)
