"""The AD9363: its settings, and what its receiver hears."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fadeloop.arrays import Complex
from fadeloop.emulator.cable import Cable
from fadeloop.emulator.devices import Errno, allow

Lanes = NDArray[np.int16]
"""(samples, 2): I and Q."""

HIGHEST_RATE_HZ = 61_440_000
MOST_RX_GAIN_DB = 71
CRYSTAL_HZ = 40_000_159
DAC_SHIFT = 4
"""The DAC takes the top 12 bits of a lane."""

_DEFAULT_RATE_HZ = 30_720_000
_FULL_SCALE = 2048
_LAST_PHASE, _WEAKEST_RSSI_DB = 21, 115
_SAME_RATE = 1e-3
# In ADC codes on each axis: the converter's own, and the front end's at the highest gain.
_ADC_NOISE, _FRONT_END_NOISE = 0.7, 8.0
_SLOWEST_ADC_HZ, _FASTEST_ADC_HZ, _SLOWEST_PLL_HZ = 25_000_000, 640_000_000, 715_000_000
_FASTEST_FIR_HZ = 122_880_000
_MOST_DECIMATION = 12
"""Of the fixed filters, which come before the FIR."""
_FIR_HEADER = re.compile(r"RX \d GAIN -?\d+ DEC ([124])|TX \d GAIN -?\d+ INT [124]")
_FIR_TAP = re.compile(r"-?\d{1,5}(, *-?\d{1,5})?")


@dataclass
class Side:
    """The settings that the receiver and the transmitter each have."""

    lo_hz: int
    gain_db: float
    powered_down: int = 0
    bandwidth_hz: int = 18_000_000


class Chip:
    def __init__(
        self, rng: np.random.Generator, clock_changed: Callable[[], None], cable: Cable
    ) -> None:
        self._rng, self._clock_changed, self.cable = rng, clock_changed, cable
        self.source = self
        """The chip at the cable's other end."""
        self.draw: Callable[[int], Lanes] | None = None
        """Gives the next lanes of the source's DAC, if that is another chip's."""
        self.crystal_ppm, self.xo_correction_hz = 0.0, CRYSTAL_HZ
        self._heard = np.zeros((1, 2), np.int16)
        self.rx, self.tx = Side(2_400_000_000, MOST_RX_GAIN_DB), Side(2_450_000_000, -10)
        self.gain_mode, self.state, self.loopback = "slow_attack", "fdd", 0
        self.rate_hz, self.fir_enabled = _DEFAULT_RATE_HZ, 0
        self.fir_taps = self.fir_factor = 0
        self._calibration, self.calibration_tones = "auto", 0

    @property
    def calibration(self) -> str:
        return self._calibration + f" {_LAST_PHASE}" * (self._calibration == "manual_tx_quad")

    @calibration.setter
    def calibration(self, word: str) -> None:
        """A mode, or the name of a calibration to run now."""
        self.calibration_tones += word == "tx_quad"
        if word == "auto" or word.startswith("manual"):
            self._calibration = word

    @property
    def lowest_rate_hz(self) -> float:
        return _SLOWEST_ADC_HZ / (_MOST_DECIMATION * self._fir_decimation)

    def set_rate(self, rate_hz: int) -> None:
        allow(_can_clock(rate_hz, self._fir_decimation))
        # The PLL misses most round rates. What was read back can be written back unchanged.
        missed = rate_hz % 1000 == 0 and rate_hz % _DEFAULT_RATE_HZ != 0
        self.rate_hz = rate_hz - missed
        # Even an oscillator that is off is woken for it.
        self.calibration_tones += self._calibration != "manual_tx_quad"
        self._clock_changed()

    def correct_crystal(self, frequency_hz: int) -> None:
        """The driver works out every PLL again, from what it now takes the crystal's to be."""
        self.xo_correction_hz = frequency_hz
        self._clock_changed()

    @property
    def speed(self) -> float:
        """Its true sample rate and carriers, over those that were set."""
        return CRYSTAL_HZ * (1 + self.crystal_ppm / 1e6) / self.xo_correction_hz

    def load_fir(self, text: str) -> None:
        lines = [line for line in map(str.strip, text.splitlines()) if line and line[0] != "#"]
        headers = [found for found in map(_FIR_HEADER.fullmatch, lines) if found]
        factors = [int(found[1]) for found in headers if found[1]]
        taps = sum(bool(_FIR_TAP.fullmatch(line)) for line in lines)
        allow(len(headers) == 2 and len(factors) == 1 and taps in range(16, 129, 16))
        allow(not self.fir_enabled or _can_clock(self.rate_hz, factors[0]))
        self.fir_taps, self.fir_factor = taps, factors[0]

    def enable_fir(self, enabled: int) -> None:
        allow(_can_clock(self.rate_hz, self.fir_factor if enabled else 1))
        if enabled != self.fir_enabled:
            self.fir_enabled = enabled
            self._clock_changed()

    def path_rates_hz(self, side: Side) -> list[int]:
        """From the PLL and the converter, through each filter, down to the samples."""
        fir = self.rate_hz * self._fir_decimation
        adc = next(fir * n for n in (8, 4, 12) if _SLOWEST_ADC_HZ <= fir * n <= _FASTEST_ADC_HZ)
        pll = adc << int(np.ceil(np.log2(_SLOWEST_PLL_HZ / adc)))
        converter = adc if side is self.rx else max(adc // 2, 4 * fir)
        return [pll, converter, 4 * fir, 2 * fir, fir, self.rate_hz]

    @property
    def rx_gain_db(self) -> float:
        """The AGC settles at once, on the gain that makes up for the cable."""
        if self.gain_mode == "manual":
            return self.rx.gain_db
        wanted = round(self.cable.loss_db - self.source.tx.gain_db)
        return min(wanted, MOST_RX_GAIN_DB) if self._tuned_in else MOST_RX_GAIN_DB

    @property
    def rssi_db(self) -> float:
        """How far the input lies below the one that would fill the ADC with no gain."""
        power = np.mean(np.square(self._heard / _FULL_SCALE).sum(axis=1)) + 1e-20
        return min(round(4 * (self.rx_gain_db - 10 * np.log10(power))) / 4, _WEAKEST_RSSI_DB)

    def set_rx_gain(self, gain_db: float) -> None:
        allow(self.gain_mode == "manual", Errno.EOPNOTSUPP)
        self.rx.gain_db = gain_db

    def receive(self, sent: Lanes) -> Lanes:
        """The ADC's samples while the DAC has these lanes."""
        if self.loopback == 1:
            return sent >> DAC_SHIFT

        def source(count: int) -> Complex:
            lanes = self.draw(count) if self.draw else sent
            return (lanes >> DAC_SHIFT).astype(float).view(complex)[:, 0]

        gain_db = self.rx_gain_db
        noise = np.hypot(_ADC_NOISE, _FRONT_END_NOISE * 10 ** ((gain_db - MOST_RX_GAIN_DB) / 20))
        heard = self._rng.normal(0, noise, sent.shape)
        if self._tuned_in:
            arriving = self.cable.carry(source, len(sent), self._step, self._offset)
            arriving *= 10 ** ((self.source.tx.gain_db + gain_db) / 20)
            heard += arriving[:, None].view(float)
        self._heard = np.rint(heard).clip(-_FULL_SCALE, _FULL_SCALE - 1).astype(np.int16)
        return self._heard

    @property
    def hears_the_cable(self) -> bool:
        return self.loopback != 1 and self._tuned_in

    @property
    def _step(self) -> float:
        return self.source.rate_hz * self.source.speed / (self.rate_hz * self.speed)

    @property
    def _offset(self) -> float:
        """Of the carrier, in cycles a sample."""
        offset_hz = self.source.tx.lo_hz * self.source.speed - self.rx.lo_hz * self.speed
        return offset_hz / (self.rate_hz * self.speed)

    @property
    def _tuned_in(self) -> bool:
        source = self.source
        off = source.tx.powered_down or self.rx.powered_down or source.loopback == 1
        on = self.state == source.state == "fdd" and not off
        return on and abs(self._offset) < 0.5 and abs(self._step - 1) < _SAME_RATE

    @property
    def _fir_decimation(self) -> int:
        return self.fir_factor if self.fir_enabled else 1


def _can_clock(rate_hz: int, fir_factor: int) -> bool:
    """The factor of a FIR that has not been loaded is 0."""
    return _SLOWEST_ADC_HZ / _MOST_DECIMATION <= rate_hz * fir_factor <= _FASTEST_FIR_HZ
