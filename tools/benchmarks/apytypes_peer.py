"""A kernel's graph on APyTypes arrays, with one element for each lane."""

from functools import cache
from typing import Any

import numpy as np
from apytypes import APyFixed, APyFixedArray, OverflowMode, QuantizationMode

from fadeloop.arrays import Integers
from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.nodes import Graph, Node, Op
from fadeloop.fixed.reciprocal import ReciprocalTable

_Value = Any  # an APyFixedArray, or an APyFixed where all lanes agree


def track(graph: Graph, observations: Integers, noise: int) -> Integers:
    """The raw integers of h(n|n) for (steps, lanes, 2) raw observations.

    Every format must be fixed-point, rounded half up and saturated, but for constants and divisors.
    """
    steps, lanes, _ = observations.shape
    given = graph.nodes_of(Op.CONSTANT, Op.PORT)
    values: dict[Node, _Value] = {node: _scalar(node) for node in given}
    values[graph.noise] = APyFixed(noise, **_widths(graph.noise.format))
    for state in graph.updates:
        first = values[state.operands[2]].cast(**_rounding(state.format))
        values[state] = APyFixedArray.full((lanes,), first)
    program = [(node, _rounding(node.format)) for node in graph.arithmetic]
    zero = next(node for node in graph.nodes_of(Op.CONSTANT) if node.value == 0)
    one = next(node for node in graph.nodes_of(Op.CONSTANT) if node.value == 1)

    filtered = np.empty((steps, 2, lanes), np.int64)
    for step, parts in enumerate(np.ascontiguousarray(observations.swapaxes(1, 2))):
        for port, raw in zip(graph.observation, parts, strict=True):
            values[port] = APyFixedArray(raw, **_widths(port.format))
        for node, rounding in program:
            a, b, c = node.operands
            if node.format.exponent_bits:  # a divisor: `_reciprocals` normalises it
                values[node] = values[c]
            elif node.op is Op.RECIPROCAL:
                values[node] = _reciprocal(values[a], graph.table, node.format)
            elif node.op is Op.SELECT:
                values[node] = _select(values[a], values[b] < values[zero], values[c], node.format)
            else:
                product = values[a] if b is one else values[a] * values[b]
                if node.subtract:
                    product = values[c] - product
                elif c is not zero:
                    product = values[c] + product
                values[node] = product.cast(**rounding)
        filtered[step] = [values[node].to_bits(numpy=True) for node in graph.filtered]
        values |= {state: values[update] for state, update in graph.updates.items()}
    sign = 1 << graph.filtered[0].format.bits - 1
    return ((filtered ^ sign) - sign).swapaxes(1, 2)


def _reciprocal(divisor: _Value, table: ReciprocalTable, format: Format) -> _Value:
    results = _reciprocals(divisor.bits, divisor.frac_bits, table, format)
    return APyFixedArray(results[divisor.to_bits(numpy=True)], **_widths(format))


@cache
def _reciprocals(bits: int, fraction_bits: int, table: ReciprocalTable, format: Format) -> Integers:
    """What the hardware makes of each positive divisor, worked out once and outside the timing."""
    mantissas, exponents = np.frexp(np.arange(1 << bits - 1) / 2**fraction_bits)
    addresses = np.floor(np.maximum(2 * mantissas - 1, 0) * 2**table.address_bits).astype(int)
    exact = np.ldexp(table.entry.real(table.entries[addresses]), 1 - exponents)
    return np.minimum(exact * 2**format.fraction_bits + 0.5, format.largest).astype(np.int64)


def _select(if_true: _Value, mask: Any, otherwise: _Value, format: Format) -> _Value:
    """APyTypes has no `where`, and NumPy's on the bits is the quickest way round that."""

    def bits(value: _Value) -> Any:
        if (value.int_bits, value.frac_bits) != (format.integer_bits, format.fraction_bits):
            value = value.cast(**_rounding(format))
        return value.to_bits() if isinstance(value, APyFixed) else value.to_bits(numpy=True)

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
