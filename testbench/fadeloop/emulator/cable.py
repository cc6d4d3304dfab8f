"""The path from a transmitter's DAC to a receiver's ADC, less the two gains and the noise."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fadeloop.arrays import Complex
from fadeloop.errors import require

DEFAULT_LOSS_DB = 10.0

_MOST_LOSS_DB, _MOST_DELAY, _MOST_DROOP_DB = 200, 1000, 20
_REACH, _PHASES, _KAISER_BETA = 16, 2048, 7.0  # right to -60 dB, out to 0.42 of the rate
_FIRST_TURN = 0.7 / (2 * np.pi)


class Cable:
    """`delay` is in samples, and `droop_db` the further loss at half the sample rate."""

    def __init__(
        self, loss_db: float = DEFAULT_LOSS_DB, delay: float = 0.0, droop_db: float = 0.0
    ) -> None:
        for name, value, most in (
            ("--cable-loss-db", loss_db, _MOST_LOSS_DB),
            ("--cable-delay", delay, _MOST_DELAY),
            ("--cable-droop-db", droop_db, _MOST_DROOP_DB),
        ):
            require(0 <= value <= most, name, value, f"from 0 to {most}")
        self.loss_db = loss_db
        lags = np.arange(-_REACH, _REACH + 2) - np.linspace(0, 1, _PHASES + 1)[:, None]
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (lags / (_REACH + 1)) ** 2)) / np.i0(_KAISER_BETA)
        side = (1 - 10 ** (-droop_db / 20)) / 4
        pulses = (1 - 2 * side) * np.sinc(lags) + side * (np.sinc(lags - 1) + np.sinc(lags + 1))
        self._pulses = pulses * window
        self._held = np.zeros(lags.shape[1] - 1, complex)
        self._in_transit = np.zeros(int(np.ceil(delay)), complex)
        self._position, self._turn = -delay % 1, _FIRST_TURN

    def carry(
        self, source: Callable[[int], Complex], count: int, step: float, offset: float
    ) -> Complex:
        """The next samples at the receiver, which come `step` of the source's apart.

        `source` gives as many as it is asked for. `offset` is in cycles a sample.
        """
        positions, taps = self._position + step * np.arange(count + 1), self._pulses.shape[1]
        whole = positions.astype(int)
        wanted = max(whole[-2] + taps - len(self._held), 0)
        line = np.concatenate([self._in_transit, source(wanted)])
        held, self._in_transit = np.concatenate([self._held, line[:wanted]]), line[wanted:]
        phases = np.rint((positions - whole)[:-1] * _PHASES).astype(int)
        if phases.min() == phases.max():  # the two clocks agree, so one filter serves, far faster
            samples = np.correlate(held[whole[0] : whole[-2] + taps], self._pulses[phases[0]])
        else:
            windows = sliding_window_view(held, taps)[whole[:-1]]
            samples = np.einsum("nt,nt->n", windows, self._pulses[phases])
        self._held, self._position = held[whole[-1] :], positions[-1] - whole[-1]
        turns = self._turn + offset * np.arange(count + 1)
        self._turn = turns[-1] % 1
        return samples * np.exp(2j * np.pi * turns[:-1]) * 10 ** (-self.loss_db / 20)
