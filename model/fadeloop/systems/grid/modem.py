"""The hardware of the `pilot-grid` system."""

from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np

from fadeloop.arrays import Complex, Integers
from fadeloop.blocks.block import noise
from fadeloop.blocks.chain import Chain, Roles
from fadeloop.blocks.demapper import Demapper
from fadeloop.blocks.derotator import Derotator
from fadeloop.blocks.fft import Fft
from fadeloop.blocks.ports import Streams
from fadeloop.blocks.time_interpolator import TimeInterpolator
from fadeloop.core.records import MAGIC, PACKET_MAGIC, RecordFormat
from fadeloop.errors import InfeasibleGammaError, InputError
from fadeloop.estimators.scattered import ScatteredEstimator
from fadeloop.estimators.synchronisation import Detection
from fadeloop.estimators.timing import TimingLoop
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.graph.bit_true import BAD_DIVISOR
from fadeloop.fixed.probe import Paired, Probe, parts
from fadeloop.systems.grid import coding
from fadeloop.systems.grid.continuous import GoldenStream
from fadeloop.systems.grid.floating import AT_THE_START
from fadeloop.systems.grid.guard import guard
from fadeloop.systems.grid.link import GridLink
from fadeloop.systems.grid.receiver import (
    HEADROOM,
    demodulation,
    detection,
    estimation,
    soft_detection,
    synchronisation,
    timing_recovery,
)
from fadeloop.systems.grid.transmitter import transmission
from fadeloop.systems.grid.trial import GridTrial
from fadeloop.systems.link import Reception
from fadeloop.systems.medium import Medium, SoftWire
from fadeloop.systems.modem import CoreModem, FoundFrame, Framing
from fadeloop.systems.stages.placement import placed, places, try_out
from fadeloop.systems.stages.words import require_used, without_words

_TRIAL_SNR_DB = 30
_TRIED: set[object] = set()
"""The user's blocks that have been seen to give every beat, each with its link's frame."""


