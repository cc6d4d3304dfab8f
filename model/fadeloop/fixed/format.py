"""Number formats, and the rounding and saturation that bring a value into one."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import ArrayLike

from fadeloop.arrays import Complex, Integers, Real
from fadeloop.compiling import compiled
from fadeloop.errors import InputError, require

Rounding = Literal["floor", "half-up", "half-even", "toward-zero", "ceiling", "half-away"]
Overflow = Literal["saturate", "wrap"]
Saturations = Counter[str]
"""How often each named format has overflowed."""
Quantizer = tuple[int, int, int, bool]

ROUNDINGS: tuple[Rounding, ...] = get_args(Rounding)
FLOOR, HALF_UP, HALF_EVEN, TOWARD_ZERO, CEILING, HALF_AWAY = range(6)

# The ports of a DSP48E1's multiplier.
WIDE_PORT, NARROW_PORT = 25, 18

LONGEST_WORD = 32
"""Of a scenario's settings, so that a complex value fits a port of 64 bits."""

_LONGEST_SHIFT = 62
_EXACT_BITS = 63


@dataclass(frozen=True)
class Format:
    """How a real number, or each part of a complex one, is held in two's complement."""

    name: str
    """The name under which its overflows are counted."""
    bits: int
    """The word length."""
    integer_bits: int
    """The bits before the binary point, with the sign. The range is +-2^(integer_bits - 1)."""
    exponent_bits: int = 0
    """With these the format floats: for a small value, the binary point moves by up to
    2^exponent_bits - 1 places. Only kernels take such a format."""
    rounding: Rounding = "half-up"
    """"floor", "ceiling", "toward-zero", "half-up", "half-even" or "half-away"."""
    overflow: Overflow = "saturate"
    """"saturate" or "wrap"."""

    def __post_init__(self) -> None:
        for key, least, most in (
            ("bits", 1, 62),
            ("integer_bits", -256, 256),
            ("exponent_bits", 0, 6),
        ):
            value = getattr(self, key)
            fits = isinstance(value, int | np.integer) and least <= value <= most
            require(fits, key, value, f"a whole number from {least} to {most}")
        require(self.rounding in ROUNDINGS, "rounding", self.rounding, " or ".join(ROUNDINGS))
        require(
            self.overflow in ("saturate", "wrap"), "overflow", self.overflow, "saturate or wrap"
        )

    @property
    def fraction_bits(self) -> int:
        """The bits after the binary point."""
        return self.bits - self.integer_bits

    @property
    def largest(self) -> int:
        return (1 << self.bits - 1) - 1

    @property
    def exponents(self) -> tuple[int, int]:
        """The least and greatest e in value = mantissa * 2^e, with the mantissa in [-1, 1)."""
        top = self.integer_bits - 1
        return top - (1 << self.exponent_bits) + 1, top

    def quantize(
        self, raw: Integers, fraction_bits: int, saturations: Saturations | None = None
    ) -> Integers:
        """Round and limit `raw` integers that have so many `fraction_bits` into this format.

        Overflows are added to the counter `saturations`.
        """
        flat = np.ascontiguousarray(raw, np.int64).reshape(-1)
        excess = fraction_bits - self.fraction_bits - _LONGEST_SHIFT
        if excess > 0:  # of bits so far below the point, it only matters whether any is set
            kept = flat >> min(excess, 63)
            flat = kept | (flat != (kept << min(excess, 63)))
        shift, _, rounding, wrap = quantizer = self.quantizer(fraction_bits)
        loop = _round_and_limit if rounding <= HALF_EVEN and shift > 0 and not wrap else _quantize
        result = self.counted(loop(flat, quantizer), saturations)
        return result.reshape(np.shape(raw))

    def quantizer(self, fraction_bits: int) -> Quantizer:
        """What `quantized` needs, for a compiled loop that rounds as it goes."""
        rounding, wrap = ROUNDINGS.index(self.rounding), self.overflow == "wrap"
        return int(fraction_bits - self.fraction_bits), int(self.bits), rounding, wrap

    def counted(self, outcome: tuple[Integers, int], saturations: Saturations | None) -> Integers:
        """Such a loop's result, once its overflows are noted."""
        if saturations is not None and outcome[1]:
            saturations[self.name] += outcome[1]
        return outcome[0]

    def encode(self, values: ArrayLike, saturations: Saturations | None = None) -> Integers:
        """Real or complex `values` as raw integers, by this format's rounding and overflow.

        A complex value becomes two, along a new last axis. NaN is refused. Overflows are added to
        the counter `saturations`.
        """
        return self._encoded(values, self.rounding, self.overflow, saturations)

    def nearest(self, values: ArrayLike, saturations: Saturations | None = None) -> Integers:
        """Encode `values` as a table or an ADC does: to the nearest, with ties to even.

        What is too large saturates, and is added to the counter `saturations`.
        """
        return self._encoded(values, "half-even", "saturate", saturations)

    def _encoded(
        self,
        values: ArrayLike,
        rounding: Rounding,
        overflow: Overflow,
        saturations: Saturations | None,
    ) -> Integers:
        values = np.asarray(values)
        if values.dtype.kind == "i":  # a double would lose the low bits of a long one
            word = replace(self, rounding=rounding, overflow=overflow)
            return word.quantize(values, 0, saturations)[()]
        if np.iscomplexobj(values):
            values = np.ascontiguousarray(values, complex).view(float).reshape(*values.shape, 2)
        parts = np.ascontiguousarray(values, float).reshape(-1)
        scale, wrap = 2.0**self.fraction_bits, overflow == "wrap"
        bits, mode = int(self.bits), ROUNDINGS.index(rounding)
        if mode == HALF_EVEN and not wrap and bits <= 53:
            raw, overflows, undefined = _encode_nearest(parts, scale, bits)
        else:
            raw, overflows, undefined = _encode(parts, scale, bits, mode, wrap)
        if undefined:
            what = "NaN" if np.isnan(parts).any() else "infinity, since it wraps"
            raise InputError(f"the format `{self.name}` has no word for {what}; give it numbers")
        return self.counted((raw, overflows), saturations).reshape(values.shape)[()]

    def encode_floating(self, value: float) -> tuple[int, int]:
        """The nearest mantissa, and its exponent, for a value within the range."""
        least, greatest = self.exponents
        if not abs(value) <= 2.0**greatest:
            raise InputError(
                f"fixed.words.{self.name} cannot hold {value:g}; give it more integer_bits"
            )
        exponent = min(max(math.frexp(value)[1], least), greatest) if value else least
        return min(round(math.ldexp(value, self.bits - 1 - exponent)), self.largest), exponent

    def filled_by(self, peak: float) -> "Format":
        """This format with its binary point moved so that `peak` just fits."""
        return replace(self, integer_bits=math.frexp(peak)[1] + 1)

    def real(self, raw: Integers) -> Real:
        return raw * 2.0**-self.fraction_bits

    def complex(self, raw: Integers) -> Complex:
        return np.ascontiguousarray(self.real(raw)).view(complex)[..., 0]


