"""The three ways that the `pilot-comb` system carries its grid, and reads the channel off it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from fadeloop.arrays import Bits, Complex, Mask, Real
from fadeloop.channels.noise import complex_gaussian
from fadeloop.fixed.format import Saturations
from fadeloop.systems.comb.channel import Realisation
from fadeloop.systems.comb.config import CombScenario
from fadeloop.systems.radios import Radios
from fadeloop.waveforms.fbmc import FbmcFrame
from fadeloop.waveforms.filterbank import FilterBank
from fadeloop.waveforms.interference import interference_power
from fadeloop.waveforms.layout import PILOT_PRBS_TAPS, prbs
from fadeloop.waveforms.preambles import Preamble, half_symbols_before, synthesize_complex
from fadeloop.waveforms.qam import ORDERS, Qam

_DATA_POWER = 0.5  # a resource element carries one axis of a QAM symbol


class Observation(NamedTuple):
    grid: Complex
    """(half-symbols, subcarriers). The floating-point receivers share it."""
    samples: Complex | None = None
    """What the analysis bank made that from. The idealised model has none."""


class Frame(ABC):
    """Grids are (rows, used), and every period's first row is its pilots' centre."""

    def __init__(self, scenario: CombScenario) -> None:
        waveform = scenario.waveform
        self.layout = scenario.layout
        self.bank = FilterBank(subcarriers=waveform.subcarriers, overlap=waveform.overlap)
        self.qam = Qam(ORDERS[waveform.modulation])
        self.fbmc = FbmcFrame(
            bank=self.bank,
            layout=self.layout,
            qam=self.qam,
            cancel_interference=scenario.has_auxiliary,
        )
        self.radios = Radios(
            channel=scenario.channel,
            adc=scenario.adc,
            sample_rate_hz=waveform.sample_rate_hz,
            power=self.fbmc.power,
        )
        self.is_data: Mask = self.layout.is_data
        self.row_times: Real = self.fbmc.row_times

    @property
    def is_scored(self) -> Mask:
        """The data that lies between two pilots."""
        return self.is_data[: -self.layout.period]

    @property
    def samples(self) -> int:
        """The burst's length: it ends half a pulse after the last row's centre."""
        return int(self.row_times[-1]) + self.bank.overlap * self.bank.hop

    def response(self, channel: Realisation) -> Complex:
        """The channel at the centre of each resource element."""
        places = self.row_times, self.layout.carriers / self.bank.subcarriers
        return self.radios.shifted(channel.response(*places), *places)

    @abstractmethod
    def carry(
        self,
        bits: Bits,
        channel: Realisation,
        noise_var: float,
        rng: np.random.Generator,
        clipped: Saturations,
    ) -> Observation:
        """What is received."""

    @property
    def known_pilots(self) -> Complex:
        """What `observe` divides by, until it repeats."""
        return 1 - 2.0 * prbs(PILOT_PRBS_TAPS, 2 ** PILOT_PRBS_TAPS[0] - 1) + 0j

    def observe(self, grid: Complex) -> Complex:
        """Raw estimates of the channel, (periods, pilot carriers)."""
        return grid[:: self.layout.period, self.layout.is_pilot] * self.layout.pilots

    def observation_var(self, noise_var: float) -> float:
        """The variance of their errors. A receiver knows what its own waveform adds to noise."""
        return noise_var

    def _over_the_air(
        self,
        sent: Complex,
        channel: Realisation,
        noise_var: float,
        rng: np.random.Generator,
        clipped: Saturations,
    ) -> Complex:
        faded = self.radios.shift(channel.apply(self.radios.send(rng, sent)))
        noisy = faded + complex_gaussian(rng, faded.shape, noise_var)
        return self.radios.receive(rng, noisy, clipped)

    def _interference_var(self) -> float:
        layout = self.layout
        from_a_pilot = self.is_data[: layout.period, layout.is_pilot.argmax() :]
        return interference_power(self.bank, _DATA_POWER * from_a_pilot[:, : layout.pilot_spacing])


class IdealisedFrame(Frame):
    """The thesis's (2.31): a resource element feels only the channel, and no neighbour."""

    def carry(
        self,
        bits: Bits,
        channel: Realisation,
        noise_var: float,
        rng: np.random.Generator,
        clipped: Saturations,
    ) -> Observation:
        layout = self.layout
        sent = np.zeros(self.is_data.shape)
        sent[self.is_data] = self.qam.map_axis(bits)
        sent[:: layout.period, layout.is_pilot] = layout.pilots
        noise = complex_gaussian(rng, sent.shape, noise_var)
        return Observation(sent * self.response(channel) + noise)


class ScatteredFrame(Frame):
    """The real waveform, with plain pilots or with auxiliary symbols."""

    def carry(
        self,
        bits: Bits,
        channel: Realisation,
        noise_var: float,
        rng: np.random.Generator,
        clipped: Saturations,
    ) -> Observation:
        received = self._over_the_air(self.fbmc.modulate(bits), channel, noise_var, rng, clipped)
        return Observation(self.fbmc.demodulate(received), received)

    def observation_var(self, noise_var: float) -> float:
        return noise_var + (0 if self.fbmc.cancel_interference else self._interference_var())


class PreambleFrame(Frame):
    """The real waveform, with a preamble in every period."""

    _LEAD = 2  # half-symbols sent before the first centre: room for its side, and an even number

    def __init__(self, scenario: CombScenario) -> None:
        super().__init__(scenario)
        layout, pilots = self.layout, scenario.pilots
        self.preamble = Preamble(name=pilots.preamble, bank=self.bank, carriers=layout.carriers)
        before = half_symbols_before(pilots.preamble) + pilots.guard
        self.is_data = np.roll(layout.is_data, -before, axis=0)
        self.row_times = self.row_times + self._LEAD * self.bank.hop

    def carry(
        self,
        bits: Bits,
        channel: Realisation,
        noise_var: float,
        rng: np.random.Generator,
        clipped: Saturations,
    ) -> Observation:
        layout = self.layout
        data = np.zeros(self.is_data.shape)
        data[self.is_data] = self.qam.map_axis(bits)
        grid = np.zeros((self._LEAD + layout.rows, self.bank.subcarriers), complex)
        grid[self._LEAD :, layout.carriers] = data
        for centre in range(self._LEAD, len(grid), layout.period):
            grid[centre - 1 : centre + 2] += self.preamble.grid
        sent = synthesize_complex(self.bank, grid)
        received = self._over_the_air(sent, channel, noise_var, rng, clipped)
        # A bank that starts two half-symbols late turns every element by j squared.
        samples = -received[self._LEAD * self.bank.hop :]
        return Observation(self.fbmc.demodulate(samples), samples)

    @property
    def known_pilots(self) -> Complex:
        return self.preamble.pseudo_pilots[0]

    def observe(self, grid: Complex) -> Complex:
        period = self.layout.period
        return self.preamble.estimate(grid[::period], grid[1::period])

    def observation_var(self, noise_var: float) -> float:
        return self.preamble.error_var(noise_var, self._interference_var())


def frame_for(scenario: CombScenario) -> Frame:
    if scenario.waveform.model == "idealised":
        return IdealisedFrame(scenario)
    return PreambleFrame(scenario) if scenario.has_preamble else ScatteredFrame(scenario)
