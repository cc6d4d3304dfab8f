"""The `basis-expansion` link. Subcarriers run from the lowest frequency to the highest."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.fft

from fadeloop.arrays import Bits, Complex
from fadeloop.channels.fading import jakes
from fadeloop.channels.noise import complex_gaussian
from fadeloop.estimators.bem.basis import PolynomialBasis
from fadeloop.estimators.bem.detection import QrDetector
from fadeloop.estimators.bem.receiver import BemKalman, Iterates, paths_apart
from fadeloop.estimators.delays import DelaySubspace, Paths
from fadeloop.estimators.interpolation import linear_weights
from fadeloop.estimators.tracker import Tracker
from fadeloop.systems.bem.config import MOST_PATHS, BemScenario
from fadeloop.systems.config import Backend
from fadeloop.systems.link import Link, Reception, Trial
from fadeloop.waveforms.ofdm import Ofdm
from fadeloop.waveforms.qam import ORDERS, Qam

_INSTANTS = 16  # a symbol, at which an estimate of the response is scored


@dataclass(frozen=True, eq=False, kw_only=True)
class Frame:
    """What was sent and what became of it, leading symbols included."""

    bits: Bits
    """Those of the symbols with data."""
    cells: Complex
    """(symbols, subcarriers)."""
    gains: Complex
    """At every sample of a symbol and its prefix, (symbols, samples, paths)."""
    windows: Complex
    """The received samples after each prefix, (symbols, subcarriers)."""


@dataclass(frozen=True, eq=False, kw_only=True)
class BemTrial(Trial):
    """Its `channel` is the response at a few instants within each symbol that has data."""

    frame: Frame
    noise_var: float
    believed: Paths
    """The paths as `bem-kalman` takes them to be."""


class BemLink(Link):
    scenario: BemScenario

    def __init__(
        self, scenario: BemScenario, trackers: Mapping[str, Tracker] | None = None
    ) -> None:
        super().__init__(scenario, trackers)
        waveform, estimator = scenario.waveform, scenario.estimator
        count = waveform.subcarriers
        self.modem = Ofdm(subcarriers=count, prefix=waveform.prefix)
        self.qam = Qam(ORDERS[waveform.modulation])
        self.paths = scenario.paths
        self.is_pilot = np.arange(count) % scenario.pilots.every_subcarriers == 0
        self.leading = scenario.pilots.leading_symbols
        self.basis = PolynomialBasis(modem=self.modem, terms=estimator.terms)
        believed_doppler = scenario.channel.doppler * (1 + scenario.knowledge.doppler_error)
        self.receiver = BemKalman(
            basis=self.basis,
            model=self.basis.autoregression(believed_doppler, estimator.order, estimator.bias),
            detector=QrDetector(self.is_pilot, self.qam, pilot_rows=estimator.pilot_rows),
            iterations=estimator.iterations,
            leading_symbols=self.leading,
            data_aided=estimator.mode == "data-aided",
        )
        self._steering = self.paths.steering(count)
        self._instants = waveform.prefix + (2 * np.arange(_INSTANTS) + 1) * count // (2 * _INSTANTS)

    @property
    def bits_per_block(self) -> int:
        symbols = self.scenario.waveform.symbols - self.leading
        return symbols * int(np.sum(~self.is_pilot)) * self.qam.bits_per_symbol

    @property
    def energy_per_bit(self) -> float:
        return self.scenario.waveform.symbols * self.modem.hop / self.bits_per_block

    def estimators(self, backend: Backend) -> tuple[str, ...]:
        return ("perfect", "ls", "bem-kalman") if backend == "float" else ()

    def side_information(self, estimator: str) -> tuple[str, ...]:
        if estimator == "perfect":
            return ("frame timing", "the true channel")
        if estimator == "ls":
            return ("frame timing",)
        knowledge = self.scenario.knowledge
        told = ["frame timing", "noise variance", _marked("Doppler", knowledge.doppler_error)]
        if knowledge.paths == "told":
            told += [
                _marked("path delays", knowledge.delay_error_samples or knowledge.extra_paths),
                _marked("path powers", knowledge.power_error),
            ]
        if self.receiver.data_aided:
            told.append("the transmitted symbols")
        return tuple(told)

    def transmit(self, snr_db: float, rng: np.random.Generator) -> BemTrial:
        noise_var = 10 ** (-snr_db / 10)
        frame = self._send(noise_var, rng)
        gains = frame.gains[self.leading :, self._instants]
        return BemTrial(
            bits=frame.bits,
            channel=np.concatenate(gains) @ self._steering,
            frame=frame,
            noise_var=noise_var,
            # Drawn last, so that the frame is the same whatever the receiver believes.
            believed=self._believe(noise_var, rng),
        )

    def sound(self, noise_var: float, symbols: int, rng: np.random.Generator) -> Complex:
        """The pilots of so many symbols of new frames, their values divided out."""
        frames = -(-symbols // self.scenario.waveform.symbols)
        seen = [self._cells(self._send(noise_var, rng))[1] for _ in range(frames)]
        return np.concatenate(seen)[:symbols]

    def resolve(self, subspace: DelaySubspace, count: int) -> Paths:
        period, earliest = self.scenario.pilot_count, self.scenario.earliest_delay
        return subspace.paths(count, period=period, earliest=earliest)

    def iterate(self, trial: BemTrial) -> Iterates:
        """`bem-kalman`, with the outcome of every iteration."""
        frame = trial.frame
        return self.receiver.receive(frame.windows, frame.cells, trial.believed, trial.noise_var)

    def receive(self, trial: Trial, estimator: str) -> Reception:
        assert isinstance(trial, BemTrial)
        estimate = None
        if estimator == "perfect":
            symbols = self._told_the_truth(trial.frame)
        elif estimator == "ls":
            symbols, estimate = self._least_squares(trial.frame)
        else:
            iterates = self.iterate(trial)
            symbols = iterates.symbols[-1]
            gains = self.basis.functions[self._instants] @ iterates.coefficients[-1]
            estimate = np.concatenate(gains) @ trial.believed.steering(self.modem.subcarriers)
        symbols = symbols.ravel()
        return Reception(bits=self.qam.demap(symbols), symbols=symbols, channel=estimate)

    def _send(self, noise_var: float, rng: np.random.Generator) -> Frame:
        symbols, modem = self.scenario.waveform.symbols, self.modem
        # Drawn first, so that other pilots or another modulation meet the same fading and noise.
        doppler = self.scenario.channel.doppler / modem.hop
        fading = jakes(rng, len(self.paths.powers), symbols * modem.hop, doppler)
        gains = (fading.T * np.sqrt(self.paths.powers)).reshape(symbols, modem.hop, -1)
        noise = complex_gaussian(rng, (symbols, modem.subcarriers), noise_var)

        cells = Qam().map(rng.integers(0, 2, (symbols, 2 * modem.subcarriers), np.uint8))
        bits = rng.integers(0, 2, self.bits_per_block, np.uint8)
        data = self.qam.map(bits).reshape(symbols - self.leading, -1)
        cells[self.leading :, ~self.is_pilot] = data
        # Not a filter on the samples: none could delay the subcarriers at the band's very edge.
        arrivals = paths_apart(cells, self._steering)
        windows = np.einsum("nql,nlq->nq", gains[:, modem.prefix :], arrivals) + noise
        return Frame(bits=bits, cells=cells, gains=gains, windows=windows)

    def _believe(self, noise_var: float, rng: np.random.Generator) -> Paths:
        knowledge, paths = self.scenario.knowledge, self.paths
        if knowledge.paths == "esprit":
            subspace = DelaySubspace(self.sound(noise_var, knowledge.sounding_symbols, rng))
            paths = self.resolve(subspace, min(subspace.count(), MOST_PATHS))
        count = max(1, len(paths.powers) + knowledge.extra_paths)
        kept = np.sort(np.argsort(-paths.powers, kind="stable")[:count])
        invented = count - len(kept)
        delays = np.append(paths.delays[kept], rng.uniform(0, self.modem.prefix, invented))
        powers = np.append(paths.powers[kept], np.full(invented, paths.powers.min()))
        return Paths(
            delays + knowledge.delay_error_samples * rng.standard_normal(count),
            powers * (1 + knowledge.power_error),
        )

    def _cells(self, frame: Frame) -> tuple[Complex, Complex]:
        """The received data cells, and the least-squares response at the pilots."""
        cells = scipy.fft.fftshift(scipy.fft.fft(frame.windows, norm="ortho"), axes=1)
        return cells[:, ~self.is_pilot], (cells / frame.cells)[:, self.is_pilot]

    def _told_the_truth(self, frame: Frame) -> Complex:
        detect, prefix = self.receiver.detector.detect, self.modem.prefix
        symbols = zip(frame.windows, frame.cells[:, self.is_pilot], frame.gains, strict=True)
        return np.array(
            [
                detect(samples, pilots, gains[prefix:], self._steering)[0]
                for samples, pilots, gains in list(symbols)[self.leading :]
            ]
        )

    def _least_squares(self, frame: Frame) -> tuple[Complex, Complex]:
        """The usual receiver, which takes the channel to hold still: one tap a subcarrier."""
        data, at_pilots = (part[self.leading :] for part in self._cells(frame))
        weights = linear_weights(np.flatnonzero(self.is_pilot), np.arange(len(self.is_pilot)))
        response = at_pilots @ weights.T
        return data / response[:, ~self.is_pilot], np.repeat(response, _INSTANTS, axis=0)


def _marked(name: str, error: float) -> str:
    return f"{name} (wrongly)" if error else name
