"""The parts of the radio's host that need no board: the guard, the address, and the library."""

import ctypes.util
import sys
from collections import Counter
from threading import Event
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeloop.blocks.frame_finder import FrameFinder
from fadeloop.cli import main
from fadeloop.radio import library
from fadeloop.radio.cycle import Cycle
from fadeloop.radio.sounding import align
from fadeloop.scenario.loading import load_scenario
from fadeloop.systems.grid.guard import guard
from fadeloop.systems.grid.modem import GridModem
from fadeloop.systems.registry import link_of

SMALL = {"waveform.subcarriers": 32, "waveform.symbols": 16}
RUN = ["run", "--backend", "pluto", "--estimator", "ls"]
COMMANDS = [
    ["pluto", "probe"],
    ["pluto", "prbs"],
    ["pluto", "selftest"],
    ["pluto", "capture", "--samples", "8"],
    RUN,
]


@pytest.fixture
def mock_iio(monkeypatch):
    """A libiio that opens nothing."""
    iio = SimpleNamespace(version=(0, 24, ""), Context=Mock(side_effect=OSError(111, "Mocked")))
    monkeypatch.setitem(sys.modules, "iio", iio)
    monkeypatch.setitem(sys.modules, "adi", SimpleNamespace())
    return iio


@pytest.fixture
def last_line(capsys):
    def last_line(arguments, status):
        assert main(arguments) == status
        return capsys.readouterr().err.splitlines()[-1]

    return last_line


@pytest.mark.parametrize(
    "changes",
    [
        {"waveform.symbols": 4},
        SMALL | {"waveform.kind": "ofdm", "adc.bits": 4, "adc.backoff_db": 8},
        SMALL | {"receiver.preamble_repeat": 1024, "adc.dc_offset": -0.4},
    ],
)
def test_after_the_guard_the_past_makes_no_difference(changes, rng):
    link = link_of(load_scenario("fbmc-eva", changes))
    modem, block = GridModem(link, "ls"), link.transmit(20, rng)
    before, top, long = guard(link), link.adc.largest, 12 << link.synchroniser.dc_shift
    pasts = [np.zeros((0, 2), int), np.full((long, 2), top), np.full((long, 2), -top - 1)]
    pasts += [rng.integers(-top, top, (long, 2)), block.observation.samples]
    from_reset, _ = modem.trace(block)

    def heard(*parts):
        return modem.receiver.trace(
            {"samples": np.concatenate([*parts, block.observation.samples])}, Counter()
        )

    states = []
    for past in pasts:
        streams = heard(past, before)
        for name in ("centred", "decisions"):
            assert np.array_equal(streams[name][-len(from_reset[name]) :], from_reset[name])
        levels = modem.receiver.find(FrameFinder).levels(streams["centred"], np.zeros(1, np.int64))
        states.append(
            np.column_stack([streams["correlated"], levels[:-1]])[-len(block.observation.samples) :]
        )
    assert all(np.array_equal(state, states[0]) for state in states)
    unguarded = heard(pasts[1], np.zeros_like(before))["centred"][-len(block.observation.samples) :]
    assert not np.array_equal(unguarded, from_reset["centred"])


@pytest.mark.parametrize("repeat", [32, 128])
def test_every_frame_ends_within_the_long_guard(repeat):
    """At the lowest threshold the guard's own steady parts pass for preambles."""
    changes = SMALL | {"receiver.threshold": 3, "receiver.preamble_repeat": repeat}
    link = link_of(load_scenario("fbmc-eva", changes | {"waveform.symbols": 200}))
    samples = np.concatenate([np.full((3000, 2), 300), guard(link, outlasts_a_frame=True)])
    starts = GridModem(link, "ls").receiver({"samples": samples}, Counter())["detections"][:, 0]
    assert 0 < starts.max() + link.frame.samples + link.synchroniser.wait < len(samples)


def test_only_frames_after_a_whole_guard_count_and_repeats_fill_each_others_holes(rng):
    link = link_of(load_scenario("fbmc-eva", SMALL))
    modem, block = GridModem(link, "ls"), link.transmit(20, rng)
    cycle, records = (
        Cycle(modem, block.observation.samples, long_guard=False),
        modem.framing.records,
    )
    # The core starts just before the block, on a DC step that it has no time to get over.
    heard = np.concatenate(
        [np.full((200, 2), 500), block.observation.samples, *3 * [cycle.samples]]
    )
    streams = modem.receiver({"samples": heard}, Counter())
    first, second, third, _ = np.split(records.pack(streams["detections"], streams["decisions"]), 4)
    wanted = modem.trace(block)[0]["decisions"]
    assert not np.array_equal(records.parse(first).frames[0].decisions, wanted)

    def verdict(*parts):
        return cycle.compare(records.parse(np.concatenate(parts)).frames)

    assert verdict(first, second[:3]) == (None, 0, 0)
    whole = verdict(first, second[:3], third[3:])
    assert np.array_equal(whole.streams["decisions"], wanted)
    assert whole.mismatches == 0
    third[0, 9] ^= 1
    assert verdict(second, third).mismatches == 1


