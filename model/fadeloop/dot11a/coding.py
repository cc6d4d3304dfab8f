"""From equalised cells to bytes: soft bits, deinterleaving, Viterbi decoding and descrambling."""

from functools import cache

import numba
import numpy as np

from fadeloop.arrays import Bits, Complex, Integers, Real
from fadeloop.dot11a.standard import (
    DATA,
    FCS_BYTES,
    RATES,
    SERVICE_BITS,
    SIGNAL_BITS,
    SIGNAL_RATE,
    TAIL_BITS,
    Rate,
    scrambling,
)

_STATES = 1 << TAIL_BITS
_GENERATORS = 0o133, 0o171
_OUTPUTS = np.array(
    [[(2 * i & g).bit_count() % 2 * 2.0 - 1 for i in range(_STATES // 2)] for g in _GENERATORS]
)
"""As +-1, when a zero enters state 2i. A state has its newest bit at the top."""


def signal_field(soft: Complex, weights: Real) -> tuple[Rate, int] | None:
    """The rate and the length in bytes, unless the field breaks a rule."""
    bits = _decode(soft, weights, SIGNAL_RATE, SIGNAL_BITS)
    rate, reserved = RATES.get(tuple(bits[:4].tolist())), bits[4]
    length = int(bits[5:17] @ (1 << np.arange(12)))
    if rate is None or reserved or bits.sum() % 2 or length <= FCS_BYTES:
        return None
    return rate, length


def data_field(soft: Complex, weights: Real, rate: Rate, length: int) -> bytes:
    bits = _decode(soft, weights, rate, SERVICE_BITS + 8 * length + TAIL_BITS)
    # The SERVICE field begins with zeros, so there the scrambler shows its own sequence.
    bits ^= np.resize(scrambling(*bits[:7].tolist()), len(bits))
    return np.packbits(bits[SERVICE_BITS:-TAIL_BITS], bitorder="little").tobytes()


def _decode(soft: Complex, weights: Real, rate: Rate, count: int) -> Bits:
    """The first `count` bits, which end in a tail, of (symbols, 48) cells at the odd levels."""
    margins = [np.stack([soft.real, soft.imag][: rate.axes], axis=-1)]
    while len(margins) < rate.cell_bits // rate.axes:  # each Gray bit folds the axis once more
        margins.append((rate.top + 1 >> len(margins)) - np.abs(margins[-1]))
    beliefs = np.stack(margins, axis=-1) * weights[..., None, None]
    ordered = beliefs.reshape(len(soft), -1)[:, _interleaving(rate)].reshape(-1, sum(rate.sent))
    coded = np.zeros((len(ordered), len(rate.sent)))
    coded[:, np.flatnonzero(rate.sent)] = ordered
    return _viterbi(coded.reshape(-1, 2)[:count])


@cache
def _interleaving(rate: Rate) -> Integers:
    """The place in its symbol at which each coded bit is sent."""
    size, axis_bits = len(DATA) * rate.cell_bits, rate.cell_bits // rate.axes
    k = np.arange(size)
    i = size // 16 * (k % 16) + k // 16
    return i - i % axis_bits + (i - 16 * i // size) % axis_bits


@numba.njit(cache=True)
def _viterbi(beliefs: Real) -> Bits:
    """The likeliest path from state 0 to state 0. (steps, 2) beliefs are positive for a one."""
    half = _STATES // 2
    from_odd = np.empty((len(beliefs), _STATES), np.uint8)
    metrics, following = np.full(_STATES, -np.inf), np.empty(_STATES)
    metrics[0] = 0
    for step in range(len(beliefs)):
        for i in range(half):
            # Both generators tap the newest and the oldest bit, so either one negates the match.
            match = _OUTPUTS[0, i] * beliefs[step, 0] + _OUTPUTS[1, i] * beliefs[step, 1]
            even, odd = metrics[2 * i], metrics[2 * i + 1]
            following[i] = max(even + match, odd - match)
            following[i + half] = max(even - match, odd + match)
            from_odd[step, i] = odd - match > even + match
            from_odd[step, i + half] = odd + match > even - match
        metrics, following = following, metrics
    bits, state = np.empty(len(beliefs), np.uint8), 0
    for step in range(len(beliefs) - 1, -1, -1):
        bits[step] = state // half
        state = state % half * 2 + from_odd[step, state]
    return bits
