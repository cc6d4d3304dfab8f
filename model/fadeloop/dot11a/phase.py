"""The phase that all carriers share, and the slope across them that a clock offset builds up."""

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.compiling import compiled
from fadeloop.dot11a.standard import CARRIERS, DATA, MODEM, PILOT_VALUES, PILOTS, Rate

_SLOPE = 2 * np.pi / MODEM.subcarriers  # radians a carrier, for each sample that a window is late
_CLOCK_OFFSET = 40e-6  # the standard allows each end 20 ppm
_WANDER = np.array([3e-2, 2e-3, 1e-4, 2e-6]) ** 2  # what a symbol adds to each state's variance
_ORDER = np.concatenate([PILOTS, DATA])


class PhaseLoop:
    """A Kalman filter of the phase, its step in a symbol, the slope, and its step in a symbol.

    It hears each symbol's pilots, and then its own decisions on the data. Four pilots alone would
    leave enough phase noise to cost the low rates a decibel.
    """

    def __init__(self, noise_var: float) -> None:
        self._noise_var, self._symbol = noise_var, 0
        self._state = np.zeros(4)
        # The long symbols leave a frequency error, and a transmitter may still be settling.
        step_var = noise_var / 25 + 0.03**2
        slope_step = _SLOPE * MODEM.hop * _CLOCK_OFFSET
        self._covariance = np.diag([step_var, step_var, 0, slope_step**2])

    @property
    def offset(self) -> float:
        """The mean carrier offset that it has taken out so far, in radians a sample."""
        since_training = self._symbol * MODEM.hop + MODEM.subcarriers / 2
        return float(self._state[0]) / since_training

    def slip(self) -> int:
        """The whole samples by which the symbols have drifted later. The caller must follow."""
        samples = round(-self._state[2] / _SLOPE)
        self._state[2] += samples * _SLOPE
        return samples

    def correct(self, elements: Complex, channel: Complex, rate: Rate) -> tuple[Complex, Real]:
        """The next (symbols, 52) elements less their phase and slope, and their pilots' values."""
        pilots = PILOT_VALUES.take(
            range(self._symbol, self._symbol + len(elements)), 0, mode="wrap"
        )
        self._symbol += len(elements)
        constellation = rate.axes, rate.top, rate.unit
        loop = self._state, self._covariance
        return _follow(elements, channel, pilots, constellation, self._noise_var, loop), pilots


@compiled
def nearest(soft: complex, axes: int, top: int) -> complex:
    """The point with odd levels up to `top`, on one axis or two."""
    real = min(max(2 * np.floor(soft.real / 2) + 1, -top), top)
    imag = min(max(2 * np.floor(soft.imag / 2) + 1, -top), top)
    return complex(real, imag if axes == 2 else 0.0)


@compiled
def _follow(
    elements: Complex,
    channel: Complex,
    pilots: Real,
    constellation: tuple[int, int, float],
    noise_var: float,
    loop: tuple[Real, Real],
) -> Complex:
    (axes, top, unit), (state, covariance) = constellation, loop
    corrected, column = np.empty_like(elements), np.empty(4)
    for symbol in range(len(elements)):
        for i in (0, 2):
            state[i] += state[i + 1]
            for j in range(4):
                covariance[i, j] += covariance[i + 1, j]
            for j in range(4):
                covariance[j, i] += covariance[j, i + 1]
        for i in range(4):
            covariance[i, i] += _WANDER[i]

        for n, place in enumerate(_ORDER):
            k, power = CARRIERS[place], channel[place].real ** 2 + channel[place].imag ** 2 + 1e-12
            turn = np.exp(-1j * (state[0] + k * state[2]))
            seen = elements[symbol, place] * turn * channel[place].conjugate() / power
            if n < len(PILOTS):
                sent, doubt = complex(pilots[symbol, n]), noise_var / 2
            else:  # a decision may be wrong, so it counts for less
                sent, doubt = nearest(seen / unit, axes, top) * unit, 2 * noise_var
            energy = sent.real**2 + sent.imag**2
            error = min(max((seen * sent.conjugate()).imag / energy, -1.0), 1.0)
            for i in range(4):
                column[i] = covariance[i, 0] + k * covariance[i, 2]
            inverse = 1 / (column[0] + k * column[2] + doubt / (power * energy))
            for i in range(4):
                state[i] += column[i] * inverse * error
                for j in range(4):
                    covariance[i, j] -= column[i] * column[j] * inverse

        for place, k in enumerate(CARRIERS):
            corrected[symbol, place] = elements[symbol, place] * np.exp(
                -1j * (state[0] + k * state[2])
            )
    return corrected
