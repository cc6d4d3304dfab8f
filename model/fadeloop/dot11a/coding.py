"""From equalised symbols to bytes: LLRs, deinterleaving, Viterbi decoding and descrambling."""

from functools import cache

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
from fadeloop.fec.convolutional import decode
from fadeloop.fec.llr import max_log


def signal_field(soft: Complex, weights: Real) -> tuple[Rate, int] | None:
    """The rate and the length in bytes, unless the field breaks a rule."""
    bits = _decode(soft, weights, SIGNAL_RATE, SIGNAL_BITS - TAIL_BITS)
    rate, reserved = RATES.get(tuple(bits[:4].tolist())), bits[4]
    length = int(bits[5:17] @ (1 << np.arange(12)))
    if rate is None or reserved or bits.sum() % 2 or length <= FCS_BYTES:
        return None
    return rate, length


def data_field(soft: Complex, weights: Real, rate: Rate, length: int) -> bytes:
    bits = _decode(soft, weights, rate, SERVICE_BITS + 8 * length)
    # The SERVICE field begins with zeros, so there the scrambler shows its own sequence.
    bits ^= np.resize(scrambling(*bits[:7].tolist()), len(bits))
    return np.packbits(bits[SERVICE_BITS:], bitorder="little").tobytes()


def _decode(soft: Complex, weights: Real, rate: Rate, count: int) -> Bits:
    """The `count` bits before the tail, from (symbols, 48) elements at the odd levels."""
    axes, weights = np.stack([soft.real, soft.imag][: rate.axes], axis=-1), weights[..., None]
    llrs = max_log(axes * weights, weights, rate.carrier_bits // rate.axes)
    return decode(llrs.reshape(len(soft), -1)[:, _interleaving(rate)].reshape(-1), rate.sent, count)


@cache
def _interleaving(rate: Rate) -> Integers:
    """The place in its symbol at which each coded bit is sent."""
    size, axis_bits = len(DATA) * rate.carrier_bits, rate.carrier_bits // rate.axes
    k = np.arange(size)
    i = size // 16 * (k % 16) + k // 16
    return i - i % axis_bits + (i - 16 * i // size) % axis_bits
