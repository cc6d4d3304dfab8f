"""The AD9363: its settings, and what its receiver hears of its transmitter."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fadeloop.emulator.devices import Errno, allow

Lanes = NDArray[np.int16]
"""(samples, 2): I and Q."""

HIGHEST_RATE_HZ = 61_440_000
MOST_RX_GAIN_DB = 71
CABLE_LOSS_DB = 10.0
"""The samples come back at their own size when the two gains add up to this."""
DAC_SHIFT = 4
"""The DAC takes the top 12 bits of a lane."""

_DEFAULT_RATE_HZ = 30_720_000
_FULL_SCALE = 2048
_CABLE_PHASE = np.exp(0.7j)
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


class Chip:
    def __init__(self, rng: np.random.Generator, clock_changed: Callable[[], None]) -> None:
        self._rng, self._clock_changed = rng, clock_changed
        self.rx, self.tx = Side(2_400_000_000, MOST_RX_GAIN_DB), Side(2_450_000_000, -10)
        self.gain_mode, self.state, self.loopback = "slow_attack", "fdd", 0
        self.rate_hz, self.fir_enabled = _DEFAULT_RATE_HZ, 0
        self.fir_taps = self.fir_factor = 0
        self._calibration, self.calibration_tones = "auto", 0

    @property
    def calibration(self) -> str:
        return self._calibration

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
        wanted = round(CABLE_LOSS_DB - self.tx.gain_db) if self._tuned_in else MOST_RX_GAIN_DB
        return min(wanted, MOST_RX_GAIN_DB)

    def set_rx_gain(self, gain_db: float) -> None:
        allow(self.gain_mode == "manual", Errno.EOPNOTSUPP)
        self.rx.gain_db = gain_db

    def receive(self, sent: Lanes) -> Lanes:
        """The ADC's codes while the DAC has these lanes."""
        codes = sent >> DAC_SHIFT
        if self.loopback == 1:
            return codes
        gain_db = self.rx_gain_db
        noise = np.hypot(_ADC_NOISE, _FRONT_END_NOISE * 10 ** ((gain_db - MOST_RX_GAIN_DB) / 20))
        heard = self._rng.normal(0, noise, codes.shape)
        if self._tuned_in:
            cable = _CABLE_PHASE * 10 ** ((self.tx.gain_db + gain_db - CABLE_LOSS_DB) / 20)
            heard += (cable * codes.astype(float).view(complex)).view(float)
        return np.rint(heard).clip(-_FULL_SCALE, _FULL_SCALE - 1).astype(np.int16)

    @property
    def _tuned_in(self) -> bool:
        on = self.state == "fdd" and not (self.tx.powered_down or self.rx.powered_down)
        return on and self.tx.lo_hz == self.rx.lo_hz

    @property
    def _fir_decimation(self) -> int:
        return self.fir_factor if self.fir_enabled else 1


def _can_clock(rate_hz: int, fir_factor: int) -> bool:
    """The factor of a FIR that has not been loaded is 0."""
    return _SLOWEST_ADC_HZ / _MOST_DECIMATION <= rate_hz * fir_factor <= _FASTEST_FIR_HZ
