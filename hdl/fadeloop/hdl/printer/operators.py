"""RTLIL's operators in terms of Verilog's, with every extension written out."""

from fadeloop.hdl.printer.graph import Bits, Graph, constant, resized

_AT_FULL_WIDTH = {"$add": "+", "$sub": "-", "$mul": "*", "$neg": "negate", "$not": "~"}
_AT_FULL_WIDTH |= {"$and": "&", "$or": "|", "$xor": "^"}
_COMPARISONS = {"$eq": "==", "$ne": "!=", "$lt": "<", "$le": "<=", "$gt": ">", "$ge": ">="}
_REDUCTIONS = {"$reduce_and": "all", "$reduce_or": "any", "$reduce_bool": "any"}
_REDUCTIONS |= {"$reduce_xor": "parity"}
_SHIFTS = ("$shl", "$shr", "$sshr", "$shift")
_DIVISIONS = ("$divfloor", "$modfloor")

KINDS = frozenset((*_AT_FULL_WIDTH, *_COMPARISONS, *_REDUCTIONS, *_SHIFTS, *_DIVISIONS))


def result(graph: Graph, kind: str, operands: list[Bits], width: int, *, signed: bool) -> Bits:
    if kind in _REDUCTIONS:
        return graph.operate(_REDUCTIONS[kind], *operands)
    if kind in _SHIFTS:
        return _shifted(graph, kind, operands[0], operands[1], width, signed=signed)
    if kind in _AT_FULL_WIDTH:
        operands = [resized(each, width, signed=signed) for each in operands]
        return graph.operate(_AT_FULL_WIDTH[kind], *operands, signed=signed)
    widest = max(width, *map(len, operands))
    if kind in _COMPARISONS:
        operands = [resized(each, widest, signed=signed) for each in operands]
        return graph.operate(_COMPARISONS[kind], *operands, signed=signed)
    # The least value over -1 needs a bit more.
    dividend, divisor = (resized(each, widest + signed, signed=signed) for each in operands)
    quotient, remainder = _floored(graph, dividend, divisor, signed=signed)
    return (quotient if kind == "$divfloor" else remainder)[:width]


def _shifted(
    graph: Graph, kind: str, value: Bits, distance: Bits, width: int, *, signed: bool
) -> Bits:
    if kind == "$shl":
        return graph.operate("<<", resized(value, width, signed=signed), distance)
    # Amaranth's `bit_select` reads the sign wherever it passes the end of a signed value.
    passes_the_end = width + (1 << min(len(distance), 32)) - 1 > len(value)
    fills = signed and (kind == "$sshr" or passes_the_end)
    value = resized(value, max(width, len(value)), signed=signed)
    return graph.operate(">>>" if fills else ">>", value, distance, signed=fills)[:width]


def _floored(graph: Graph, dividend: Bits, divisor: Bits, *, signed: bool) -> tuple[Bits, Bits]:
    """Verilog rounds a quotient towards zero, and Amaranth rounds it down."""
    quotient = graph.operate("/", dividend, divisor, signed=signed)
    remainder = graph.operate("%", dividend, divisor, signed=signed)
    if not signed:
        return quotient, remainder
    width = len(dividend)
    signs_differ = graph.operate("^", dividend[-1:], divisor[-1:])
    rounded_up = graph.operate("&", signs_differ, graph.operate("any", remainder))
    correction = graph.operate("?", rounded_up, divisor, constant(0, width))
    return (
        graph.operate("-", quotient, resized(rounded_up, width)),
        graph.operate("+", remainder, correction),
    )
