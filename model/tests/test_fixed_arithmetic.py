"""Formats and the graph's three operations, against APyTypes and exact fractions."""

import math
import random
from collections import Counter
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from apytypes import APyFixed, APyFixedArray, OverflowMode, QuantizationMode

from fadeloop.blocks.settings import Fixed
from fadeloop.errors import InputError
from fadeloop.fixed.format import Format, check_product
from fadeloop.fixed.graph.bit_true import BAD_DIVISOR, run_bit_true
from fadeloop.fixed.graph.nodes import Op
from fadeloop.fixed.graph.step import Estimates, trace
from fadeloop.fixed.reciprocal import ReciprocalTable

ROUNDINGS = {
    "floor": QuantizationMode.TRN,
    "half-up": QuantizationMode.RND,
    "half-even": QuantizationMode.RND_CONV,
    "toward-zero": QuantizationMode.TRN_ZERO,
    "ceiling": QuantizationMode.TRN_INF,
    "half-away": QuantizationMode.RND_INF,
}
OVERFLOWS = {"saturate": OverflowMode.SAT, "wrap": OverflowMode.WRAP}
EXACT_ROUNDINGS = {
    "floor": math.floor,
    "half-up": lambda value: math.floor(value + Fraction(1, 2)),
    "half-even": round,
    "toward-zero": math.trunc,
    "ceiling": math.ceil,
    "half-away": lambda value: math.trunc(value + Fraction(1 if value > 0 else -1, 2)),
}
every_mode = pytest.mark.parametrize(("rounding", "overflow"), list(product(ROUNDINGS, OVERFLOWS)))

PORT = Format("port", bits=6, integer_bits=3)
PAIRS = np.array(list(product(range(-32, 32), repeat=2)))
"""Every pair of codes that the port can carry."""


def to_apy(codes, bits, integer_bits):
    return APyFixedArray([int(code) % 2**bits for code in codes], bits=bits, int_bits=integer_bits)


def cast(values, word):
    rounded = values.cast(
        int_bits=word.integer_bits,
        frac_bits=word.fraction_bits,
        quantization=ROUNDINGS[word.rounding],
        overflow=OVERFLOWS[word.overflow],
    )
    return rounded.to_numpy()


def count_overflows(values, word):
    roomy = Format("roomy", word.bits + 16, word.integer_bits + 16, rounding=word.rounding)
    return np.count_nonzero(cast(values, roomy) != cast(values, word))


def evaluate(operation, pairs, port=PORT, **fixed):
    """The values that `operation(k, x, y)` gives for each pair of codes, and the saturations."""
    wide = {"bits": 25, "integer_bits": 9}
    fixed["words"] = {"estimate": wide} | fixed.get("words", {})

    def step(k):
        return Estimates(operation(k, k.observation.real, k.observation.imag))

    graph, saturations = trace(step, Fixed(**fixed), port, smooth=False), Counter()
    codes = run_bit_true(graph, pairs[None], np.ones(1, int), [graph.filtered[0]], saturations)
    return graph.filtered[0].format.real(codes[0, :, 0]), saturations


@every_mode
@pytest.mark.parametrize(("bits", "integer_bits"), [(4, 1), (6, 4), (9, 3), (12, 2), (5, 7)])
def test_quantize_equals_apytypes_on_every_code(bits, integer_bits, rounding, overflow):
    word = Format("word", bits, integer_bits, rounding=rounding, overflow=overflow)
    codes, saturations = np.arange(-4096, 4096), Counter()
    exact = to_apy(codes, 13, 6)
    np.testing.assert_array_equal(
        word.real(word.quantize(codes, 7, saturations)), cast(exact, word)
    )
    assert saturations == Counter(word=count_overflows(exact, word))


@every_mode
def test_quantize_equals_apytypes_on_a_whole_accumulator(rng, rounding, overflow):
    word = Format("word", 25, 5, rounding=rounding, overflow=overflow)
    codes = rng.integers(-(2**47), 2**47, 2000)
    codes[::2] = codes[::2] >> 21 << 21  # half of these are ties
    expected = cast(to_apy(codes, 48, 6), word)
    np.testing.assert_array_equal(word.real(word.quantize(codes, 42)), expected)


