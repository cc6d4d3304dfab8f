"""No two series of a figure are drawn alike. Looks are read back from what Matplotlib drew."""

from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeloop import sim
from fadeloop.report.figures import Figure, Series, Style
from fadeloop.report.pens import Palette
from fadeloop.report.plots import draw, draw_panels

STYLES = get_args(Style)


def looks(lines):
    """Neither the width of a line nor the small markers on it are enough to tell two apart."""
    return [
        (line.get_color(), line._unscaled_dash_pattern[1] or ())
        if line.get_linestyle() != "None"
        else (line.get_color(), line.get_marker(), line.get_markersize(), line.get_mfc())
        for line in lines
    ]


def drawn(canvas):
    return [line for line in canvas.axes[0].get_lines() if not line.get_label().startswith("_")]


def figure_of(series):
    return Figure(title="", x_label="", y_label="", series=series)


def one(number, style="curve", family=None, variant=0):
    return Series(
        label=f"{number}", x=[0, 1], y=[1, 2], style=style, family=family, variant=variant
    )


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(st.sampled_from(STYLES), st.sampled_from([None, "a", "b"]), st.integers(0, 17)),
        min_size=20,
        max_size=40,
    )
)
def test_whatever_the_series_ask_for(asked):
    series = [one(number, *each) for number, each in enumerate(asked)]
    lines = drawn(draw(figure_of(series), Palette().pens(series)))
    assert len(set(looks(lines))) == len(series)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("family", [None, "shared"])
def test_however_many_there_are(style, family):
    pens = Palette().pens([one(number, style, family) for number in range(250)])
    assert len({pen._replace(width=0) for pen in pens}) == 250


def test_a_clash_does_not_take_the_pen_of_a_third_series():
    first, second, third = one(0, family="a"), one(1, family="a"), one(2, family="a", variant=1)
    assert Palette().pens([first, second, third])[::2] == Palette().pens([first, third])


def test_a_long_report_keeps_each_familys_colour_and_does_not_run_out_of_plain_ones():
    palette = Palette()
    figures = [[one("ls"), *(one(f"{i}.{j}") for j in range(5))] for i in range(20)]
    pens = list(map(palette.pens, figures))
    assert all(len({pen.colour for pen in each}) == 6 for each in pens)
    assert {pen.dashes for each in pens for pen in each} == {()}
    assert len({each[0] for each in pens}) == 1


def test_panels_agree_with_their_one_legend_though_the_first_lacks_a_series():
    limit, theory = one("limit", "reference"), one("theory", "reference")
    canvas = draw_panels([figure_of([theory]), figure_of([limit, theory])], Palette())
    first, second = (looks(axes.get_lines()) for axes in canvas.axes)
    assert first[0] == second[1] != second[0]
    assert [text.get_text() for text in canvas.legends[0].get_texts()] == ["theory", "limit"]


def test_a_float_curve_for_all_word_lengths_differs_from_the_fixed_curve_of_each():
    results = sim.run(
        "ofdm-jakes",
        estimators=["lms", "kalman"],
        backends=["float", "fixed"],
        snr_db=[20, 30],
        bits=1,
        settings={"waveform.subcarriers": 16},
        vary={"fixed.words.tap.bits": [6, 8]},
        jobs=1,
    )
    for name, count in ("ber", 7), ("nmse", 6), ("ber-fixed.words.tap.bits", 8):
        assert len(set(looks(drawn(results.plot(name))))) == count