def stored(format: Format, number: float) -> float:
    """The format's nearest value to a number within its range."""
    mantissa, exponent = format.encode_floating(number)
    return math.ldexp(mantissa, exponent + 1 - format.bits)


def check_product(left: Format, right: Format, growth: tuple[int, int] = (0, 0)) -> None:
    """Refuse a product that one DSP48 cannot take. The operands have grown by `growth` bits."""
    widths = left.bits + growth[0], right.bits + growth[1]
    if max(widths) > WIDE_PORT or min(widths) > NARROW_PORT:
        raise InputError(
            f"fixed.words.{left.name} times fixed.words.{right.name} needs a {widths[0]} x "
            f"{widths[1]} multiplier, and a DSP48 has {WIDE_PORT} x {NARROW_PORT}; shorten one"
        )


def check_exact(
    left: Format, right: Format, growth: tuple[int, int] = (0, 0), terms: int = 16
) -> None:
    """Refuse a sum of so many products if a 64-bit integer might not hold it.

    The operands have grown by `growth` bits. Synthesis cascades DSP48s where one is too narrow.
    """
    widths = left.bits + growth[0], right.bits + growth[1]
    most = _EXACT_BITS - (terms - 1).bit_length()
    if sum(widths) > most:
        raise InputError(
            f"fixed.words.{left.name} times fixed.words.{right.name} needs a {widths[0]} x "
            f"{widths[1]} multiplier, and the model is exact up to {most} bits in all; shorten one"
        )