def exact_words(values, word):
    """The words for these fractions, and the count of overflows."""
    half = 2 ** (word.bits - 1)
    step = Fraction(2) ** -word.fraction_bits
    codes = [EXACT_ROUNDINGS[word.rounding](value / step) for value in values]
    wrapped = [(code + half) % (2 * half) - half for code in codes]
    limited = [min(max(code, -half), half - 1) for code in codes]
    overflows = sum(not -half <= code < half for code in codes)
    return (wrapped if word.overflow == "wrap" else limited), Counter(word=overflows)


def any_format(chance, rounding, overflow):
    bits = chance.choice([1, 2, 53, 54, 61, 62, chance.randint(1, 62)])
    integer_bits = chance.choice([-256, 256, chance.randint(-70, 130), chance.randint(0, bits)])
    return Format("word", bits, integer_bits, rounding=rounding, overflow=overflow)


@every_mode
def test_quantize_equals_exact_fractions_at_any_width_and_shift(rounding, overflow):
    chance = random.Random(1)
    for _ in range(60):
        word, saturations = any_format(chance, rounding, overflow), Counter()
        shift = chance.choice([0, 1, 62, 63, 64, 200, -63, -200, *chance.sample(range(-66, 66), 8)])
        # Ties, the ends of the format's range and of 64 bits, and the neighbours of each.
        places = [max(place, 0) for place in (0, shift - 1, shift + word.bits - 1, 62, 63)]
        edges = product((-3, -1, 1, 3), places, (-1, 0, 1))
        codes = [(times << place) + off for times, place, off in edges]
        codes += [chance.randrange(-(2**63), 2**63) >> chance.randrange(64) for _ in range(10)]
        codes = [code for code in codes if -(2**63) <= code < 2**63]
        point = word.fraction_bits + shift
        words = word.quantize(np.array(codes), point, saturations).tolist()
        assert (words, saturations) == exact_words([x / Fraction(2) ** point for x in codes], word)
        assert word.encode(codes).tolist() == exact_words(map(Fraction, codes), word)[0]


@every_mode
def test_encode_equals_exact_fractions_at_any_width(rounding, overflow):
    chance = random.Random(2)
    for _ in range(30):
        word, saturations = any_format(chance, rounding, overflow), Counter()
        half = 2.0 ** (word.bits - 1)
        steps = [0, 0.5, 1, 1.5, 2.5, 2.0**52 + 1, half - 0.5, half, half + 0.5, 3 * half]
        steps += [chance.random() * 2.0 ** chance.randint(-3, 70) for _ in range(5)]
        values = np.array(steps) * 2.0**-word.fraction_bits
        beside = [np.nextafter(values, end) for end in (-np.inf, np.inf)]
        values = np.concatenate([values, *beside, [1e308]])
        values = np.concatenate([values, -values])
        words = word.encode(values, saturations).tolist()
        assert (words, saturations) == exact_words(map(Fraction, values), word)


def test_what_has_no_word_is_refused():
    word = Format("word", 8, 1)
    assert word.encode([np.inf, -np.inf]).tolist() == [127, -128]
    for convert in word.encode, word.nearest:
        with pytest.raises(InputError, match="`word` has no word for NaN"):
            convert([0.5, complex(0, np.nan)])
    with pytest.raises(InputError, match="no word for infinity"):
        Format("word", 8, 1, overflow="wrap").encode(np.inf)


def test_nearest_gives_the_nearest_code_and_counts_each_clipped_part(rng):
    word, saturations = Format("adc", 8, 2, rounding="floor", overflow="wrap"), Counter()
    values = rng.normal(size=(300, 2))
    nearest = np.array([APyFixed.from_float(x, 8, 6) for x in values.flat], float).reshape(-1, 2)
    expected = np.clip(nearest, -2, 2 - 2**-6)
    codes = word.nearest(values @ [1, 1j], saturations)
    np.testing.assert_array_equal(word.complex(codes), expected @ [1, 1j])
    assert saturations["adc"] == np.count_nonzero(expected != nearest) > 0


@pytest.mark.parametrize("value", [0.0, 1e-9, -3.3e-4, 0.3, -0.5, 0.99999, 7.9, -8.0, 8.0])
def test_a_floating_constant_is_within_a_step_of_its_value(value):
    word = Format("constant", 12, 4, exponent_bits=4)
    mantissa, exponent = word.encode_floating(value)
    assert -2048 <= mantissa < 2048
    assert -12 <= exponent <= 3
    assert abs(mantissa) >= 1024 or exponent == -12
    assert abs(mantissa * 2.0 ** (exponent - 11) - value) <= 2.0 ** (exponent - 11)


