"""The `[fixed]` table of a scenario: every word length, rounding and saturation."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    ConfigDict,
    Field,
    SerializeAsAny,
    StringConstraints,
    ValidationInfo,
    WrapValidator,
    field_validator,
)

from fadeloop.errors import InputError
from fadeloop.fixed.format import LONGEST_WORD, NARROW_PORT, WIDE_PORT, Format, Overflow, Rounding
from fadeloop.section import Section

NAME = "[a-z][a-z0-9_]{0,31}"
"""Of a user's formats and parameters, which reach TOML, Verilog and C."""
Name = Annotated[str, StringConstraints(pattern=f"^{NAME}$")]
MOST_GUARD_BITS = NARROW_PORT - 1
"""With so many, a processor's sum holds the whole of any product."""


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


class StageWord(Section):
    """A format of a block of your own. What is left out stays as the block has it."""

    bits: int | None = Field(default=None, ge=2, le=62)
    integer_bits: int | None = Field(default=None, ge=-256, le=256)
    exponent_bits: int | None = Field(default=None, ge=0, le=6)
    rounding: Rounding | None = None
    overflow: Overflow | None = None


def _unless_of_a_stage(word: Any, validate: Callable[[Any], KernelWord]) -> Section:
    return word if isinstance(word, StageWord) else validate(word)


_OwnWord = Annotated[SerializeAsAny[KernelWord], WrapValidator(_unless_of_a_stage)]


class Coefficient(Section):
    """A table of constants. It is rounded to the nearest, and scaled to fill its range."""

    bits: int = Field(ge=4, le=WIDE_PORT)


class WideWord(Word):
    """One that meets no kernel, and so may be wider than a DSP48's port."""

    bits: int = Field(ge=4, le=LONGEST_WORD)


class WideCoefficient(Coefficient):
    """A table that may be wider than a DSP48's port."""

    bits: int = Field(ge=4, le=LONGEST_WORD)


def floating(bits: int, integer_bits: int) -> KernelWord:
    return KernelWord(bits=bits, integer_bits=integer_bits, exponent_bits=6)


class Formats(Section):
    """A block's own keys of `[fixed.words]`, with their defaults."""

    position: ClassVar[int | None] = 100
    """The order in which the pilot grid's scenario prints them, or None if it has none of them."""

    @classmethod
    def default(cls, name: str) -> Format:
        return _format(name, cls.model_fields[name].default, "half-up", "saturate")

    @field_validator("*", mode="before")
    @classmethod
    def _complete(cls, value: Any, info: ValidationInfo) -> Any:
        """Keep the default of each part of a format that the user leaves out."""
        field = cls.model_fields.get(str(info.field_name))
        default = field and field.default
        return default.model_dump() | value if default and isinstance(value, dict) else value


class KernelFormats(Formats):
    """Those of the built-in kernels, and any that a user's kernel adds."""

    position = 50
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[Name, _OwnWord]  # those of estimator.kernel, and of [stages]

    noise: Word = Word(bits=18, integer_bits=5, rounding="floor")
    """The noise's root mean square, as the tracker is given it."""

    tuning: Coefficient = Coefficient(bits=18)
    """Tracker: the step, the forgetting factors and gamma, which are registers."""
    constant: KernelWord = floating(18, 24)
    """Tracker: limits, starting values and a known model."""
    partial_sum: KernelWord = floating(25, 16)
    """Tracker: a sum of products, between one term and the next."""
    tap: KernelWord = KernelWord(bits=18, integer_bits=6)
    """Tracker: the state h(n), h(n-1), ... and its prediction."""
    innovation: KernelWord = KernelWord(bits=18, integer_bits=6)
    """Tracker: the observation less its prediction."""
    correction: KernelWord = floating(18, 6)
    """Tracker: the gain times the innovation."""
    covariance: KernelWord = floating(25, 14)
    """Tracker: the state's error covariance."""
    variance: KernelWord = floating(18, 16)
    """Tracker: the driving, innovation and residual variances."""
    inverse: KernelWord = floating(12, 50)
    """Tracker: the reciprocal of the innovation variance."""
    gain: KernelWord = floating(18, 8)
    """Tracker: the state filter's gain."""
    ar: KernelWord = KernelWord(bits=18, integer_bits=4)
    """Tracker: the AR coefficients."""
    factor_u: KernelWord = KernelWord(bits=18, integer_bits=4)
    """Tracker: U of the coefficients' covariance U D U^H."""
    factor_d: KernelWord = floating(18, 8)
    """Tracker: D of that covariance."""
    ar_covariance: KernelWord = KernelWord(bits=25, integer_bits=2)
    """Tracker: that covariance itself, where ar_update is textbook."""
    regressor: KernelWord = KernelWord(bits=18, integer_bits=6)
    """Tracker: the past taps, decorrelated by U."""
    ar_inverse: KernelWord = floating(12, 50)
    """Tracker: the reciprocals of the residual variances."""
    ar_gain: KernelWord = floating(18, 32)
    """Tracker: the terms of the parameter filter's gain."""

    estimate: Word = Word(bits=16, integer_bits=5)
    """The channel estimate, from the tracker's output to the equaliser."""
    reciprocal: Coefficient = Coefficient(bits=12)
    """The entries of the reciprocal tables."""


class Arithmetic(Section):
    """What every `[fixed]` table has."""

    rounding: Rounding = "half-up"
    """For every format without its own."""
    overflow: Overflow = "saturate"
    """For every format without its own. Overflows are counted either way."""
    reciprocal_address_bits: int = Field(default=10, ge=4, le=12)
    """The reciprocal tables have 2 to this power of entries."""
    guard_bits: int = Field(default=MOST_GUARD_BITS, ge=1, le=MOST_GUARD_BITS)
    """A processor adds with so many bits beyond its longest format. Fewer make it smaller."""
    words: Formats

    def format(self, name: str) -> Format:
        """The format of that name. A coefficient spans +-1 until its block rescales it."""
        words = vars(self.words) | (self.words.model_extra or {})
        if name not in words:
            raise InputError(
                f"no format is named {name!r}; add it to [fixed.words], like `NAME = {{ bits = 18, "
                f"integer_bits = 4 }}`, or take one of {', '.join(words)}"
            )
        return _format(name, words[name], self.rounding, self.overflow)


class TrackerArithmetic(Arithmetic):
    """What a tracker's kernel is traced with."""

    words: KernelFormats = Field(default_factory=KernelFormats)
    ar_update: Literal["factored", "textbook"] = "factored"
    """How the learning trackers keep the AR coefficients' covariance. The textbook form diverges
    at short word lengths, and is here to show where."""


def _format(name: str, given: Section, rounding: Rounding, overflow: Overflow) -> Format:
    shared: dict[str, Any] = {"integer_bits": 1, "rounding": rounding, "overflow": overflow}
    return Format(name, **(shared | given.model_dump(exclude_none=True)))
