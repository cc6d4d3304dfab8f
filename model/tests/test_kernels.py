"""The kernels: in float64 against their references, and bit-true against float64."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from fadeloop.blocks.settings import Fixed
from fadeloop.blocks.tracking import Tracking
from fadeloop.channels.fading import jakes
from fadeloop.channels.noise import complex_gaussian
from fadeloop.errors import InputError
from fadeloop.estimators import DualKalman
from fadeloop.fixed.graph.bit_true import BAD_DIVISOR, Lanes, run_bit_true
from fadeloop.fixed.graph.floating import run_in_float
from fadeloop.fixed.graph.nodes import Op
from fadeloop.fixed.graph.step import Estimates, trace
from fadeloop.fixed.kernels import KERNELS
from fadeloop.systems.trackers import TRACKERS, TrackerSettings

DOPPLER = 0.03
CELL, NOISE = Fixed().format("cell"), Fixed().format("noise")
NAMES = [name for name, kind in TRACKERS.items() if kind in KERNELS]
AUTOREGRESSIVE = [name for name in NAMES if name.endswith(("kalman", "hinf"))]
CASES = [(name, 1) for name in NAMES] + [(name, p) for name in AUTOREGRESSIVE for p in (2, 3, 6)]


def make(name, **settings):
    return TrackerSettings(**settings).tracker(name, doppler=DOPPLER)


def graph_of(tracker, fixed=None, **options):
    kernel = partial(KERNELS[type(tracker)], tracker)
    return trace(kernel, fixed or Fixed(), CELL, smooth=True, **options)


def observe(rng, level, lanes=4, steps=150):
    """A channel and the codes of its observations, with the steps first."""
    channel = jakes(rng, lanes, steps, DOPPLER).T
    return channel, CELL.nearest(channel + complex_gaussian(rng, channel.shape, level**2))


def in_float(graph, codes, level, pair):
    steps = run_in_float(graph, CELL.complex(codes), level)
    return np.array([values[pair[0]] + 1j * values[pair[1]] for values in steps])


def bit_true(graph, codes, level, saturations):
    levels = np.full(len(codes), NOISE.nearest(level))
    watched = run_bit_true(graph, codes, levels, list(graph.filtered), saturations)
    return graph.filtered[0].format.complex(watched)


def assert_same_algebra(rng, tracker, noise_scale=1):
    level = 0.1
    codes = observe(rng, level)[1]
    graph = graph_of(tracker, noise_scale=noise_scale)
    # The kernel adds the square of one count to the noise variance, to keep it from zero.
    noise_var = (level**2 + NOISE.real(1) ** 2) * noise_scale**2
    track = tracker.track(CELL.complex(codes).T, noise_var)
    assert np.abs(in_float(graph, codes, level, graph.filtered) - track.filtered.T).max() < 1e-9
    if graph.smoothed:
        late = in_float(graph, codes, level, graph.smoothed)
        assert np.abs(late[1:] - track.smoothed.T[:-1]).max() < 1e-9


@pytest.mark.parametrize(("name", "order"), CASES)
def test_each_kernel_in_float_equals_its_reference(rng, name, order):
    assert_same_algebra(rng, make(name, order=order, gamma=2))


@pytest.mark.parametrize("name", ["dual-kalman", "serial-hinf"])
def test_so_does_one_that_never_forgets_on_a_scaled_noise_level(rng, name):
    assert_same_algebra(rng, make(name, parameter_forgetting=1, initial_pole=0), noise_scale=0.3)


@pytest.mark.parametrize("option", ["running_mean", "instantaneous_weight"])
def test_an_option_that_the_kernel_lacks_is_refused(option):
    with pytest.raises(InputError, match=option):
        graph_of(replace(DualKalman(), **{option: True}))


@pytest.mark.parametrize("level", [0.5, 0.03125])
@pytest.mark.parametrize(("name", "order"), CASES)
def test_bit_true_follows_float(rng, name, order, level):
    channel, codes = observe(rng, level, lanes=16)
    graph, saturations = graph_of(make(name, order=order)), Counter()
    exact = in_float(graph, codes, level, graph.filtered)
    rounded = bit_true(graph, codes, level, saturations)
    error = np.linalg.norm(exact - channel)
    assert abs(20 * np.log10(np.linalg.norm(rounded - channel) / error)) < 0.05
    assert np.linalg.norm(rounded - exact) < 0.05 * error
    assert not saturations


def test_lanes_give_the_same_words_in_pieces_and_alone(rng):
    graph, codes = graph_of(make("dual-hinf")), observe(rng, 0.1, lanes=37)[1]
    levels, watch = rng.integers(0, 2000, len(codes)), list(graph.filtered)
    whole = run_bit_true(graph, codes, levels, watch, Counter())
    lanes = Lanes(graph, 37)
    pieces = [lanes.run(codes[at], levels[at], watch, Counter()) for at in np.s_[:1, 1:70, 70:]]
    np.testing.assert_array_equal(np.concatenate(pieces), whole)
    alone = run_bit_true(graph, codes[:, 5:6], levels, watch, Counter())
    np.testing.assert_array_equal(alone, whole[:, 5:6])


@pytest.mark.parametrize("along_frequency", [False, True])
def test_the_block_smooths_along_its_axis(rng, along_frequency):
    tracker, codes = make("dual-kalman"), observe(rng, 0.125, lanes=12, steps=20)[1]
    block = Tracking(tracker, lanes=12, steps=20, smooth=True, along_frequency=along_frequency)
    streams = {"i": codes.reshape(-1, 2), "noise": NOISE.nearest(np.full((20, 1), 0.125))}
    tracked = block.graph.filtered[0].format.complex(block(streams, Counter())["o"])
    observations = CELL.complex(codes)
    if along_frequency:
        expected = tracker.track(observations, 0.125**2).smoothed
    else:
        expected = tracker.track(observations.T, 0.125**2).smoothed.T
    np.testing.assert_allclose(tracked.reshape(20, 12), expected, atol=5e-3)


@pytest.mark.parametrize(("name", "order"), CASES)
def test_no_product_is_wider_than_a_dsp48(name, order):
    graph = graph_of(make(name, order=order))
    for node in graph.nodes_of(Op.MULTIPLY_ADD):
        assert node.operands[0].format.bits <= 25
        assert node.operands[1].format.bits <= graph.narrow <= 18


def test_words_that_need_a_wider_one_are_named():
    with pytest.raises(InputError, match=r"covariance times fixed\.words\.ar needs a 25 x 20"):
        graph_of(make("dual-kalman"), Fixed(words={"ar": {"bits": 20}}))


@pytest.mark.parametrize("word", ["tap", "innovation", "estimate", "ar", "correction"])
def test_an_overflow_is_counted_under_its_word(rng, word):
    graph = graph_of(make("dual-kalman"), Fixed(words={word: {"integer_bits": 1}}))
    saturations = Counter()
    bit_true(graph, observe(rng, 0.1)[1], 0.1, saturations)
    assert saturations.most_common(1)[0][0] == word


@pytest.mark.parametrize("name", ["hinf", "dual-hinf", "serial-hinf"])
def test_an_infeasible_gamma_shows_as_a_bad_divisor(rng, name):
    saturations = Counter()
    bit_true(graph_of(make(name, gamma=0.2)), observe(rng, 0.5)[1], 0.5, saturations)
    assert saturations[BAD_DIVISOR] > 0


def update_twice(k):
    state = k.state("tap", 0j)
    k.update(state, k.observation)
    return k.update(state, k.observation)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda k: k.observation if k.observation.real else 0, "cannot branch"),
        (lambda k: k.observation.real < 0, "cannot branch"),
        (lambda k: max(k.noise_var, 1), "cannot branch"),
        (lambda k: k.observation / k.noise_var, "cannot divide"),
        (lambda k: 1 / k.noise_var, "cannot divide"),
        (lambda k: k.observation * k.noise_var * k.noise_var, "three factors"),
        (lambda k: 3 * k.observation * k.noise_var, "three factors"),
        (lambda k: k.signal("taps", k.observation), "no format is named 'taps'"),
        (lambda k: k.update(k.observation, k.observation), "that `state` returned"),
        (update_twice, "takes it once"),
        (lambda k: k.update(k.state("tap", 0.0), k.observation), "start it at 0j"),
        (lambda k: k.state("tap", 0j), "state in fixed.words.tap is never updated"),
        (lambda k: k.reciprocal("inverse", k.observation), "takes real values"),
        (lambda k: k.reciprocal("inverse", k.observation.real), "cell is inverted"),
        (lambda k: k.observation * 1e9, r"constant cannot hold 1e\+09"),
    ],
)
def test_a_mistake_in_a_kernel_is_explained(mistake, message):
    with pytest.raises(InputError, match=message):
        trace(lambda k: Estimates(mistake(k)), Fixed(), CELL, smooth=False)
