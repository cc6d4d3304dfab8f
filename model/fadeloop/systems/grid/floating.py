"""The floating-point receiver of the `pilot-grid` link. It knows nothing of the channel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.blocks.fft import bit_reversed, fft_gain, require_fft_size
from fadeloop.compiling import compiled
from fadeloop.estimators.interpolation import interpolate_in_time
from fadeloop.estimators.scattered import ScatteredEstimator
from fadeloop.estimators.synchronisation import Detection, Listener, Synchroniser
from fadeloop.estimators.timing import TimingLoop
from fadeloop.fec.llr import max_log
from fadeloop.fec.packets import PacketFormat
from fadeloop.fixed.format import Format
from fadeloop.systems.grid.estimators import Estimators
from fadeloop.systems.grid.trial import Observation
from fadeloop.systems.link import Reception, SideInformation, zero_force
from fadeloop.systems.modem import FoundFrame
from fadeloop.systems.stages.config import OwnStage
from fadeloop.systems.stages.floating import FloatStages, delay_of
from fadeloop.systems.stages.placement import ADC, absent
from fadeloop.waveforms.fbmc import FbmcFrame
from fadeloop.waveforms.frame import Frame

AT_THE_START = Detection(position=0, offset=0.0, gain=1.0)
"""Where the frame is for a receiver that has no synchroniser."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FloatReceiver:
    frame: Frame
    adc: Format
    gain: float
    """The one that it presumes, from a channel of unit power to the ADC's scale."""
    synchroniser: Synchroniser | None
    estimators: Estimators
    packets: PacketFormat | None = None
    own: Sequence[OwnStage] = ()
    """The user's blocks that it has a place for."""

    def __call__(
        self, observation: Observation, estimator: str, given: SideInformation
    ) -> list[FoundFrame]:
        if estimator == "perfect":
            return [self._perfect(observation, given)]
        self.require_places(estimator, given)
        if "grids" not in observation.cache:
            samples = self.adc.complex(observation.samples)
            stages = FloatStages(self.own)
            listener = Listener(self.synchroniser, stages) if self.synchroniser else None
            observation.cache["grids"] = self.grids(samples, listener, stages)
            observation.cache["unfinished"] = listener.gate.unfinished if listener else []
        stages = FloatStages(self.own)
        return [
            self.detect(found, grid, estimator, given, stages)
            for found, grid in observation.cache["grids"]
        ]

    def grids(
        self, samples: Complex, listener: Listener | None, stages: FloatStages
    ) -> list[tuple[Detection, Complex]]:
        """The resource grid of each frame that these samples complete."""
        samples = stages(ADC, samples)
        if listener is None:
            return [(AT_THE_START, self._grid(samples, stages))]
        return [
            (detection, self._grid(stages("derotator", frame), stages))
            for detection, frame in listener.push(samples)
        ]

    def detect(
        self,
        detection: Detection,
        grid: Complex,
        estimator: str,
        given: SideInformation,
        stages: FloatStages,
    ) -> FoundFrame:
        layout = self.frame.layout
        observations = stages("pilots", grid[:: layout.period, layout.is_pilot] * layout.pilots)
        reference = self.estimators.reference(estimator, given)
        estimate: Callable[..., Complex] = reference
        placement = fallback_share = None
        if isinstance(reference, ScatteredEstimator):
            placement = reference.window(observations)
            estimate = partial(reference, through=stages, placement=placement)
            fallback_share = float(placement.outside.mean()) if reference.falls_back else None
        # A tracker that does not ask for the noise variance has no use for it.
        noise_vars = np.full(layout.periods, given.get("noise variance", 1.0))
        if not self.synchroniser:
            columns = estimate(observations, noise_vars)
        elif errors := given.get("the synchroniser's errors"):
            # The statistics that it is given hold only without them.
            undo = errors.undo(np.ones_like(grid), detection)[:: layout.period]
            columns = estimate(observations * undo[:, layout.is_pilot], noise_vars) / undo
        else:
            assert placement
            columns = estimate(observations, None)
            if self.packets:
                noise_vars = placement.noise_vars
        step = layout.rows // len(columns)  # a user's estimator may give every row
        channel = interpolate_in_time(np.ascontiguousarray(columns), step, continued=True)
        if stages.has("time_interpolator"):
            at_data = stages("time_interpolator", self._for_each_axis(channel), i=columns)
            channel.put(layout.data_cells, at_data[:, 0])
        reception = self._equalise(grid, channel, noise_vars, stages)
        reception = replace(reception, channel=channel, fallback_share=fallback_share)
        return FoundFrame(detection, reception)

    @cached_property
    def delay(self) -> int:
        """Of the user's blocks before the synchroniser, in samples."""
        return delay_of(self.own, [ADC, "dc_blocker"]) if self.synchroniser else 0

    def require_places(self, estimator: str, given: SideInformation) -> None:
        """Each of the user's blocks must be at a stage that this estimator's receiver has."""
        reference = self.estimators.reference(estimator, given) if self.own else None
        known = [
            ADC,
            *(["dc_blocker", "derotator"] if self.synchroniser else []),
            *(self._front, "fft", "extractor", "pilots"),
            *(reference.stages if isinstance(reference, ScatteredEstimator) else []),
            "time_interpolator",
            *(["llr", "deinterleaver"] if self.packets else ["equaliser"]),
        ]
        for stage in self.own:
            if stage.place not in known:
                raise absent(stage, known)

    @property
    def _front(self) -> str:
        return "polyphase" if isinstance(self.frame, FbmcFrame) else "prefix"

    def _grid(self, samples: Complex, stages: FloatStages) -> Complex:
        frame, samples = self.frame, samples * (1 / self.gain)
        if not stages.has(self._front, "fft"):
            return (self._loop if self.synchroniser else frame).demodulate(samples)
        # The hardware's FFT leaves OQAM's quarter turns on its bins, and gives them bit-reversed.
        require_fft_size("waveform.subcarriers", size := frame.subcarriers)
        order, gain, rows = bit_reversed(size), fft_gain(size), frame.layout.rows
        turns = 1j ** frame.bank.quarter_turns(rows) if isinstance(frame, FbmcFrame) else 1
        bins = self._loop.spectra(samples, follow=bool(self.synchroniser)) * turns
        windows = stages(self._front, np.fft.ifft(bins) / gain)
        bins = stages("fft", np.fft.fft(windows)[:, order] * gain, i=windows)
        return (bins[:, order] / turns).take(frame.layout.carriers, axis=1)

    def _for_each_axis(self, grid: Complex) -> Complex:
        return grid.take(self.frame.layout.data_cells)[:, None].repeat(self.frame.axes, axis=1)

    @cached_property
    def _loop(self) -> TimingLoop:
        return TimingLoop(self.frame)

    def _perfect(self, observation: Observation, given: SideInformation) -> FoundFrame:
        start, (offsets, dc, gain) = given["frame timing"], given["the offsets"]
        span = slice(start, start + self.frame.samples)
        samples = (self.adc.complex(observation.samples[span]) - dc) / gain
        if offsets.carrier:
            samples *= offsets.rotation(-np.arange(span.start, span.stop, dtype=float))
        grid = self._loop.demodulate_given(samples, offsets.clock)
        noise_vars = np.ones(self.frame.layout.periods)
        reception = self._equalise(grid, given["the true channel"], noise_vars, FloatStages(()))
        return FoundFrame(AT_THE_START._replace(position=start), reception)

    def _equalise(
        self, grid: Complex, channel: Complex, noise_vars: Real, stages: FloatStages
    ) -> Reception:
        """Only the ratios of the periods' noise variances matter to the decoder."""
        frame, packets, data = self.frame, self.packets, self.frame.layout.data_cells
        if stages.has("extractor", "equaliser"):
            # The hardware takes each axis by itself, turned so that it is the real one.
            cells = stages("extractor", self._for_each_axis(grid) * [1, -1j][: frame.axes])
            estimates = self._for_each_axis(channel)
            soft = zero_force(cells, estimates).real / frame.qam.unit
            soft = stages("equaliser", soft, cells=cells, channel=estimates)
            axes = soft.reshape(-1) * frame.qam.unit
        else:
            axes = frame.data_axes(_zero_force(grid.reshape(-1), channel.reshape(-1), data))
        if not packets:
            return Reception(bits=frame.qam.demap_axis(axes), symbols=frame.symbols(axes))
        channel = channel.take(data)
        # A few pilots can put a period's noise far too low, and its bits would outvote the rest.
        noise_vars = np.maximum(noise_vars, np.median(noise_vars) / 2)
        powers = (channel.real**2 + channel.imag**2).reshape(len(noise_vars), -1)
        weights = (4 * frame.qam.unit**2 * powers / noise_vars[:, None]).repeat(frame.axes)
        llrs = max_log(axes / frame.qam.unit * weights, weights, frame.qam.bits_per_axis)
        llrs = stages("llr", llrs)
        bodies, good = packets.decoded(stages("deinterleaver", packets.deinterleaved(llrs), i=llrs))
        return Reception(
            bits=packets.information(bodies),
            payloads=packets.payloads(bodies, good),
            symbols=frame.symbols(axes),
        )


@compiled(error_model="numpy")
def _zero_force(received: Complex, channel: Complex, places: Integers) -> Complex:
    equalised = np.empty(len(places), np.complex128)
    for i in range(len(places)):
        y, h = received[np.uint64(places[i])], channel[np.uint64(places[i])]
        inverse, matched = 1 / max(h.real * h.real + h.imag * h.imag, 1e-30), y * h.conjugate()
        equalised[i] = complex(matched.real * inverse, matched.imag * inverse)
    return equalised
