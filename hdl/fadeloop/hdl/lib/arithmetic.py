"""Combinational arithmetic, shaped to map well to six-input LUTs."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed

from fadeloop.fixed.format import Format, Rounding

_BIASED = "half-up", "half-even"


def wire(m: Module, name: str, value: Value) -> Signal:
    """Name a value that is used many times. Amaranth would walk its expression for each."""
    signal = Signal(value.shape(), name=name)
    m.d.comb += signal.eq(value)
    return signal


def rounded(value: Value, shift: int, rounding: Rounding) -> Value:
    """A signed value over 2^shift."""
    if shift <= 0:
        return value.shift_left(-shift)
    whole = value.shift_right(shift)
    if rounding == "floor":
        return whole
    half, below_half = value.shift_right(shift - 1)[0], value[: shift - 1].any()
    negative = value[-1]
    round_up = {
        "half-up": half,
        "half-even": half & (whole[0] | below_half),
        "half-away": half & (~negative | below_half),
        "ceiling": half | below_half,
        "toward-zero": negative & (half | below_half),
    }
    return whole + round_up[rounding]


def rounding_bias(fraction_bits: int, format: Format) -> int:
    """Half of the format's last place. A sum that starts from it needs no adder to round it.

    It is zero for the other modes, which keep their own adder or, like floor, need none.
    """
    shift = fraction_bits - format.fraction_bits
    return 1 << (shift - 1) if shift > 0 and format.rounding in _BIASED else 0


def unbiased(value: Value, shift: int, rounding: Rounding) -> Value:
    """`rounded`, of a value that has its `rounding_bias` already."""
    whole = rounded(value, shift, "floor" if rounding in _BIASED else rounding)
    if rounding == "half-even" and shift > 0:
        whole = whole | Const(0, signed(2))
        return Cat(whole[0] & value[:shift].any(), whole[1:]).as_signed()
    return whole


def overflows(value: Value, bits: int) -> Value:
    top = value[bits - 1 :]
    return top.any() & ~top.all()


def limited(value: Value, format: Format) -> Value:
    """A signed value in the format's bits, saturated or wrapped."""
    bits = format.bits
    low = (value | Const(0, signed(bits)))[:bits].as_signed()
    if format.overflow == "wrap" or len(value) <= bits:
        return low
    extreme = Cat((~value[-1]).replicate(bits - 1), value[-1]).as_signed()
    return Mux(overflows(value, bits), extreme, low)


def masked(value: Value, keep: Value) -> Value:
    """A signed value, or zero."""
    return (value.as_unsigned() & keep.replicate(len(value))).as_signed()


def negated_if(value: Value, negate: Value) -> Value:
    return (value.as_unsigned() ^ negate.replicate(len(value))).as_signed() + negate


def plus_or_minus(plain: Value, term: Value, subtract: Value) -> Value:
    """A signed sum or difference in which the logic that makes `term` shares the adder's LUTs.

    A carry chain needs one operand as it is. Synthesis is free to pick the wrong one of a sum,
    at a second LUT a bit, but not of a difference. The extra low bit is the borrow.
    """
    inverted = term.as_unsigned() ^ (~subtract).replicate(len(term))
    return (Cat(0, plain).as_signed() - Cat(~subtract, inverted).as_signed()).shift_right(1)


def one_of(index: Value, choices: list[Any]) -> Any:
    """The choice of that number. Beyond the last, it is any of them."""
    if all(each is choices[0] for each in choices):
        return choices[0]
    return Mux(index[0], one_of(index[1:], choices[1::2]), one_of(index[1:], choices[::2]))


def turned(real: Value, imag: Value, quarters: Value, bias: int = 0) -> dict[str, Value]:
    """The parts of a complex value times j to the power of two bits, each plus the bias."""
    start = Const(bias, signed(bias.bit_length() + 1))
    return {
        "real": plus_or_minus(start, Mux(quarters[0], imag, real), quarters.xor()),
        "imag": plus_or_minus(start, Mux(quarters[0], real, imag), quarters[1]),
    }


def leading_one(value: Value) -> Value:
    """The place of the highest set bit, or 0 if there is none."""
    if len(value) <= 1:
        return Const(0, 0)
    half = 1 << (len(value) - 1).bit_length() - 1
    upper = value[half:].any()
    return Cat(Mux(upper, leading_one(value[half:]), leading_one(value[:half])), upper)


def window(m: Module, value: Value, start: Value, width: int) -> Value:
    """`width` bits of a value from bit `start` up. A signed value is extended.

    The coarse steps come first, so that each stage is only as wide as those after it need.
    """
    for low in reversed(range(0, len(start), 2)):
        value = wire(m, f"window_{low}", window_step(value, start, low, width))
    return value[:width]


def window_step(value: Value, start: Value, low: int, width: int) -> Value:
    """The shift by bits `low` and `low` + 1 of a window's start: one LUT a bit."""
    keep, choice = width + (1 << low) - 1, start[low : low + 2]
    options = [
        (value.shift_right(i << low) | Const(0, signed(keep)))[:keep]
        for i in range(1 << len(choice))
    ]
    if len(choice) < 2:
        return Mux(choice, options[-1], options[0])
    # Paired in order, nearby bits would share half their logic, which lures ABC into two LUTs.
    outer, inner = Mux(choice[0], options[3], options[0]), Mux(choice[0], options[1], options[2])
    return Mux(choice.xor(), inner, outer)


def any_below(value: Value, place: Value) -> Value:
    """Whether any bit under that place is set."""
    return (value & Cat(place > i for i in range(len(value)))).any()