@every_mode
@pytest.mark.parametrize("sign", [1, -1])
def test_multiply_add_equals_apytypes(sign, rounding, overflow):
    modes = {"rounding": rounding, "overflow": overflow}
    word = Format("tap", 7, 4, **modes)
    x, y = (to_apy(codes, 6, 3) for codes in PAIRS.T)
    exact = x + x * y if sign > 0 else x - x * y
    values, saturations = evaluate(
        lambda k, x, y: k.signal("tap", x + sign * x * y),
        PAIRS,
        words={"tap": {"bits": 7, "integer_bits": 4}},
        **modes,
    )
    np.testing.assert_array_equal(values, cast(exact, word))
    # A kernel also counts a value that only its rounding brings back within the range.
    roomy = Format("roomy", 12, 9, rounding=rounding)
    rescued = (exact.to_numpy() < -8) & (cast(exact, roomy) == -8)
    assert saturations == Counter(tap=count_overflows(exact, word) + rescued.sum())
    assert saturations["tap"] > 0


@every_mode
def test_a_25_by_18_product_is_rounded_once(rng, rounding, overflow):
    modes = {"rounding": rounding, "overflow": overflow}
    pairs = rng.integers(-(2**17), 2**17, (2000, 2))
    x, y = (to_apy(codes, 18, 3) for codes in pairs.T)
    widened = cast(x * y, Format("tap", 25, 6, **modes))
    exact = y + APyFixedArray.from_float(widened, bits=25, int_bits=6) * x
    values, _ = evaluate(
        lambda k, x, y: k.signal("ar", y + k.signal("tap", x * y) * x),
        pairs,
        Format("port", 18, 3),
        words={"tap": {"bits": 25, "integer_bits": 6}, "ar": {"bits": 18, "integer_bits": 5}},
        **modes,
    )
    np.testing.assert_array_equal(values, cast(exact, Format("ar", 18, 5, **modes)))


def nearest_floating(value, word):
    """Take the least exponent that holds the value. Only the top one lets rounding overflow."""
    least, greatest = word.exponents
    holding = (e for e in range(least, greatest) if -(2**e) <= value < 2**e)
    exponent = next(holding, greatest)
    step, half = Fraction(2) ** (exponent + 1 - word.bits), 2 ** (word.bits - 1)
    code = EXACT_ROUNDINGS[word.rounding](value / step)
    if word.overflow == "wrap" and exponent == greatest:
        return ((code + half) % (2 * half) - half) * step
    return min(max(code, -half), half - 1) * step


@every_mode
def test_floating_multiply_add_equals_exact_fractions(rounding, overflow):
    modes = {"rounding": rounding, "overflow": overflow}
    shape = {"bits": 5, "integer_bits": 4, "exponent_bits": 2}
    values, _ = evaluate(
        lambda k, x, y: k.signal("gain", y - x * y), PAIRS, words={"gain": shape}, **modes
    )
    word = Format("gain", **shape, **modes)
    exact = (Fraction(int(y), 8) - Fraction(int(x * y), 64) for x, y in PAIRS)
    assert values.tolist() == [nearest_floating(value, word) for value in exact]


