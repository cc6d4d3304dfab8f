"""The floating-point receiver of the `pilot-grid` link. It knows nothing of the channel."""

from dataclasses import dataclass, replace
from functools import cached_property

import numba
import numpy as np

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.estimators.interpolation import interpolate_in_time
from fadeloop.estimators.scattered import ScatteredEstimator
from fadeloop.estimators.synchronisation import Detection, Synchroniser
from fadeloop.estimators.timing import TimingLoop
from fadeloop.fec.llr import max_log
from fadeloop.fec.packets import PacketFormat
from fadeloop.fixed.format import Format
from fadeloop.systems.grid.estimators import Estimators
from fadeloop.systems.grid.trial import Observation
from fadeloop.systems.link import Reception, SideInformation
from fadeloop.systems.modem import FoundFrame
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

    def __call__(
        self, observation: Observation, estimator: str, given: SideInformation
    ) -> list[FoundFrame]:
        if estimator == "perfect":
            return [self._perfect(observation, given)]
        if "grids" not in observation.cache:
            samples = self.adc.complex(observation.samples)
            frames = self.synchroniser(samples) if self.synchroniser else [(AT_THE_START, samples)]
            observation.cache["grids"] = [(each, self.grid(frame)) for each, frame in frames]
        return [
            self.detect(found, grid, estimator, given) for found, grid in observation.cache["grids"]
        ]

    def grid(self, samples: Complex) -> Complex:
        """The resource grid of a frame that has been through the synchroniser."""
        front = self._loop if self.synchroniser else self.frame
        return front.demodulate(samples * (1 / self.gain))

    def detect(
        self, detection: Detection, grid: Complex, estimator: str, given: SideInformation
    ) -> FoundFrame:
        layout = self.frame.layout
        observations = grid[:: layout.period, layout.is_pilot] * layout.pilots
        reference = self.estimators.reference(estimator, given)
        # A tracker that does not ask for the noise variance has no use for it.
        noise_vars = np.full(layout.periods, given.get("noise variance", 1.0))
        if not self.synchroniser:
            columns = reference(observations, noise_vars)
        elif errors := given.get("the synchroniser's errors"):
            # The statistics that it is given hold only without them.
            undo = errors.undo(np.ones_like(grid), detection)[:: layout.period]
            columns = reference(observations * undo[:, layout.is_pilot], noise_vars) / undo
        else:
            assert isinstance(reference, ScatteredEstimator)
            columns = reference(observations, None)
            if self.packets:
                noise_vars = reference.window(observations).noise_vars
        channel = interpolate_in_time(np.ascontiguousarray(columns), layout.period, continued=True)
        reception = self._equalise(grid, channel, noise_vars)
        return FoundFrame(detection, replace(reception, channel=channel))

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
        reception = self._equalise(grid, given["the true channel"], noise_vars)
        return FoundFrame(AT_THE_START._replace(position=start), reception)

    def _equalise(self, grid: Complex, channel: Complex, noise_vars: Real) -> Reception:
        """Only the ratios of the periods' noise variances matter to the decoder."""
        frame, packets, data = self.frame, self.packets, self.frame.layout.data_cells
        equalised = _zero_force(grid.reshape(-1), channel.reshape(-1), data)
        axes = frame.data_axes(equalised)
        if not packets:
            return Reception(bits=frame.decide(equalised), symbols=frame.symbols(axes))
        channel = channel.take(data)
        # A few pilots can put a period's noise far too low, and its bits would outvote the rest.
        noise_vars = np.maximum(noise_vars, np.median(noise_vars) / 2)
        powers = (channel.real**2 + channel.imag**2).reshape(len(noise_vars), -1)
        weights = (4 * frame.qam.unit**2 * powers / noise_vars[:, None]).repeat(frame.axes)
        llrs = max_log(axes / frame.qam.unit * weights, weights, frame.qam.bits_per_axis)
        bodies, good = packets.decode(llrs)
        return Reception(
            bits=packets.information(bodies),
            payloads=packets.payloads(bodies, good),
            symbols=frame.symbols(axes),
        )


@numba.njit(cache=True, error_model="numpy")
def _zero_force(received: Complex, channel: Complex, places: Integers) -> Complex:
    equalised = np.empty(len(places), np.complex128)
    for i in range(len(places)):
        y, h = received[np.uint64(places[i])], channel[np.uint64(places[i])]
        inverse, matched = 1 / max(h.real**2 + h.imag**2, 1e-30), y * h.conjugate()
        equalised[i] = complex(matched.real * inverse, matched.imag * inverse)
    return equalised
