"""The textbook covariance update: the factored one in float64, and not so in short words."""

from collections import Counter
from functools import partial

import numpy as np
import pytest

from fadeloop.blocks.settings import Fixed
from fadeloop.channels.fading import jakes
from fadeloop.channels.noise import complex_gaussian
from fadeloop.fixed.graph.bit_true import run_bit_true
from fadeloop.fixed.graph.floating import run_in_float
from fadeloop.fixed.graph.step import trace
from fadeloop.fixed.kernels import KERNELS
from fadeloop.systems.trackers import TrackerSettings

CELL, NOISE = Fixed().format("cell"), Fixed().format("noise")
LEVEL = 2.0**-5


def graph_of(tracker, ar_update, **words):
    fixed = Fixed(ar_update=ar_update, words=words)
    return trace(partial(KERNELS[type(tracker)], tracker), fixed, CELL, smooth=False)


def observe(rng, lanes, steps):
    channel = jakes(rng, lanes, steps, 0.03).T
    return channel, CELL.nearest(channel + complex_gaussian(rng, channel.shape, LEVEL**2))


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("dual-kalman", {"order": 1}),
        ("dual-kalman", {}),
        ("dual-kalman", {"parameter_forgetting": 1, "initial_parameter_var": 1}),
        ("dual-hinf", {"order": 3, "gamma": 2}),
        ("serial-kalman", {"order": 4, "parameter_forgetting": 0.9}),
        ("serial-hinf", {"gamma": 2}),
    ],
)
def test_in_float_it_equals_the_factored_kernel_and_the_reference(rng, name, settings):
    tracker, observations = TrackerSettings(**settings).tracker(name), observe(rng, 3, 150)[1]
    observations = CELL.complex(observations)
    reference = tracker.track(observations.T, LEVEL**2 + NOISE.real(1) ** 2).filtered.T
    for ar_update, word in (("textbook", "ar_covariance"), ("factored", "factor_d")):
        graph = graph_of(tracker, ar_update)
        assert {node.format.name for node in graph.nodes} & {"ar_covariance", "factor_d"} == {word}
        real, imag = graph.filtered
        steps = run_in_float(graph, observations, LEVEL)
        estimates = np.array([values[real] + 1j * values[imag] for values in steps])
        assert np.abs(estimates - reference).max() < 1e-9


def test_in_one_short_format_it_diverges_and_the_factored_one_does_not(rng):
    tracker, (channel, codes) = TrackerSettings().tracker("dual-kalman"), observe(rng, 32, 2000)
    levels = np.full(len(codes), NOISE.nearest(LEVEL))

    def worst_lane_db(ar_update, **words):
        graph, saturations = graph_of(tracker, ar_update, **words), Counter()
        estimates = run_bit_true(graph, codes, levels, list(graph.filtered), saturations)
        error = graph.filtered[0].format.complex(estimates) - channel
        return 20 * np.log10(np.linalg.norm(error, axis=0).max()), saturations

    short = {"bits": 16, "integer_bits": 2, "exponent_bits": 0}
    sound, _ = worst_lane_db("factored")
    unharmed = (pytest.approx(sound, abs=0.1), {})
    assert worst_lane_db("factored", factor_d=short, factor_u={"bits": 16}) == unharmed
    assert worst_lane_db("textbook") == unharmed
    diverged, saturations = worst_lane_db("textbook", ar_covariance=short)
    assert diverged > sound + 3
    assert saturations["ar_covariance"]
