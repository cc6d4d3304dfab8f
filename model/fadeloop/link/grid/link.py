"""The `pilot-grid` link: transmitter, channel, converter and floating-point receiver."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numba
import numpy as np

from fadeloop.arrays import Complex, Integers
from fadeloop.estimators.interpolation import interpolate_in_time
from fadeloop.estimators.noise_level import noise_levels
from fadeloop.estimators.synchronisation import (
    MOST_TURNS_A_REPEAT,
    NOMINAL_BACKOFF_DB,
    Detection,
    Synchroniser,
)
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.streams import Streams
from fadeloop.link.grid.estimators import Estimators
from fadeloop.link.grid.settings import GridScenario
from fadeloop.link.system import Backend, Block, Link, Reception

_LEAST_NOISE_VAR = 1e-10
_SPARE_BYTES = 30 << 20  # glibc's thresholds follow freed blocks of up to 32 MiB


@dataclass(frozen=True, eq=False, kw_only=True)
class GridBlock(Block):
    """One frame. Its `channel` is the response at each used cell, less the carrier offset."""

    link: "GridLink"
    codes: Integers
    """The converter's output, (samples, 2)."""
    start: int
    """Where in that the frame begins, after its preamble."""
    clipped: Saturations
    noise_var: float
    golden: dict[str, tuple[Streams, Saturations]] = field(default_factory=dict)
    """What the golden model has computed for this block so far."""

    @cached_property
    def found(self) -> tuple[list[Detection], list[Complex]]:
        """The float front end's output, which all estimators share: each frame and its cells."""
        link, samples = self.link, self.link.adc.complex(self.codes)
        frames = link.synchroniser(samples) if link.synchroniser else [(link.told_frame, samples)]
        cells = [link.frame.demodulate(frame * (1 / link.receiver_gain)) for _, frame in frames]
        return [detection for detection, _ in frames], cells

    def match(self, detections: Sequence[Detection]) -> int | None:
        """Which of a receiver's detections is this frame, if any."""
        near = (abs(each.position - self.start) <= self.link.frame.hop for each in detections)
        return next((index for index, is_near in enumerate(near) if is_near), None)

    def lost(self, detections: int, saturations: Saturations) -> Reception:
        """A frame that was not found reads as zeros, so half of its bits are wrong."""
        return Reception(
            bits=np.zeros_like(self.bits),
            symbols=np.zeros(0, complex),
            saturations=saturations,
            lost_frames=1,
            false_frames=detections,
        )

    def comparable(self, estimate: Complex, detection: Detection) -> Complex:
        """An estimate without the gain, timing and rotation that its receiver saw it through."""
        link, frame = self.link, self.link.frame
        residue = link.offsets.carrier - detection.offset
        in_time = link.offsets.carrier * detection.position + residue * frame.row_times
        in_frequency = (detection.position - self.start) * frame.layout.carriers / frame.subcarriers
        gain = link.gain * detection.gain / link.receiver_gain
        if gain == 1 and not in_time.any() and not in_frequency.any():
            return estimate
        result = estimate * np.exp(-2j * np.pi * in_time)[:, None]
        result *= np.exp(-2j * np.pi * in_frequency) / gain
        return result


