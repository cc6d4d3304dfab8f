"""Closed-form bit error rates of Gray QAM with a known channel."""

import math
from collections.abc import Callable

from fadeloop.waveforms.qam import Qam


def awgn_ber(qam: Qam, snr_db: float) -> float:
    return _ber(qam, snr_db, lambda ratio: math.erfc(math.sqrt(ratio)) / 2)


def rayleigh_ber(qam: Qam, snr_db: float) -> float:
    return _ber(qam, snr_db, lambda ratio: (1 - math.sqrt(ratio / (1 + ratio))) / 2)


def _ber(qam: Qam, snr_db: float, crossing: Callable[[float], float]) -> float:
    """Cho and Yoon's sum. `crossing` is the chance that noise carries a level past a threshold,
    as a function of their squared distance over N0.
    """
    nearest = qam.unit**2 * 10 ** (snr_db / 10)
    total = 0.0
    for bit in range(qam.bits_per_axis):
        for i in range(qam.levels - (qam.levels >> bit + 1)):
            position = (i << bit) / qam.levels
            weight = (-1) ** int(position) * ((1 << bit) - int(position + 0.5))
            total += weight * crossing((2 * i + 1) ** 2 * nearest)
    return 2 * total / (qam.levels * qam.bits_per_axis)
