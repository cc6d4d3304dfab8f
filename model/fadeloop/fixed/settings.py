"""The `[fixed]` table of a scenario: every word length, rounding and saturation."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, StringConstraints, ValidationInfo, field_validator

from fadeloop.errors import InputError
from fadeloop.fixed.format import WIDE_PORT, Format, Overflow, Rounding
from fadeloop.section import Section

NAME = "[a-z][a-z0-9_]{0,31}"
"""Of a user's words and parameters, which reach TOML, Verilog and C."""
Name = Annotated[str, StringConstraints(pattern=f"^{NAME}$")]


class Word(Section):
    """One signal's format. Without a rounding or overflow of its own it takes the table's."""

    bits: int = Field(ge=4, le=WIDE_PORT)
    integer_bits: int = Field(ge=1, le=12)
    rounding: Rounding | None = None
    overflow: Overflow | None = None


class KernelWord(Word):
    """A kernel's signals may float."""

    integer_bits: int = Field(ge=-16, le=56)
    exponent_bits: int = Field(default=0, ge=0, le=6)


class Coefficient(Section):
    """A table of constants. It is rounded to the nearest, and scaled to fill its range."""

    bits: int = Field(ge=4, le=WIDE_PORT)


def _floating(bits: int, integer_bits: int) -> KernelWord:
    return KernelWord(bits=bits, integer_bits=integer_bits, exponent_bits=6)


class Words(Section):
    """Two's complement, with the sign among the integer_bits, on a scale where the channel has
    unit power. With exponent_bits, `bits` is the mantissa and small values keep their precision.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[Name, KernelWord]  # those of estimator.kernel

    phasor: Coefficient = Coefficient(bits=12)
    """The table that undoes the carrier offset."""
    aligned: Word = Word(bits=15, integer_bits=3)
    """A frame's samples once offset and level are corrected, in the converter's full scales."""
    prototype: Coefficient = Coefficient(bits=16)
    """The prototype filter's taps."""
    polyphase: Word = Word(bits=16, integer_bits=6)
    """The folded sums that enter the FFT."""
    twiddle: Coefficient = Coefficient(bits=16)
    """The FFT's twiddle factors."""
    fft: Word = Word(bits=16, integer_bits=6)
    """After each twiddle multiplier. The butterflies between them are exact."""
    cell: Word = Word(bits=16, integer_bits=6)
    """The received cells, pilots among them."""
    noise: Word = Word(bits=18, integer_bits=5, rounding="floor")
    """The noise's root mean square, as the tracker is given it."""

    tuning: Coefficient = Coefficient(bits=18)
    """Tracker: the step, the forgetting factors and gamma, which are registers."""
    constant: KernelWord = _floating(18, 24)
    """Tracker: limits, starting values and a known model."""
    partial_sum: KernelWord = _floating(25, 16)
    """Tracker: a sum of products, between one term and the next."""
    tap: KernelWord = KernelWord(bits=18, integer_bits=6)
    """Tracker: the state h(n), h(n-1), ... and its prediction."""
    innovation: KernelWord = KernelWord(bits=18, integer_bits=6)
    """Tracker: the observation less its prediction."""
    correction: KernelWord = _floating(18, 6)
    """Tracker: the gain times the innovation."""
    covariance: KernelWord = _floating(25, 14)
    """Tracker: the state's error covariance."""
    variance: KernelWord = _floating(18, 16)
    """Tracker: the driving, innovation and residual variances."""
    inverse: KernelWord = _floating(12, 50)
    """Tracker: the reciprocal of the innovation variance."""
    gain: KernelWord = _floating(18, 8)
    """Tracker: the state filter's gain."""
    ar: KernelWord = KernelWord(bits=18, integer_bits=4)
    """Tracker: the AR coefficients."""
    factor_u: KernelWord = KernelWord(bits=18, integer_bits=4)
    """Tracker: U of the coefficients' covariance U D U^H."""
    factor_d: KernelWord = _floating(18, 8)
    """Tracker: D of that covariance."""
    ar_covariance: KernelWord = KernelWord(bits=25, integer_bits=2)
    """Tracker: that covariance itself, where ar_update is textbook."""
    regressor: KernelWord = KernelWord(bits=18, integer_bits=6)
    """Tracker: the past taps, decorrelated by U."""
    ar_inverse: KernelWord = _floating(12, 50)
    """Tracker: the reciprocals of the residual variances."""
    ar_gain: KernelWord = _floating(18, 32)
    """Tracker: the terms of the parameter filter's gain."""

    estimate: Word = Word(bits=16, integer_bits=5)
    """The channel estimate, from the tracker's output to the equaliser."""
    weight: Coefficient = Coefficient(bits=12)
    """The interpolation weights."""
    matched: Word = Word(bits=16, integer_bits=6)
    """Equaliser: Re(y h*), shifted by the exponent of |h|^2."""
    reciprocal: Coefficient = Coefficient(bits=12)
    """The entries of the reciprocal tables."""
    soft: Word = Word(bits=12, integer_bits=5, rounding="floor")
    """Soft symbols, with the levels at +-1, +-3, ... Flooring keeps the thresholds exact."""

    @field_validator("*", mode="before")
    @classmethod
    def _complete(cls, value: Any, info: ValidationInfo) -> Any:
        """Keep the default of each part of a word that the user leaves out."""
        field = cls.model_fields.get(str(info.field_name))
        return field.default.model_dump() | value if field and isinstance(value, dict) else value


class Fixed(Section):
    """The arithmetic of the fixed and rtl back ends."""

    rounding: Rounding = "half-up"
    """For every word without its own."""
    overflow: Overflow = "saturate"
    """For every word without its own. Overflows are counted either way."""
    reciprocal_address_bits: int = Field(default=10, ge=4, le=12)
    """The reciprocal tables have 2 to this power of entries."""
    angle_bits: int = Field(default=10, ge=6, le=12)
    """Of a turn, in the carrier offset's estimate and in the table that undoes it."""
    ar_update: Literal["factored", "textbook"] = "factored"
    """How the learning trackers keep the AR coefficients' covariance. The textbook form diverges
    at short word lengths, and is here to show where."""
    words: Words = Field(default_factory=Words)

    def format(self, name: str) -> Format:
        """The word of that name. A coefficient spans +-1 until its block rescales it."""
        words = vars(self.words) | (self.words.model_extra or {})
        if name not in words:
            raise InputError(
                f"no word is named {name!r}; add it to [fixed.words], like `NAME = {{ bits = 18, "
                f"integer_bits = 4 }}`, or take one of {', '.join(words)}"
            )
        given = words[name].model_dump(exclude_none=True)
        shared = {"integer_bits": 1, "rounding": self.rounding, "overflow": self.overflow}
        return Format(name, **(shared | given))