@intrinsic
def bit_length(context: Any, value: Any) -> Any:
    """`int.bit_length` of a value that is not negative, for compiled code alone."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zeros = builder.ctlz(arguments[0], context.get_constant(numba.boolean, False))
        return builder.sub(zeros.type(64), zeros)

    return numba.int64(numba.int64), lower


@compiled(inline="always")
def shift_and_round(code: int, shift: int, rounding: int) -> int:
    """code / 2^shift, rounded, for a shift up to 62. A negative shift is exact, modulo 2^64."""
    # With no branch on the code in it, a loop around this becomes vector instructions.
    right = min(max(shift, 0), _LONGEST_SHIFT)
    whole, dropped, sign = code >> right, (1 << right) - 1, code >> 63
    half = (dropped + 1) >> 1
    if_positive = (
        dropped if rounding == CEILING else 0 if rounding in (FLOOR, TOWARD_ZERO) else half
    )
    if_negative = dropped if rounding == TOWARD_ZERO else if_positive
    tie_goes_down = ((rounding == HALF_EVEN) & ~whole) | ((rounding == HALF_AWAY) & sign)
    bias = (if_negative if sign else if_positive) - (tie_goes_down & dropped)
    # The bias is added to the dropped bits alone, or the greatest codes would overflow.
    carry = ((code & dropped) + bias) >> right
    return (whole + carry) << min(max(-shift, 0), 63)


@compiled(inline="always")
def quantized(raw: int, quantizer: Quantizer) -> tuple[int, bool]:
    """The word, and whether it overflowed."""
    shift, bits, rounding, wrap = quantizer
    code, full_scale = shift_and_round(raw, max(shift, 0), rounding), 1 << (bits - 1)
    # The range is checked before a shift to the left, which may push bits off the top.
    left = min(max(-shift, 0), 63)
    above, below = code > ((full_scale - 1) >> left), code < -(full_scale >> left)
    word = code << left
    if wrap:
        return (word << (64 - bits)) >> (64 - bits), above | below
    return (full_scale - 1 if above else -full_scale if below else word), above | below


@compiled(inline="always")
def round_real(value: float, rounding: int) -> float:
    """A whole number. Adding a half first would itself round."""
    if rounding == FLOOR:
        return float(np.floor(value))
    if rounding == HALF_EVEN:
        return float(np.rint(value))
    if rounding == CEILING:
        return float(np.ceil(value))
    whole = float(np.trunc(value))
    if rounding == TOWARD_ZERO:
        return whole
    rest = value - whole
    goes_down = (rest < -0.5) | ((rest == -0.5) & (rounding == HALF_AWAY))
    return whole + (1.0 if rest >= 0.5 else -1.0 if goes_down else 0.0)


@compiled
def _round_and_limit(raw: Integers, quantizer: Quantizer) -> tuple[Integers, int]:
    """The usual cases of `_quantize`, in fewer instructions."""
    result, overflows = np.empty(len(raw), np.int64), 0
    shift, bits, rounding, _ = quantizer
    shift, largest = min(shift, _LONGEST_SHIFT), (1 << (bits - 1)) - 1
    dropped, even = (1 << shift) - 1, int(rounding == HALF_EVEN)
    bias = 0 if rounding == FLOOR else (1 << (shift - 1)) - even
    for i in range(len(raw)):
        whole = raw[i] >> shift
        code = whole + (((raw[i] & dropped) + bias + (whole & even)) >> shift)
        result[i] = limited = min(max(code, -largest - 1), largest)
        overflows += limited != code
    return result, overflows


@compiled
def _quantize(raw: Integers, quantizer: Quantizer) -> tuple[Integers, int]:
    result, overflows = np.empty(len(raw), np.int64), 0
    for i in range(len(raw)):
        result[i], overflow = quantized(raw[i], quantizer)
        overflows += overflow
    return result, overflows


@compiled
def _encode_nearest(values: Real, scale: float, bits: int) -> tuple[Integers, int, int]:
    """An ADC's case of `_encode`, as vector instructions."""
    raw, overflows, undefined = np.empty(len(values), np.int64), 0, 0
    full_scale = float(1 << (bits - 1))
    for i in range(len(values)):
        whole = np.rint(values[i] * scale)
        limited = min(max(whole, -full_scale), full_scale - 1)
        overflows += limited != whole
        undefined += np.isnan(whole)
        raw[i] = limited
    return raw, overflows, undefined


@compiled
def _encode(
    values: Real, scale: float, bits: int, rounding: int, wrap: bool
) -> tuple[Integers, int, int]:
    """The words, how many overflowed, and how many values have no word."""
    raw, overflows, undefined = np.empty(len(values), np.int64), 0, 0
    full_scale, largest = 2.0 ** (bits - 1), (1 << (bits - 1)) - 1
    for i in range(len(values)):
        scaled = values[i] * scale
        # A value that underflows here must keep its sign, for floor and ceiling.
        whole = round_real(scaled if scaled else np.sign(values[i]) / 4, rounding)
        overflows += not -full_scale <= whole < full_scale
        undefined += np.isnan(whole) | (wrap & np.isinf(values[i]))
        if wrap:
            low = int(np.fmod(whole, 2 * full_scale)) if np.isfinite(whole) else 0
            raw[i] = (low << (64 - bits)) >> (64 - bits)
        else:  # beyond 53 bits, the largest word is not a double
            raw[i] = min(int(min(max(whole, -full_scale), full_scale)), largest)
    return raw, overflows, undefined