class GridModem(CoreModem):
    link: GridLink
    estimate_wires = "columns", "channel"

    def __init__(self, link: GridLink, estimator: str) -> None:
        self.link, self.estimator = link, estimator
        self.own_stages = link.scenario.stages.own
        require_used(self.own_stages, link.scenario.fixed)
        frame, gain = link.frame, link.receiver_gain
        fixed = without_words(link.scenario.fixed, self.own_stages)
        self.period_samples = frame.period_samples
        self.clocks_per_sample = link.scenario.hardware.clocks_per_sample
        self.has_tester = link.scenario.hardware.bert
        budget = self.clocks_per_sample * frame.hop * frame.layout.period
        self._clocks = clocks = self.clocks_per_sample / HEADROOM
        clocks_per_axis = clocks * frame.period_samples / frame.period_axes
        if link.synchroniser:
            wire, sample = "aligned", fixed.format("aligned")
            front = synchronisation(frame, fixed, link.adc, link.synchroniser, clocks)
        else:
            wire, sample, front = "samples", link.adc, []
        loop = TimingLoop(frame) if link.synchroniser else None
        front += demodulation(frame, fixed, wire, sample, gain, loop, clocks)
        front += timing_recovery(loop, fixed, budget) if loop else []
        reference = link.catalogue.reference(estimator, link.disclose(estimator))
        assert isinstance(reference, ScatteredEstimator)
        back = estimation(frame, fixed, reference, budget, estimate_noise=bool(link.synchroniser))
        periods = frame.layout.periods
        if packets := link.packets:
            # The window finder gives a mode's noise level, and the caller a pilot's.
            shift = (
                reference.subspace.noise_shift if reference.subspace and link.synchroniser else 0
            )
            llr = coding.llr(
                frame,
                packets.rate,
                fixed,
                shift,
                clocks_per_axis,
                estimate_noise=bool(link.synchroniser),
            )
            back += soft_detection(llr)
            back += coding.decoding(packets, fixed, link.scenario.coding.traceback, budget)
            self._decisions = periods // packets.periods * packets.body_bytes
            self.soft_wire = SoftWire("llrs", packets.periods * frame.bits // periods)
        else:
            back += detection(frame, fixed, clocks_per_axis)
            self._decisions = len(frame.layout.data_cells) * frame.axes
        roles = Roles(samples="samples", data="decisions", detections="detections")
        self._built_in = Chain([*front, *back], (wire, frame.samples), roles=roles, shared="fft")
        self.receiver = self._with_own(self._built_in, transmits=False)
        shared = Chain(front, frame=(wire, frame.samples))
        in_front = [each for each in self.own_stages if each.place in places(shared)]
        self._front = placed(shared, in_front, link.scenario.fixed)

    @cached_property
    def transmitter(self) -> Chain | None:
        """It sends at the receiver's nominal level."""
        link, scenario = self.link, self.link.scenario
        if not link.synchroniser:
            return None
        fft, dac = self._built_in.find(Fft), replace(link.adc, name="dac")
        stages = coding.encoding(link.packets, link.frame) if link.packets else []
        wire = stages[-1].wires["o"] if stages else "labels"
        stages += transmission(
            link.frame,
            scenario.fixed,
            wire,
            dac,
            link.receiver_gain,
            scenario.preamble,
            fft,
            self._clocks,
        )
        roles = Roles(samples="dac", data="labels")
        built_in = Chain(stages, ("labels", self._decisions), roles=roles, shared="tx_fft")
        return self._with_own(built_in, transmits=True)

    def _with_own(self, chain: Chain, *, transmits: bool) -> Chain:
        own = [each for each in self.own_stages if each.transmits == transmits]
        if not own:
            return chain
        link, result = self.link, placed(chain, own, self.link.scenario.fixed)
        if (key := (tuple(own), link.frame, self.estimator)) not in _TRIED:
            rng = np.random.default_rng(0)
            if transmits:
                inputs = {"labels": noise(rng, chain.inputs["labels"], self._decisions)}
            else:
                inputs = self._stimulus(chain, link.transmit(_TRIAL_SNR_DB, rng))
            try_out(result, chain, own, inputs)
            _TRIED.add(key)
        return result

    @cached_property
    def framing(self) -> Framing:
        link, periods = self.link, self.link.frame.layout.periods
        if not link.synchroniser:
            raise InputError(
                "receiver.synchronise is false; the core needs it true, to find its frames"
            )
        span = link.packets.periods if link.packets else 1
        records = RecordFormat(
            decision=self.receiver.outputs["decisions"],
            detection=self.receiver.outputs["detections"],
            per_period=self._decisions * span // periods,
            periods=periods // span,
            span=span,
            magic=PACKET_MAGIC if link.packets else MAGIC,
        )
        preamble = len(link.scenario.preamble.waveform)
        return Framing(
            preamble, link.frame.samples, self.period_samples, records, link.frame.subcarriers
        )

    @property
    def medium(self) -> Medium:
        link, scenario = self.link, self.link.scenario
        return Medium(
            channel=scenario.channel,
            noise=scenario.noise,
            sample_rate_hz=scenario.waveform.sample_rate_hz,
            band=scenario.waveform.used / scenario.waveform.subcarriers,
            dac_level=link.receiver_gain,
            adc_level=link.gain / link.receiver_gain,
            adc_offset=scenario.adc.dc_offset,
            delay_steps=scenario.hardware.bert_delay_steps,
        )

    def stimulus(self, trial: GridTrial) -> Streams:
        return self._stimulus(self.receiver, trial)

    def _stimulus(self, receiver: Chain, trial: GridTrial) -> Streams:
        streams = {"samples": trial.observation.samples}
        if "noise" in receiver.inputs:
            level = self.link.scenario.fixed.format("noise").nearest(trial.noise_var**0.5)
            streams["noise"] = np.full((self.link.frame.layout.periods, 1), level)
        return streams

    def probe(self, probe: Probe, trial: GridTrial) -> dict[str, Paired]:
        adc, streams = self.link.adc, self.stimulus(trial)
        samples = adc.complex(streams["samples"])
        # Float is given these very samples, so the ADC has no error against it.
        values = parts(samples)
        probe.signal(adc).add(values, values, values, trial.observation.clipped[adc.name])
        signals = {"samples": np.stack([samples, samples])}
        if "noise" in streams:
            level = np.full((2, len(streams["noise"])), trial.noise_var**0.5)
            signals["noise"] = probe.rounded(
                self.link.scenario.fixed.format("noise"), level, streams["noise"]
            )
        return signals

    @property
    def lag_samples(self) -> int:
        return self.link.synchroniser.wait if self.link.synchroniser else 0

    def guard(self, *, outlasts_a_frame: bool) -> Integers:
        return guard(self.link, outlasts_a_frame=outlasts_a_frame)

    def with_samples(self, trial: GridTrial, samples: Integers) -> GridTrial:
        return replace(trial, observation=replace(trial.observation, samples=samples))

    def payload(self, trial: GridTrial) -> slice:
        return slice(trial.alignment.start, trial.alignment.start + self.link.frame.samples)

    def trace(self, trial: GridTrial) -> tuple[Streams, Saturations]:
        """Estimators share the front end, and fixed and rtl the rest."""
        cache = trial.observation.cache
        if "front" not in cache:
            saturations = Counter(trial.observation.clipped)
            cache["front"] = self._front.trace(self.stimulus(trial), saturations), saturations
        if self.estimator not in cache:
            streams, saturations = cache["front"]
            saturations = Counter(saturations)
            streams = self.receiver.trace(streams, saturations)
            if saturations[BAD_DIVISOR] and self.estimator.endswith("hinf"):
                raise InfeasibleGammaError(
                    f"gamma is {self.link.scenario.estimator.gamma:g}, and no H-infinity filter "
                    f"exists at that level with noise variance {trial.noise_var:.3g}; raise gamma"
                )
            cache[self.estimator] = streams, saturations
        return cache[self.estimator]

    def frame_index(self, trial: GridTrial, streams: Streams) -> int | None:
        return trial.match(self._detections(streams))

    def reception(self, trial: GridTrial, streams: Streams, saturations: Saturations) -> Reception:
        frames = self.frames(streams)
        positions = streams["detections"][:, 0].tolist() if self.link.synchroniser else []
        return trial.score(frames, saturations, unfinished=positions[len(frames) :])

    def frames(self, streams: Streams) -> list[FoundFrame]:
        """The whole frames in the receiver's streams."""
        detections = self._detections(streams)
        found = []
        for index, each in enumerate(detections):
            decisions = streams["decisions"][index * self._decisions :][: self._decisions]
            reception = self.interpret(decisions)
            if "columns" in streams:
                reception = replace(reception, channel=self._estimate(streams, index))
            if "outside" in streams:
                outside = streams["outside"].reshape(-1, self.link.frame.layout.periods)[index]
                reception = replace(reception, fallback_share=float(outside.mean()))
            found.append(FoundFrame(each, reception))
        return found

    def interpret(self, decisions: Integers) -> Reception:
        """One frame's beats of `decisions`. A coded receiver equalises no symbols."""
        frame = self.link.frame
        if packets := self.link.packets:
            good, bodies = decisions.T.reshape(2, -1, packets.body_bytes).astype(np.uint8)
            return Reception(
                bits=packets.information(bodies),
                payloads=packets.payloads(bodies, good[:, -1] == 1),
                symbols=np.zeros(0, complex),
            )
        demapper = self._built_in.find(Demapper)
        symbols = frame.symbols(demapper.soft.real(decisions[:, 0]) * frame.qam.unit)
        return Reception(bits=demapper.bits(decisions), symbols=symbols)

    def continuous(self) -> GoldenStream:
        return GoldenStream(self.receiver, self.frames)

    def _estimate(self, streams: Streams, index: int) -> Complex:
        """At every resource element of that frame. The equaliser is given it only for the data."""
        frame, in_time = self.link.frame, self._built_in.find(TimeInterpolator)
        columns = streams["columns"].reshape(-1, in_time.frame_beats, 2)[index]
        channel = in_time.output.complex(in_time.on_grid(columns))
        if self.own_stages or self.receiver.taps:
            data = frame.layout.data_cells
            at_data = streams["channel"].reshape(-1, len(data), frame.axes, 2)[index, :, 0]
            channel.put(data, in_time.output.complex(at_data))
        return channel

    def _detections(self, streams: Streams) -> list[Detection]:
        found = [AT_THE_START]
        if self.link.synchroniser:
            found = [
                self._built_in.find(Derotator).detection(beat) for beat in streams["detections"]
            ]
        return found[: len(streams["decisions"]) // self._decisions]
