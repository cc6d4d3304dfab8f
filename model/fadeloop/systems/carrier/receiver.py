"""The receiver of the `per-carrier` link: one tracker a subcarrier, and one tap."""

from dataclasses import dataclass

import numpy as np

from fadeloop.arrays import Complex, Mask
from fadeloop.errors import InputError
from fadeloop.estimators.own import OwnTracker, Pilots
from fadeloop.estimators.tracker import Recursion, Tracker
from fadeloop.systems.carrier.config import Estimator
from fadeloop.systems.link import Reception, SideInformation, zero_force
from fadeloop.systems.trackers import Trackers
from fadeloop.waveforms.qam import Qam


@dataclass(frozen=True, eq=False)
class CarrierReceiver:
    """It observes the received grid, (symbols, subcarriers). Every pilot is 1."""

    settings: Estimator
    trackers: Trackers
    qam: Qam
    is_data: Mask

    def __call__(self, received: Complex, estimator: str, given: SideInformation) -> Reception:
        estimate = None if estimator == "perfect" else self._predict(received, estimator, given)
        channel = given["the true channel"] if estimate is None else estimate
        symbols = zero_force(received[self.is_data], channel).ravel()
        return Reception(bits=self.qam.demap(symbols), symbols=symbols, channel=estimate)

    def known(self, received: Complex, given: SideInformation) -> tuple[float, Complex]:
        """The trackers' noise variance, and the symbols, with zeros for those to be decided."""
        # A tracker that does not ask for the noise variance has no use for it.
        noise_var = given.get("noise variance", 1.0) * self._noise_gain
        symbols = np.ones_like(received)
        symbols[self.is_data] = given.get("past data symbols", 0)
        return noise_var * 10 ** (self.settings.noise_error_db / 10), symbols

    def _predict(self, received: Complex, estimator: str, given: SideInformation) -> Complex:
        """h(n|n-1) at the data symbols."""
        settings, (noise_var, known) = self.settings, self.known(received, given)
        tracker = self.trackers.build(estimator, doppler=given.get("Doppler", 0.0))
        if isinstance(tracker, OwnTracker) and tracker.takes_frames:
            return self._from_pilots(tracker, received, noise_var / self._noise_gain)
        if settings.feedback == "sent" and not settings.hold_model:
            observations = (received / known).T
            predicted = tracker.track(observations, noise_var).predicted
            if estimator in self.trackers.own:
                _require_causal(estimator, tracker, observations, noise_var, predicted)
            return predicted.T[self.is_data]
        return self._step(tracker.start(received.shape[1], noise_var), received, known)

    def _from_pilots(self, tracker: OwnTracker, received: Complex, noise_var: float) -> Complex:
        """This system has no seconds and no hertz, so both count in steps of 1."""
        times, carriers = (np.arange(float(count)) for count in received.shape)
        pilots = Pilots(
            values=received[~self.is_data],
            noise_var=noise_var,
            times_s=times[~self.is_data],
            frequencies_hz=carriers,
            grid_times_s=times,
            grid_frequencies_hz=carriers,
        )
        return tracker.of_a_frame(pilots, [received.shape])[self.is_data]

    def _step(self, recursion: Recursion, received: Complex, known: Complex) -> Complex:
        predicted, first_data = np.empty_like(received), self.is_data.argmax()
        for n, (row, symbols) in enumerate(zip(received, known, strict=True)):
            if self.settings.hold_model and n == first_data:
                recursion.hold_model()
            predicted[n] = recursion.predict()
            if self.settings.feedback == "decisions" and self.is_data[n]:
                symbols = self.qam.map(self.qam.demap(zero_force(row, predicted[n])))
            recursion.update(row / symbols)
        return predicted[self.is_data]

    @property
    def _noise_gain(self) -> float:
        """The mean rise in noise when a data symbol is divided out: 1 for QPSK."""
        levels = self.qam.unit * np.arange(1, self.qam.levels, 2)
        return float(np.mean(1 / np.add.outer(levels**2, levels**2)))


def _require_causal(
    name: str, tracker: Tracker, observations: Complex, noise_var: float, predicted: Complex
) -> None:
    """A tracker that is handed a whole frame could read ahead."""
    half = observations.shape[1] // 2
    altered = observations.copy()
    altered[:, half:] *= 0.5j
    check = tracker.track(altered, noise_var).predicted
    if not np.allclose(predicted[:, : half + 1], check[:, : half + 1]):
        raise InputError(
            f"{name} reads ahead, which would give it the very symbols that it is to detect; "
            "here an estimate may use only the observations up to its own step"
        )
