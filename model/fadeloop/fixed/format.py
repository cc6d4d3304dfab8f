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
from fadeloop.errors import InputError, require

Rounding = Literal["floor", "half-up", "half-even"]
Overflow = Literal["saturate", "wrap"]
Saturations = Counter[str]
"""How often each named format has overflowed."""
Quantizer = tuple[int, int, int, bool]

ROUNDINGS: tuple[Rounding, ...] = get_args(Rounding)
FLOOR, HALF_UP, HALF_EVEN = range(3)

# The ports of a DSP48E1's multiplier.
WIDE_PORT, NARROW_PORT = 25, 18


@dataclass(frozen=True)
class Format:
    """Two's complement, with a range of +-2^(integer_bits - 1). Overflows count under its name.

    With `exponent_bits` it floats: a small value moves the binary point down by as many as
    2^exponent_bits - 1 places, so as to keep its `bits` significant. Only kernels take those.
    """

    name: str
    bits: int
    integer_bits: int
    exponent_bits: int = 0
    rounding: Rounding = "half-up"
    overflow: Overflow = "saturate"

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
        """Bring integers with so many fraction bits into this format."""
        flat = np.ascontiguousarray(raw, np.int64).reshape(-1)
        result = self.counted(_quantize(flat, self.quantizer(fraction_bits)), saturations)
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
        """The nearest raw integers to real or complex values, as for a table or an ADC."""
        values = np.asarray(values)
        if np.iscomplexobj(values):
            values = np.ascontiguousarray(values, complex).view(float).reshape(*values.shape, 2)
        parts = np.ascontiguousarray(values, float).reshape(-1)
        raw = self.counted(_encode(parts, 2.0**self.fraction_bits, self.largest), saturations)
        return raw.reshape(values.shape)[()]

    def encode_floating(self, value: float) -> tuple[int, int]:
        """The nearest mantissa, and its exponent, for a value within the range."""
        least, greatest = self.exponents
        if abs(value) > 2.0**greatest:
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


def check_product(left: Format, right: Format, growth: tuple[int, int] = (0, 0)) -> None:
    """Refuse a product that one DSP48 cannot take. The operands have grown by `growth` bits."""
    widths = left.bits + growth[0], right.bits + growth[1]
    if max(widths) > WIDE_PORT or min(widths) > NARROW_PORT:
        raise InputError(
            f"fixed.words.{left.name} times fixed.words.{right.name} needs a {widths[0]} x "
            f"{widths[1]} multiplier, and a DSP48 has {WIDE_PORT} x {NARROW_PORT}; shorten one"
        )


@intrinsic
def bit_length(context: Any, value: Any) -> Any:
    """`int.bit_length` of a value that is not negative, for compiled code alone."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zeros = builder.ctlz(arguments[0], context.get_constant(numba.boolean, False))
        return builder.sub(zeros.type(64), zeros)

    return numba.int64(numba.int64), lower


@numba.njit(cache=True, inline="always")
def shift_and_round(code: int, shift: int, rounding: int) -> int:
    """code / 2^shift, rounded. A negative shift is exact, modulo 2^63."""
    # With no branch in it, a loop around this becomes vector instructions.
    right = min(max(shift, 0), 62)
    half = 1 << right >> 1
    tie_goes_down = (rounding == HALF_EVEN) & (right > 0) & ~(code >> right)
    bias = (half if rounding != FLOOR else 0) - tie_goes_down
    return code + bias >> right << min(max(-shift, 0), 63)


@numba.njit(cache=True, inline="always")
def quantized(raw: int, quantizer: Quantizer) -> tuple[int, bool]:
    """The word, and whether it overflowed."""
    shift, bits, rounding, wrap = quantizer
    code, largest = shift_and_round(raw, shift, rounding), (1 << bits - 1) - 1
    limited = min(max(code, -largest - 1), largest)
    return (code << 64 - bits >> 64 - bits if wrap else limited), limited != code


@numba.njit(cache=True)
def _quantize(raw: Integers, quantizer: Quantizer) -> tuple[Integers, int]:
    result, overflows = np.empty_like(raw), 0
    for i in range(len(raw)):
        result[i], overflow = quantized(raw[i], quantizer)
        overflows += overflow
    return result, overflows


@numba.njit(cache=True)
def _encode(values: Real, scale: float, largest: int) -> tuple[Integers, int]:
    raw, clipped = np.empty(len(values), np.int64), 0
    for i in range(len(values)):
        nearest = np.rint(values[i] * scale)
        limited = min(max(nearest, -largest - 1.0), largest)
        clipped += limited != nearest
        raw[i] = limited
    return raw, clipped
