"""A stream in pieces gives what the same stream gives at once."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeloop.scenario import load_scenario
from fadeloop.systems.grid.continuous import FloatStream
from fadeloop.systems.grid.modem import GridModem
from fadeloop.systems.registry import link_of

SMALL = {"waveform.subcarriers": 32, "waveform.symbols": 16, "adc.dc_offset": 0.02}
CUTS = st.lists(st.integers(0, 12_000), max_size=40).map(sorted)


@pytest.fixture(scope="module")
def link():
    return link_of(load_scenario("fbmc-awgn", SMALL | {"channel.carrier_offset_hz": 400}))


@pytest.fixture(scope="module")
def blocks(link):
    return [link.transmit(25, np.random.default_rng(seed)) for seed in range(5)]


@pytest.fixture(scope="module")
def codes(blocks):
    return np.concatenate([block.observation.samples for block in blocks])


@settings(max_examples=15)
@given(CUTS)
def test_the_golden_stream_gives_the_whole_chains_words(link, codes, cuts):
    modem = GridModem(link, "ls")
    whole, stream = modem.receiver({"samples": codes}, Counter()), modem.continuous()
    frames = [words for piece in np.split(codes, cuts) for _, words, _ in stream.outputs(piece)]
    assert len(frames) == 5
    for name, expected in whole.items():
        np.testing.assert_array_equal(np.concatenate([words[name] for words in frames]), expected)


@settings(max_examples=15)
@given(CUTS)
def test_the_float_stream_hears_what_was_sent_however_it_is_cut(link, blocks, codes, cuts):
    whole, stream = FloatStream(link, "ls").push(codes), FloatStream(link, "ls")
    heard = [frame for piece in np.split(codes, cuts) for frame in stream.push(piece)]
    for (detection, reception), at_once, block in zip(heard, whole, blocks, strict=True):
        assert detection == at_once.detection
        np.testing.assert_array_equal(reception.symbols, at_once.reception.symbols)
        np.testing.assert_array_equal(reception.bits, block.bits)


def test_a_frame_that_the_end_cuts_off_is_left_unfinished(link, blocks):
    block, stream = blocks[0], FloatStream(link, "ls")
    assert not stream.push(block.observation.samples[: block.alignment.start + link.frame.samples])
    assert stream.gate.unfinished == [pytest.approx(block.alignment.start, abs=1)]