@settings(max_examples=25)
@given(st.integers(0, 999), st.floats(-0.49, 0.49), st.floats(0, 6.28), st.integers(-500, 500))
def test_a_cycle_is_found_at_any_start_carrier_offset_phase_and_dc(start, offset, phase, dc):
    sent, other = np.random.default_rng(start).integers(-200, 200, (2, 1000, 2))
    turned = np.roll(sent @ [1, 1j], start) * np.exp(
        2j * np.pi * offset * np.arange(1000) + 1j * phase
    )
    found = align(sent, turned[:, None].view(float) / 4 + dc)
    assert found == (start, pytest.approx(offset, abs=2e-4), pytest.approx(1, abs=0.03))
    assert align(sent, other).likeness < 0.2


@pytest.mark.parametrize(
    "uri",
    [
        *("", " ", "ip:", "usb:", "ip: ", "ip::30431", "ip:[]", "ip:\0", "usb:1", "IP:127.0.0.1"),
        *("127.0.0.1", "ip:127.0.0.1:0", "ip:127.0.0.1:65536", "ip:127.0.0.1\n", "xml:a.xml"),
    ],
)
def test_an_address_that_is_not_whole_opens_nothing(uri, mock_iio, last_line):
    for command in COMMANDS:
        assert "never scans" in last_line([*command, "--uri", uri], 2)
    mock_iio.Context.assert_not_called()


def test_there_is_no_default_address(mock_iio, last_line):
    for command in COMMANDS:
        assert "--uri" in last_line(command, 2)
    mock_iio.Context.assert_not_called()


@pytest.mark.parametrize("uri", ["ip:127.0.0.1:5", "ip:localhost", "ip:[::1]:5", "usb:1.2.5"])
def test_only_the_given_address_is_opened(uri, mock_iio, last_line):
    assert f"cannot connect to {uri}: Mocked" in last_line(["pluto", "probe", "--uri", uri], 1)
    mock_iio.Context.assert_called_once_with(uri)


@pytest.mark.parametrize(
    ("found", "words"),
    [(None, "libiio is not installed"), (ctypes.util.find_library("m"), "undefined symbol")],
)
def test_a_missing_or_mismatched_library_is_explained(found, words, monkeypatch, last_line):
    """The real binding, which is given no library, or one that lacks its functions."""
    monkeypatch.delitem(sys.modules, "iio", raising=False)
    monkeypatch.setattr(ctypes.util, "find_library", lambda name: found)
    line = last_line([*RUN, "--uri", "ip:127.0.0.1:5"], 1)
    assert words in line
    assert "pylibiio<1" in line


def test_libiio_0_23_is_given_no_port(mock_iio, last_line):
    mock_iio.version = 0, 23, ""
    assert "takes no port" in last_line(["pluto", "probe", "--uri", "ip:127.0.0.1:5"], 1)
    mock_iio.Context.assert_not_called()
    last_line(["pluto", "probe", "--uri", "ip:127.0.0.1:30431"], 1)
    mock_iio.Context.assert_called_once_with("ip:127.0.0.1")


def test_no_transmitter_is_turned_on_without_the_flag(mock_iio, last_line):
    second = "--tx-uri", "ip:127.0.0.1:6"
    for command in (
        ["pluto", "transmit", "a.npy"],
        [*RUN, *second],
        ["pluto", "selftest", *second],
    ):
        assert "needs --rf-cable" in last_line([*command, "--uri", "ip:127.0.0.1:5"], 2)
    mock_iio.Context.assert_not_called()


def test_libiio_1_is_refused(mock_iio, last_line):
    mock_iio.version = 1, 0, ""
    assert "version 1.0" in last_line(["pluto", "probe", "--uri", "ip:127.0.0.1:5"], 1)
    mock_iio.Context.assert_not_called()


def test_a_board_without_its_receive_driver_is_explained(mock_iio, last_line):
    mock_iio.Context = Mock(return_value=Mock(find_device=lambda name: name != "cf-ad9361-lpc"))
    line = last_line(["pluto", "probe", "--uri", "ip:127.0.0.1:5"], 1)
    assert "no cf-ad9361-lpc device" in line


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("radio.sample_rate_hz=100e3", "radio.sample_rate_hz"),
        ("radio.sample_rate_hz=40e6", "hardware.clocks_per_sample"),
        ("radio.tx_gain_db=3", "radio.tx_gain_db"),
        ("adc.bits=14", "at most 12"),
        ("receiver.synchronise=false", "receiver.synchronise"),
    ],
)
def test_settings_that_no_radio_suits_are_refused_first(setting, words, mock_iio, last_line):
    for command in (RUN, ["pluto", "prbs"]):
        assert words in last_line([*command, "--uri", "ip:127.0.0.1:5", "--set", setting], 2)
    mock_iio.Context.assert_not_called()


def test_a_capture_that_could_hide_a_gap_is_refused(mock_iio, last_line):
    for samples in ("0", "1e9", "nan"):
        arguments = ["pluto", "capture", "--uri", "ip:127.0.0.1:5", "--samples", samples]
        assert "--samples" in last_line(arguments, 2)
    mock_iio.Context.assert_not_called()


def test_a_connection_that_hangs_is_given_up(mock_iio):
    released = Event()
    mock_iio.Context = lambda uri: released.wait()
    with pytest.raises(TimeoutError):
        library.open_context("ip:127.0.0.1:5", patience_s=0)
    released.set()