@pytest.mark.parametrize("guard_bits", [1, 2, 4])
def test_a_short_sum_floors_its_product_to_the_guard_bits(rng, guard_bits):
    """The longest format has 25 bits, and a product of two ports spans +-1024."""
    pairs = rng.integers(-(2**13), 2**13, (500, 2))
    word = {"bits": 25, "integer_bits": 4}
    values, _ = evaluate(
        lambda k, x, y: k.signal("estimate", x * y),
        pairs,
        Format("port", 18, 6),
        words={"partial_sum": word | {"exponent_bits": 0}, "estimate": word},
        guard_bits=guard_bits,
    )
    step = Fraction(1024, 2 ** (24 + guard_bits))
    assert values.tolist() == [Fraction(int(x * y), 2**24) // step * step for x, y in pairs]


def test_a_short_sum_keeps_the_square_of_a_small_input():
    codes = np.arange(1, 64)
    values, _ = evaluate(
        lambda k, x, y: k.signal("variance", x * x) * 2**20,
        np.stack([codes, codes], axis=1),
        Format("port", 18, 3),
        guard_bits=1,
    )
    np.testing.assert_array_equal(values, (codes / 2**15) ** 2 * 2**20)


@every_mode
def test_select_equals_apytypes(rounding, overflow):
    modes = {"rounding": rounding, "overflow": overflow}
    x, y = PAIRS.T
    cases = [
        (lambda k, x, y: k.select("tap", y, x, y), np.where(y < 0, x, y)),
        (lambda k, x, y: k.minimum("tap", x, y), np.minimum(x, y)),
        (lambda k, x, y: k.maximum("tap", x, -0.625), np.maximum(x, -5)),
    ]
    for operation, chosen in cases:
        words = {"tap": {"bits": 4, "integer_bits": 2}}
        values, _ = evaluate(operation, PAIRS, words=words, **modes)
        expected = cast(to_apy(chosen, 6, 3), Format("tap", 4, 2, **modes))
        np.testing.assert_array_equal(values, expected)


def invert(k, x, y):
    return k.reciprocal("inverse", k.signal("variance", x))


@every_mode
def test_reciprocal_is_that_of_the_middle_of_its_table_cell(rounding, overflow):
    modes = {"rounding": rounding, "overflow": overflow}
    shape = {"bits": 6, "integer_bits": 8, "exponent_bits": 4}
    codes = np.arange(1, 2048)
    values, saturations = evaluate(
        invert,
        np.stack([codes, codes], axis=1),
        Format("port", 12, 7),
        words={"inverse": shape},
        reciprocal_address_bits=5,
        **modes,
    )
    for code, value in zip(codes.tolist(), values, strict=True):
        octave = 2 ** (code.bit_length() - 1)
        middle = (32 * code // octave + Fraction(1, 2)) / 32
        entry = Fraction(round(2048 / middle), 2048)
        assert value == nearest_floating(entry * 32 / octave, Format("inverse", **shape, **modes))
    assert not saturations


@pytest.mark.parametrize(("bits", "tolerance"), [(12, 2**-9.4), (18, 2**-14.5)])
def test_a_long_reciprocal_gets_a_newton_step(bits, tolerance):
    codes = np.arange(1000, 2**17, 37)
    values, _ = evaluate(
        invert,
        np.stack([codes, codes], axis=1),
        Format("port", 18, 1),
        words={"inverse": {"bits": bits}},
    )
    assert np.abs(values * codes / 2**17 - 1).max() < tolerance


def test_a_divisor_that_is_not_positive_saturates_and_is_counted():
    words = {"inverse": {"integer_bits": 8}}
    values, saturations = evaluate(invert, np.array([[0, 0], [-7, 0], [8, 0]]), words=words)
    np.testing.assert_allclose(values, [128, 128, 1], rtol=2e-3)
    assert saturations == {BAD_DIVISOR: 2, "inverse": 2}


def test_a_scaled_table_fills_its_word():
    table = ReciprocalTable.of(10, Fixed().format("reciprocal"), scale=42**0.5)
    middles = 1 + (np.arange(1024) + 0.5) / 1024
    assert table.entries.max() > table.entry.largest / 2
    np.testing.assert_allclose(table.entry.real(table.entries), 42**0.5 / middles, atol=2**-9)


@pytest.mark.parametrize(("left", "right", "growth"), [(19, 19, 0), (25, 19, 0), (23, 16, 3)])
def test_a_product_too_wide_for_a_dsp48_is_refused(left, right, growth):
    check_product(Format("a", 25, 1), Format("b", 18, 1))
    check_product(Format("a", 18, 1), Format("b", 25, 1))
    with pytest.raises(
        InputError, match=rf"words\.a times .*\.b needs a {left + growth} x {right}"
    ):
        check_product(Format("a", left, 1), Format("b", right, 1), (growth, 0))


def test_what_no_output_depends_on_is_dropped():
    def step(k):
        k.update(unused := k.state("tap", 0j), unused * k.observation)
        return Estimates(k.observation)

    assert not trace(step, Fixed(), PORT, smooth=False).nodes_of(Op.STATE)