class GridLink(Link):
    told_frame = Detection(position=0, offset=0.0, gain=1.0)

    def __init__(self, scenario: GridScenario) -> None:
        # Once it has freed a block this large, glibc stops giving each frame's arrays back to the
        # system, only to fault them in again: a third of the time. See M_MMAP_THRESHOLD in mallopt.
        np.empty(_SPARE_BYTES, np.uint8)
        self.scenario, self.frame = scenario, scenario.frame
        self.offsets = scenario.channel.offsets(scenario.waveform.sample_rate_hz)
        self.adc = Format("adc", scenario.adc.bits, integer_bits=1)
        self.gain = self.gain_at(scenario.adc.backoff_db)
        """From the model's scale, where the channel has unit power, to the converter's."""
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
            )
        self.catalogue = Estimators(
            scenario.estimator,
            self.frame,
            scenario.channel,
            scenario.waveform.spacing_hz,
            scenario.preamble.length if self.synchroniser else None,
        )
        self._reference = lru_cache(maxsize=16)(self.catalogue.reference)

    def gain_at(self, backoff_db: float) -> float:
        return float(10 ** (-backoff_db / 20) / np.sqrt(self.frame.power))

    @property
    def bits_per_block(self) -> int:
        return self.frame.bits

    @property
    def energy_per_bit(self) -> float:
        preamble = self._preamble
        return (self.frame.energy + float(np.vdot(preamble, preamble).real)) / self.frame.bits

    def estimators(self, backend: Backend) -> tuple[str, ...]:
        return self.catalogue.names(backend)

    def told(self, estimator: str) -> tuple[str, ...]:
        if estimator == "perfect":
            return ("frame timing", "the offsets", "the true channel")
        told = self.catalogue.told(estimator)
        return told if self.synchroniser else ("frame timing", "signal level", *told)

    def cautions(self, estimator: str) -> tuple[str, ...]:
        cautions = list(self.catalogue.cautions(estimator))
        if self.synchroniser and estimator != "perfect":
            rate_hz = self.scenario.waveform.sample_rate_hz
            most_hz = MOST_TURNS_A_REPEAT / self.synchroniser.preamble.length * rate_hz
            if abs(self.scenario.channel.carrier_offset_hz) > most_hz:
                cautions.append(
                    f"channel.carrier_offset_hz is beyond the {most_hz:g} Hz that the synchroniser "
                    "is made for. A shorter receiver.preamble_repeat reaches further."
                )
        return tuple(cautions)

    def theory(self, snr_db: float) -> float | None:
        scenario = self.scenario
        return scenario.channel.theory(self.frame.qam, snr_db) if scenario.noise.is_plain else None

    def transmit(self, snr_db: float, rng: np.random.Generator) -> GridBlock:
        scenario, frame = self.scenario, self.frame
        bits = rng.integers(0, 2, frame.bits, np.uint8)
        before = after = 0
        if self.synchroniser:
            # Noise alone, for an unknown time before, and after for as long as the receiver lags.
            wait = self.synchroniser.wait
            before, after = int(rng.integers(wait // 2, 2 * wait)), wait + frame.hop
        sent = np.pad(np.concatenate([self._preamble, frame.modulate(bits)]), (before, after))
        start = before + len(self._preamble)

        multipath = scenario.channel.realise(rng, scenario.waveform.sample_rate_hz, len(sent))
        noise_var = 10 ** (-snr_db / 10)
        received = self.offsets.apply(multipath.apply(sent))
        received += scenario.noise.draw(rng, len(sent), noise_var)
        received *= self.gain
        received += self._dc
        cells = start + frame.row_times, frame.layout.carriers / frame.subcarriers
        channel = multipath.response(*cells)
        clipped: Saturations = Counter()
        return GridBlock(
            link=self,
            bits=bits,
            channel=channel * self.offsets.drift(*cells) if self.offsets.clock else channel,
            codes=self.adc.encode(received, clipped),
            start=start,
            clipped=clipped,
            noise_var=noise_var,
        )

    def receive(self, block: Block, estimator: str) -> Reception:
        assert isinstance(block, GridBlock)
        if estimator == "perfect":
            return self._equalise(block, self._true_cells(block), block.channel)
        detections, cells = block.found
        index = block.match(detections)
        if index is None:
            return block.lost(len(detections), block.clipped)
        channel = self._estimate(block, estimator, cells[index], detections[index])
        return replace(
            self._equalise(block, cells[index], channel),
            channel=block.comparable(channel, detections[index]),
            false_frames=len(detections) - 1,
        )

    @cached_property
    def _preamble(self) -> Complex:
        return self.synchroniser.preamble.samples if self.synchroniser else np.zeros(0, complex)

    @property
    def _dc(self) -> complex:
        return self.scenario.adc.dc_offset * (1 + 1j)

    def _true_cells(self, block: GridBlock) -> Complex:
        span = slice(block.start, block.start + self.frame.samples)
        samples = (self.adc.complex(block.codes[span]) - self._dc) / self.gain
        if self.offsets.carrier:
            samples *= self.offsets.rotation(-np.arange(span.start, span.stop, dtype=float))
        return self.frame.demodulate(samples)

    def _estimate(
        self, block: GridBlock, estimator: str, cells: Complex, detection: Detection
    ) -> Complex:
        layout = self.frame.layout
        observations = cells[:: layout.period, layout.is_pilot] * layout.pilots
        reference = self._reference(estimator, block.noise_var)
        told = np.full(layout.periods, block.noise_var)
        if not self.synchroniser:
            columns = reference(observations, told)
        elif estimator == "wiener":
            # The statistics that it is told hold only without the synchroniser's errors.
            undo = block.comparable(np.ones_like(cells), detection)[:: layout.period]
            columns = reference(observations * undo[:, layout.is_pilot], told) / undo
        else:
            columns = reference(observations, noise_levels(observations) ** 2 + _LEAST_NOISE_VAR)
        return interpolate_in_time(np.ascontiguousarray(columns), layout.period, continued=True)

    def _equalise(self, block: GridBlock, cells: Complex, channel: Complex) -> Reception:
        data = self.frame.layout.data_cells
        equalised = _zero_force(cells.take(data), channel.take(data))
        return Reception(
            bits=self.frame.decide(equalised),
            symbols=self.frame.symbols(self.frame.data_axes(equalised)),
            saturations=block.clipped,
        )


@numba.njit(cache=True, error_model="numpy")
def _zero_force(cells: Complex, channel: Complex) -> Complex:
    equalised = np.empty_like(cells)
    for i in range(len(cells)):
        power = max(channel[i].real ** 2 + channel[i].imag ** 2, 1e-30)
        equalised[i] = cells[i] * channel[i].conjugate() * (1 / power)
    return equalised
