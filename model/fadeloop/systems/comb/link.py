"""The `pilot-comb` link: a tracker along each symbol's pilots, interpolation, and one tap."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from fadeloop.arrays import Complex
from fadeloop.channels.theory import awgn_ber, rayleigh_ber
from fadeloop.estimators.interpolation import INTERPOLATIONS, interpolate_in_time
from fadeloop.estimators.tracker import Tracker
from fadeloop.systems.comb.config import CombScenario
from fadeloop.systems.comb.frames import frame_for
from fadeloop.systems.config import Backend
from fadeloop.systems.link import Link, Reception, Trial
from fadeloop.systems.trackers import TRACKERS, side_information_of

_NEGLIGIBLE_WEIGHT = 1e-12  # a spline's weights die away fast, but never reach zero


@dataclass(frozen=True, eq=False, kw_only=True)
class CombTrial(Trial):
    """One frame. `channel` is (subcarriers, scored half-symbols): steps are in frequency."""

    cells: Complex
    """As received, (half-symbols, subcarriers)."""
    noise_var: float


class CombLink(Link):
    scenario: CombScenario

    def __init__(
        self, scenario: CombScenario, trackers: Mapping[str, Tracker] | None = None
    ) -> None:
        super().__init__(scenario, trackers)
        self.frame = frame_for(scenario)
        layout = self.frame.layout
        self._is_scored = self.frame.is_data[: -layout.period]
        self._weights = scipy.sparse.identity(layout.used, format="csr")
        if not layout.is_pilot.all():
            method = INTERPOLATIONS[scenario.estimator.interpolation]
            weights = method(layout.pilot_carriers, layout.carriers)
            self._weights = scipy.sparse.csr_array(weights * (abs(weights) > _NEGLIGIBLE_WEIGHT))

    @property
    def bits_per_block(self) -> int:
        return int(self._is_scored.sum()) * self.frame.qam.bits_per_axis

    @property
    def energy_per_bit(self) -> float:
        return self.frame.fbmc.energy / self.frame.fbmc.bits

    def estimators(self, backend: Backend) -> tuple[str, ...]:
        return ("perfect", *TRACKERS) if backend == "float" else ()

    def side_information(self, estimator: str) -> tuple[str, ...]:
        idealised = self.scenario.waveform.model == "idealised"
        model = ("idealised cells, free of intrinsic interference",) if idealised else ()
        given = ("the true channel",) if estimator == "perfect" else side_information_of(estimator)
        # What a tracker takes for the Doppler is, along frequency, the longest delay.
        given = tuple("the longest delay" if item == "Doppler" else item for item in given)
        return (*model, "frame timing", *given)

    def theory(self, snr_db: float) -> float | None:
        fading = self.scenario.channel.profile != "awgn"
        return (rayleigh_ber if fading else awgn_ber)(self.frame.qam, snr_db)

    def transmit(self, snr_db: float, rng: np.random.Generator) -> CombTrial:
        frame, waveform = self.frame, self.scenario.waveform
        channel = self.scenario.channel.realise(
            rng, waveform.subcarriers, waveform.spacing_hz, frame.samples
        )
        bits = rng.integers(0, 2, frame.fbmc.bits, np.uint8)
        noise_var = 10 ** (-snr_db / 10)
        return CombTrial(
            bits=bits[: self.bits_per_block],
            channel=frame.response(channel)[: len(self._is_scored)].T,
            cells=frame.carry(bits, channel, noise_var, rng),
            noise_var=noise_var,
        )

    def receive(self, trial: Trial, estimator: str) -> Reception:
        assert isinstance(trial, CombTrial)
        estimate = None if estimator == "perfect" else self._estimate(trial, estimator)
        channel = (trial.channel if estimate is None else estimate).T[self._is_scored]
        cells = trial.cells[: len(self._is_scored)][self._is_scored]
        levels = (cells * channel.conj()).real / np.maximum(np.abs(channel) ** 2, 1e-30)  # (3.32)
        return Reception(
            bits=self.frame.qam.demap_axis(levels),
            symbols=levels[0::2] + 1j * levels[1::2],
            channel=estimate,
        )

    def _estimate(self, trial: CombTrial, estimator: str) -> Complex:
        frame, layout, settings = self.frame, self.frame.layout, self.scenario.estimator
        tracker = settings.tracker(estimator, doppler=self.scenario.rate * layout.pilot_spacing)
        track = tracker.track(frame.observe(trial.cells), frame.observation_var(trial.noise_var))
        # All of a symbol's pilots arrive at once, so a Wiener filter has no reason to be causal.
        at_pilots = track.smoothed if settings.smooth or estimator == "wiener" else track.filtered
        rows = interpolate_in_time((self._weights @ at_pilots.T).T, layout.period)
        return rows[: len(self._is_scored)].T
