"""The arithmetic helpers and the counters against Python's integers."""

import math
from fractions import Fraction

import pytest
from amaranth import Const, Module, Shape, Signal, signed, unsigned
from amaranth.sim import Simulator
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeloop.fixed.format import ROUNDINGS, Format
from fadeloop.hdl.lib import arithmetic, counters

WIDTHS = st.integers(1, 48)
few = settings(max_examples=60)


def codes(shape):
    """Any code, but most often one beside a power of two, where carries and ties are."""
    low = -(1 << shape.width - 1) if shape.signed else 0
    high = low + (1 << shape.width) - 1
    beside = st.builds(
        lambda times, place, off: min(max((times << place) + off, low), high),
        st.integers(-5, 5),
        st.integers(0, shape.width),
        st.sampled_from([0, 0, -1, 1]),
    )
    return beside | st.sampled_from([low, high]) | st.integers(low, high)


def check(data, circuit, reference, *shapes):
    """`circuit` takes a module and a signal of each shape; `reference` takes their integers."""
    rows = data.draw(st.lists(st.tuples(*map(codes, shapes)), min_size=12, max_size=12))
    m, inputs = Module(), [Signal(shape) for shape in shapes]
    result = arithmetic.wire(m, "result", circuit(m, *inputs))

    async def bench(context):
        for row in rows:
            for signal, value in zip(inputs, row, strict=True):
                context.set(signal, value)
            assert context.get(result) == reference(*row), row

    simulator = Simulator(m)
    simulator.add_testbench(bench)
    simulator.run()


@few
@given(st.data(), WIDTHS, st.sampled_from(ROUNDINGS))
def test_rounded(data, width, rounding):
    shift = data.draw(st.integers(-3, width + 2))
    nearest = {
        "floor": math.floor,
        "half-up": lambda exact: math.floor(exact + Fraction(1, 2)),
        "half-even": round,
        "toward-zero": math.trunc,
        "ceiling": math.ceil,
        "half-away": lambda exact: math.trunc(exact + Fraction(1 if exact > 0 else -1, 2)),
    }[rounding]
    bias = arithmetic.rounding_bias(shift, Format("whole", 8, 8, rounding=rounding))
    circuit = data.draw(
        st.sampled_from(
            [
                lambda m, x: arithmetic.rounded(x, shift, rounding),
                lambda m, x: arithmetic.unbiased(x + bias, shift, rounding),
            ]
        )
    )
    check(data, circuit, lambda x: nearest(x / Fraction(2) ** shift), signed(width))


@pytest.mark.parametrize("bits", range(1, 18))
def test_an_unordered_counter_takes_every_value(bits):
    assert sorted(counters.unordered_counts(1 << bits)) == list(range(1 << bits))


@pytest.mark.parametrize("length", [1, 2, 5, 8, 200, 256])
def test_an_unordered_counter_goes_round_in_its_length(length):
    m, seen = Module(), []
    count, last = counters.unordered_counter(m, "count", length, Const(1))

    async def bench(context):
        for _ in range(2 * length):
            seen.append((await context.tick().sample(count, last))[2:])

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    values = counters.unordered_counts(length)
    assert seen == 2 * [(value, value == values[-1]) for value in values]


@few
@given(st.data(), WIDTHS, st.integers(1, 25), st.sampled_from(["saturate", "wrap"]))
def test_limited(data, width, bits, overflow):
    half = 1 << bits - 1
    reference = {
        "saturate": lambda x: min(max(x, -half), half - 1),
        "wrap": lambda x: (x + half) % (2 * half) - half,
    }[overflow]
    format = Format("word", bits, 1, overflow=overflow)
    check(data, lambda m, x: arithmetic.limited(x, format), reference, signed(width))


@few
@given(st.data(), WIDTHS)
def test_overflows(data, width):
    bits = data.draw(st.integers(1, width))
    fitting = range(-(1 << bits - 1), 1 << bits - 1)
    check(
        data, lambda m, x: arithmetic.overflows(x, bits), lambda x: x not in fitting, signed(width)
    )


@few
@given(st.data(), WIDTHS)
def test_masked(data, width):
    shapes = signed(width), unsigned(1)
    check(data, lambda m, x, keep: arithmetic.masked(x, keep), lambda x, keep: x * keep, *shapes)


@few
@given(st.data(), WIDTHS)
def test_negated_if(data, width):
    shapes = signed(width), unsigned(1)
    check(data, lambda m, x, n: arithmetic.negated_if(x, n), lambda x, n: -x if n else x, *shapes)


@few
@given(st.data(), WIDTHS)
def test_leading_one(data, width):
    check(
        data,
        lambda m, x: arithmetic.leading_one(x),
        lambda x: max(x.bit_length() - 1, 0),
        unsigned(width),
    )


@few
@given(st.data(), st.builds(Shape, WIDTHS, st.booleans()), st.integers(1, 6), st.integers(1, 30))
def test_window(data, shape, start_bits, width):
    check(
        data,
        lambda m, x, start: arithmetic.window(m, x, start, width),
        lambda x, start: (x >> start) % (1 << width),
        shape,
        unsigned(start_bits),
    )


@few
@given(st.data(), st.builds(Shape, WIDTHS, st.booleans()), st.integers(1, 6))
def test_any_below(data, shape, place_bits):
    check(
        data,
        lambda m, x, place: arithmetic.any_below(x, place),
        lambda x, place: x % (1 << place) != 0,
        shape,
        unsigned(place_bits),
    )
