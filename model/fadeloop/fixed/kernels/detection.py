"""One-tap equalisation and decisions. They use the formats `matched`, `inverse` and `variance`."""

from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.values import Value
from fadeloop.waveforms.qam import Qam

_LEAST = 2.0**-36
_SOFT_LIMIT = 4


def equalised(k: Kernel, received: Value, channel: Value) -> Value:
    matched = k.signal("matched", received * channel.conj())
    inverse = k.reciprocal("inverse", power(k, channel))
    return k.signal("matched", matched * inverse)


def nearest(k: Kernel, word: str, qam: Qam, axis: Value) -> Value:
    """The level of one axis."""
    levels = [qam.unit * odd for odd in range(1 - qam.levels, qam.levels, 2)]
    found = Value.of(levels[0])
    for level in levels[1:]:
        threshold = level - qam.unit
        found = k.select(word, axis - threshold if abs(threshold) > 1e-9 else axis, found, level)
    return found


def limited(k: Kernel, axis: Value) -> Value:
    """For the output port. In a deep fade an equalised value may be of any size."""
    return k.maximum(k.output_format, k.minimum("matched", axis, _SOFT_LIMIT), -_SOFT_LIMIT)


def power(k: Kernel, value: Value) -> Value:
    """Never zero, since it may become a divisor."""
    return k.maximum("variance", k.signal("variance", value.power()), _LEAST)
