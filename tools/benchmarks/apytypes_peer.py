"""A kernel's graph on APyTypes arrays, with one element for each lane."""

from functools import cache
from typing import Any

import numpy as np
from apytypes import APyFixed, APyFixedArray, OverflowMode, QuantizationMode

from fadeloop.arrays import Integers
from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.nodes import Graph, Node, Op
from fadeloop.fixed.reciprocal import ReciprocalTable

_Word = Any  # an APyFixedArray, or an APyFixed where all lanes agree


def track(graph: Graph, observations: Integers, noise: int) -> Integers:
    """The codes of h(n|n) for (steps, lanes, 2) observation codes.

    Every word must be fixed-point, rounded half up and saturated, but for constants and divisors.
    """
    steps, lanes, _ = observations.shape
    given = graph.nodes_of(Op.CONSTANT, Op.PORT)
    words: dict[Node, _Word] = {node: _scalar(node) for node in given}
    words[graph.noise] = APyFixed(noise, **_widths(graph.noise.format))
    for state in graph.updates:
        first = words[state.operands[2]].cast(**_rounding(state.format))
        words[state] = APyFixedArray.full((lanes,), first)
    program = [(node, _rounding(node.format)) for node in graph.arithmetic]
    zero = next(node for node in graph.nodes_of(Op.CONSTANT) if node.value == 0)
    one = next(node for node in graph.nodes_of(Op.CONSTANT) if node.value == 1)

    filtered = np.empty((steps, 2, lanes), np.int64)
    for step, parts in enumerate(np.ascontiguousarray(observations.swapaxes(1, 2))):
        for port, codes in zip(graph.observation, parts, strict=True):
            words[port] = APyFixedArray(codes, **_widths(port.format))
        for node, rounding in program:
            a, b, c = node.operands
            if node.format.exponent_bits:  # a divisor: `_reciprocals` normalises it
                words[node] = words[c]
            elif node.op is Op.RECIPROCAL:
                words[node] = _reciprocal(words[a], graph.table, node.format)
            elif node.op is Op.SELECT:
                words[node] = _select(words[a], words[b] < words[zero], words[c], node.format)
            else:
                product = words[a] if b is one else words[a] * words[b]
                if node.subtract:
                    product = words[c] - product
                elif c is not zero:
                    product = words[c] + product
                words[node] = product.cast(**rounding)
        filtered[step] = [words[node].to_bits(numpy=True) for node in graph.filtered]
        words |= {state: words[update] for state, update in graph.updates.items()}
    sign = 1 << graph.filtered[0].format.bits - 1
    return ((filtered ^ sign) - sign).swapaxes(1, 2)


def _reciprocal(divisor: _Word, table: ReciprocalTable, format: Format) -> _Word:
    results = _reciprocals(divisor.bits, divisor.frac_bits, table, format)
    return APyFixedArray(results[divisor.to_bits(numpy=True)], **_widths(format))


@cache
def _reciprocals(bits: int, fraction_bits: int, table: ReciprocalTable, format: Format) -> Integers:
    """What the hardware makes of each positive divisor, worked out once and outside the timing."""
    mantissas, exponents = np.frexp(np.arange(1 << bits - 1) / 2**fraction_bits)
    addresses = np.floor(np.maximum(2 * mantissas - 1, 0) * 2**table.address_bits).astype(int)
    exact = np.ldexp(table.entry.real(table.entries[addresses]), 1 - exponents)
    return np.minimum(exact * 2**format.fraction_bits + 0.5, format.largest).astype(np.int64)


def _select(if_true: _Word, mask: Any, otherwise: _Word, format: Format) -> _Word:
    """APyTypes has no `where`, and NumPy's on the bits is the quickest way round that."""

    def bits(word: _Word) -> Any:
        if (word.int_bits, word.frac_bits) != (format.integer_bits, format.fraction_bits):
            word = word.cast(**_rounding(format))
        return word.to_bits() if isinstance(word, APyFixed) else word.to_bits(numpy=True)

    return APyFixedArray(np.where(mask, bits(if_true), bits(otherwise)), **_widths(format))


def _scalar(node: Node) -> APyFixed:
    bits, (mantissa, exponent) = node.format.bits, node.format.encode_floating(node.value)
    # Shorn of its trailing zeros, so that the sums it enters stay within one machine word.
    zeros = (mantissa & -mantissa).bit_length() - 1 if mantissa else 0
    integer_bits = exponent + 1 if mantissa else 1
    return APyFixed(mantissa >> zeros, bits=bits - zeros, int_bits=integer_bits)


def _widths(format: Format) -> dict[str, Any]:
    return {"int_bits": format.integer_bits, "frac_bits": format.fraction_bits}


def _rounding(format: Format) -> dict[str, Any]:
    return _widths(format) | {"quantization": QuantizationMode.RND, "overflow": OverflowMode.SAT}
