"""The `[fixed]` table of the `pilot-comb` system."""

from pydantic import Field

from fadeloop.fixed.settings import (
    KernelFormats,
    KernelWord,
    TrackerArithmetic,
    WideCoefficient,
    WideWord,
    Word,
    floating,
)


class CombFormats(KernelFormats):
    """Two's complement, with the sign among the integer_bits, on a scale where the channel has
    unit power. With exponent_bits, `bits` is the mantissa and small values keep their precision.
    """

    ar: KernelWord = floating(18, 8)
    """Tracker: the AR coefficients."""
    factor_u: KernelWord = floating(18, 10)
    """Tracker: U of the coefficients' covariance U D U^H."""
    regressor: KernelWord = floating(18, 10)
    """Tracker: the past taps, decorrelated by U."""

    sample: Word = Word(bits=18, integer_bits=8)
    """The received samples. A preamble is a train of pulses, some 40 times their RMS."""
    prototype: WideCoefficient = WideCoefficient(bits=16)
    """The prototype filter's taps."""
    polyphase: WideWord = WideWord(bits=18, integer_bits=8)
    """The folded sums that enter the FFT."""
    twiddle: WideCoefficient = WideCoefficient(bits=16)
    """The FFT's twiddle factors."""
    fft: WideWord = WideWord(bits=18, integer_bits=8)
    """After each twiddle multiplier. The butterflies between them are exact."""
    grid: WideWord = WideWord(bits=18, integer_bits=6)
    """Every resource element: from the bank, or in the idealised model from the host."""
    pilot_inverse: WideCoefficient = WideCoefficient(bits=16)
    """The inverses of the pilots, or of a preamble's pseudo-pilots."""
    observation: Word = Word(bits=16, integer_bits=5)
    """The received pilots over the known ones, which the tracker takes."""
    cell: Word = Word(bits=14, integer_bits=5)
    """The data, while it waits for the tracker. That is most of the block RAM."""
    weight: WideCoefficient = WideCoefficient(bits=12)
    """The interpolation weights."""
    matched: WideWord = WideWord(bits=16, integer_bits=6)
    """Re(y h*), which the equaliser shifts by the exponent of |h|^2."""
    soft: Word = Word(bits=12, integer_bits=5, rounding="floor")
    """Soft symbols, with the levels at +-1, +-3, ... Flooring keeps the thresholds exact."""


class CombArithmetic(TrackerArithmetic):
    """The arithmetic of the fixed and rtl back ends."""

    words: CombFormats = Field(default_factory=CombFormats)
    cell_mantissa_bits: int = Field(default=8, ge=4, le=25)
    """While a cell waits, each part keeps so many bits, and the two share an exponent of 2 more."""
