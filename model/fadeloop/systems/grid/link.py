"""The `pilot-grid` link: transmitter, channel and ADC."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from fadeloop.arrays import Bits, Complex
from fadeloop.channels.noise import random_bits
from fadeloop.estimators.iq_balance import IqBalancer
from fadeloop.estimators.synchronisation import NOMINAL_BACKOFF_DB, Synchroniser
from fadeloop.estimators.tracker import Tracker
from fadeloop.fixed.format import Format, Saturations
from fadeloop.systems.config import Backend
from fadeloop.systems.grid.config import GridScenario
from fadeloop.systems.grid.envelope import beyond_the_envelope, unknown_to_perfect
from fadeloop.systems.grid.estimators import Estimators
from fadeloop.systems.grid.float_transmitter import FloatTransmitter
from fadeloop.systems.grid.floating import FloatReceiver
from fadeloop.systems.grid.places import in_float, stage_remarks, stage_warnings
from fadeloop.systems.grid.trial import Alignment, GridTrial, Observation
from fadeloop.systems.link import Link, Reception, SideInformation
from fadeloop.systems.modem import FoundFrame
from fadeloop.systems.radio import AirInterface

# OFDM's prefix guards mostly against later paths. FBMC does best when timed among them.
_LEADS = {"ofdm": 1, "fbmc": 3}


class GridLink(Link):
    scenario: GridScenario

    def __init__(
        self, scenario: GridScenario, trackers: Mapping[str, Tracker] | None = None
    ) -> None:
        super().__init__(scenario, trackers)
        self.frame, channel = scenario.frame, scenario.channel
        self.packets, self._bits = scenario.packets, scenario.information_bits
        self.offsets = channel.offsets(scenario.waveform.sample_rate_hz)
        self.adc = Format("adc", scenario.adc.bits, integer_bits=1)
        self.gain = self.gain_at(scenario.adc.backoff_db)
        """From the model's scale, where the channel has unit power, to the ADC's."""
        self.synchroniser: Synchroniser | None = None
        self.receiver_gain = self.gain
        """The gain that the receiver presumes."""
        if scenario.receiver.synchronise:
            self.receiver_gain = self.gain_at(NOMINAL_BACKOFF_DB)
            self.synchroniser = Synchroniser(
                preamble=scenario.preamble,
                frame_samples=self.frame.samples,
                subcarriers=self.frame.subcarriers,
                threshold=scenario.receiver.threshold,
                lead=_LEADS[scenario.waveform.kind],
                balancer=IqBalancer.of(self.frame) if scenario.receiver.correct_iq else None,
            )
        self.facts = {
            "Doppler": channel.effective_doppler_hz,
            "power delay profile": channel.paths,
        }
        self.catalogue = Estimators(
            scenario.estimator,
            self.frame,
            scenario.waveform.spacing_hz,
            scenario.preamble.length if self.synchroniser else None,
            self.trackers,
        )
        self.receiver = FloatReceiver(
            frame=self.frame,
            adc=self.adc,
            gain=self.receiver_gain,
            synchroniser=self.synchroniser,
            estimators=self.catalogue,
            packets=self.packets,
            own=[each for each in scenario.stages.own if in_float(each) and not each.transmits],
        )
        self.transmitter = FloatTransmitter(
            scenario=scenario,
            frame=self.frame,
            packets=self.packets,
            preamble=self._preamble,
            gain=self.receiver_gain,
        )

    def gain_at(self, backoff_db: float) -> float:
        return float(10 ** (-backoff_db / 20) / np.sqrt(self.frame.power))

    @property
    def bits_per_block(self) -> int:
        return self._bits

    @property
    def energy_per_bit(self) -> float:
        preamble = self._preamble
        return (self.frame.energy + float(np.vdot(preamble, preamble).real)) / self._bits

    @property
    def air(self) -> AirInterface:
        scenario, frame = self.scenario, self.frame
        return AirInterface(
            radio=scenario.radio,
            sample_rate_hz=scenario.waveform.sample_rate_hz,
            clocks_per_sample=scenario.hardware.clocks_per_sample,
            adc=self.adc,
            backoff_db=scenario.adc.backoff_db,
            band_edge=abs(frame.layout.carriers).max() / frame.subcarriers,
            frame_samples=frame.samples,
            finds_frames=scenario.receiver.synchronise,
            packets=self.packets,
        )

    def estimators(self, backend: Backend) -> tuple[str, ...]:
        return self.catalogue.names(backend)

    def side_information(self, estimator: str) -> tuple[str, ...]:
        if estimator == "perfect":
            return ("frame timing", "the offsets", "the true channel")
        given = self.catalogue.side_information(estimator)
        if self.synchroniser:
            return given
        if self.packets and "noise variance" not in given:  # it scales the fixed-point LLRs
            given = (*given, "noise variance")
        return ("frame timing", "signal level", *given)

    def warnings(self, estimator: str) -> tuple[str, ...]:
        of_stages = tuple(stage_warnings(self.scenario.stages.own, estimator))
        if estimator == "perfect":
            return of_stages
        own = self.catalogue.warnings(estimator, self.scenario.channel)
        return (*own, *beyond_the_envelope(self.scenario), *of_stages)

    @property
    def remarks(self) -> tuple[str, ...]:
        frame_s = self.frame.samples / self.scenario.waveform.sample_rate_hz
        return (
            *self.scenario.channel.remarks(frame_s),
            *unknown_to_perfect(self.scenario),
            *stage_remarks(self.scenario.stages.own),
        )

    def theory(self, snr_db: float) -> float | None:
        scenario = self.scenario
        changes_signal = any(each.transmits for each in scenario.stages.own)
        is_known = scenario.noise.is_plain and not (self.packets or changes_signal)
        return scenario.channel.theory(self.frame.qam, snr_db) if is_known else None

    def transmit(self, snr_db: float, rng: np.random.Generator) -> GridTrial:
        scenario, frame = self.scenario, self.frame
        bits = random_bits(rng, self._bits)
        before = after = delay = 0
        if self.synchroniser:
            # Noise alone, for an unknown time before, and after for as long as the receiver lags.
            wait = self.synchroniser.wait
            before, after = int(rng.integers(wait // 2, 2 * wait)), wait + frame.hop
            delay = self.transmitter.delay
            after += delay + self.receiver.delay
        sent = np.concatenate([np.zeros(before), self.transmitter(bits, after)], dtype=complex)
        start = before + delay + len(self._preamble)
        rate_hz, own = scenario.waveform.sample_rate_hz, scenario.channel.own(rng, len(sent))
        multipath = own or scenario.channel.realise(rng, rate_hz, len(sent))
        noise_var = 10 ** (-snr_db / 10)
        sent = scenario.channel.distort(rng, sent, frame.power)
        received = self.offsets.apply(multipath.apply(sent))
        received += scenario.noise.draw(rng, len(sent), noise_var)
        received = scenario.channel.impair(rng, rate_hz, received, frame.power)
        received *= self.gain
        received += self._dc
        places = start + frame.row_times, frame.layout.carriers / frame.subcarriers
        channel = multipath.response(*places)
        if self.offsets.clock:
            channel = channel * self.offsets.drift(*places)
        clipped: Saturations = Counter()
        observation = Observation(self.adc.nearest(received, clipped), clipped)
        return self.trial(observation, bits, channel, start, noise_var)

    def trial(
        self, observation: Observation, bits: Bits, channel: Complex, start: int, noise_var: float
    ) -> GridTrial:
        """An observation with its truth. The frame begins at the sample `start`."""
        gain = self.gain / self.receiver_gain
        alignment = Alignment(
            frame=self.frame,
            start=start,
            carrier=self.offsets.carrier,
            gain=gain,
            delay=self.receiver.delay,
        )
        return GridTrial(
            observation=observation,
            facts={
                "frame timing": start,
                "the offsets": (self.offsets, self._dc, self.gain),
                "the true channel": channel,
                "noise variance": noise_var,
                "the synchroniser's errors": alignment,
            },
            bits=bits,
            payloads=self.packets.split(bits) if self.packets else (),
            channel=channel,
            alignment=alignment,
            noise_var=noise_var,
        )

    def demodulate(
        self, observation: Observation, estimator: str, given: SideInformation
    ) -> list[FoundFrame]:
        return self.receiver(observation, estimator, given)

    def score(self, trial: GridTrial, output: list[FoundFrame]) -> Reception:
        observation = trial.observation
        return trial.score(output, observation.clipped, observation.cache.get("unfinished", ()))

    @cached_property
    def _preamble(self) -> Complex:
        return self.synchroniser.preamble.samples if self.synchroniser else np.zeros(0, complex)

    @property
    def _dc(self) -> complex:
        return self.scenario.adc.dc_offset * (1 + 1j)
