"""How a radio is set up for each mode, and the command `prbs`."""

import sys
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from fadeloop.emulator import drivers
from fadeloop.hdl.ad936x.mailbox import COMMAND_OFFSET
from fadeloop.radio import device as host
from fadeloop.radio.backend import connect
from fadeloop.systems.grid.modem import GridModem

from .radios import SETS, assert_as_fixed, assert_given_back, block_of, small_link, state


@pytest.mark.parametrize("raw", [False, True])
def test_the_cable_has_equal_oscillators_and_manual_gain(raw, radio):
    link, pluto = small_link(radio__carrier_hz=915e6), radio(stock=raw)
    # In a deep fade, one LSB of noise can move a block's delay window. So there are several.
    blocks, chip, before = [block_of(link, 20, n) for n in range(12)], pluto.chip, state(pluto)
    with connect(link, ["ls"], pluto.uri, rf_cable=True, raw=raw) as board:
        receptions = [board.receive(block, "ls") for block in blocks]
        assert (chip.tx.lo_hz, chip.rx.lo_hz, chip.gain_mode) == (915e6, 915e6, "manual")
        assert (chip.loopback, chip.tx.powered_down, chip.tx.gain_db) == (0, 0, -30)
    assert {each.mismatches for each in receptions} == {None}
    golden = [each.bits for each in map(GridModem(link, "ls"), blocks)]
    assert np.mean(np.not_equal([each.bits for each in receptions], golden)) < 0.01
    assert_given_back(pluto, before)


@pytest.mark.parametrize("bits", [12, 8])
def test_raw_samples_return_exactly_in_buffers_of_changing_size(bits, radio):
    link = small_link(adc__bits=bits, radio__sample_rate_hz=3.84e6)
    pluto, blocks = radio("drop:2", stock=True), [block_of(link, 10, index) for index in range(4)]
    assert len({len(block.observation.samples) for block in blocks}) > 1
    with connect(link, ["ls", "lms"], pluto.uri, raw=True) as board:
        assert board.estimators == ("ls", "lms")
        assert pluto.chip.rate_hz == 3_839_999  # it reads back low, and is accepted
        for block in blocks:
            assert_as_fixed(board, link, block)
            assert np.array_equal(
                board.receive(block, "lms").bits, GridModem(link, "lms")(block).bits
            )


@pytest.mark.parametrize("old_rate_hz", [1_000_000, 25_000_000])
@pytest.mark.parametrize("rate_hz", [600_000, 3_840_000])
def test_the_users_rate_and_filters_come_back(old_rate_hz, rate_hz, radio):
    pluto = radio(stock=True)
    with closing(host.Device(pluto.uri)) as device:
        device.load_filter(old_rate_hz)
        device[host.Attribute(host.RX, "sampling_frequency", "voltage0")] = old_rate_hz // 8
        device[host.Attribute(host.TX, "scale", "altvoltage0", True)] = 0.5
    before, factor = state(pluto), pluto.chip.fir_factor
    with connect(small_link(radio__sample_rate_hz=rate_hz), ["ls"], pluto.uri, raw=True) as board:
        assert pluto.chip.rate_hz == pytest.approx(rate_hz, abs=1)
        assert pluto.board.interface.read(COMMAND_OFFSET) & 1 == 0
        assert any("taps" in note for note in board.notes) == (rate_hz < 2e6)
    assert pluto.chip.fir_factor == factor
    assert_given_back(pluto, before)


def test_both_transmitters_of_a_two_channel_board_are_silenced(radio, monkeypatch):
    second = SimpleNamespace(gain_db=-10.0)
    paths = drivers._paths

    def with_two(chip):
        gain = {"hardwaregain": drivers.stored(second, "gain_db", float, "{:f} dB")}
        return [*paths(chip), drivers.Channel("voltage1", "output", gain)]

    monkeypatch.setattr(drivers, "_paths", with_two)
    with connect(small_link(), ["ls"], radio(stock=True).uri, raw=True, rf_cable=True):
        assert second.gain_db == -89.75
    assert second.gain_db == -10


@pytest.mark.parametrize("name", ["pluto", "fmcomms2-3"])
def test_real_boards_have_every_attribute_that_is_used(name, radio, libiio, monkeypatch):
    """By the descriptions that pytest-libiio took from real boards."""
    path = Path(sys.prefix, f"reference/pytest_libiio/resources/devices/{name}.xml")
    if not path.exists():
        pytest.skip("the descriptions of real boards are not installed; `make setup` does that")
    used, write = set(), host.Device.__setitem__

    def noted(device, attribute, value):
        used.add(attribute)
        write(device, attribute, value)

    monkeypatch.setattr(host.Device, "__setitem__", noted)
    with connect(small_link(), ["ls"], radio(stock=True).uri, raw=True, rf_cable=True):
        pass
    described = libiio.XMLContext(str(path))
    described.set_timeout = lambda milliseconds: None
    monkeypatch.setattr(host, "open_context", lambda uri, patience_s: described)
    with closing(host.Device("a description")) as device:
        assert len(used) > 15
        assert [attribute for attribute in used if not device.has(attribute)] == []


def test_the_queue_is_set_and_buffers_close_before_their_context(radio, libiio, monkeypatch):
    link, pluto, order = small_link(), radio(), []

    def noted(name, destroy):
        return lambda handle: (order.append(name), destroy(handle))

    with connect(link, ["ls"], pluto.uri) as board:
        board.receive(block_of(link), "ls")
        assert pluto.board.rx.wanted_blocks == 64
        for name in ("_buffer_destroy", "_destroy"):
            monkeypatch.setattr(libiio, name, noted(name, getattr(libiio, name)))
    assert order == ["_buffer_destroy", "_buffer_destroy", "_destroy"]


@pytest.mark.parametrize("mode", [[], ["--rf-cable"]])
def test_the_prbs_passes(mode, radio, outcome):
    pluto = radio()
    before = state(pluto)
    counters = outcome("pluto", "prbs", *SETS, *mode, "--bits", "3000", "--uri", pluto.uri)[0][
        "counters"
    ]
    assert counters["prbs_bits"] >= 3000
    assert counters["prbs_errors"] == counters["overflows"] == counters["underflows"] == 0
    assert_given_back(pluto, before)


def test_the_prbs_fails_on_a_noisy_or_dead_path(radio, outcome, monkeypatch, rng):
    pluto = radio()
    command = "pluto", "prbs", *SETS, "--bits", "3000", "--uri", pluto.uri
    dead = "--rf-cable", "--set", "radio.tx_gain_db=-89.75", "--set", "radio.rx_gain_db=0"
    assert "check the cable" in outcome(*command, *dead, status=1)[1]
    noise = rng.integers(-200, 200, (256, 2), np.int16)
    monkeypatch.setattr(pluto.chip, "receive", lambda sent: (sent >> 4) + noise[: len(sent)])
    assert "bits were wrong" in outcome(*command, status=1)[1]
    loud = rng.integers(-400, 400, (256, 2), np.int16)
    monkeypatch.setattr(pluto.chip, "receive", lambda sent: (sent >> 4) + loud[: len(sent)])
    assert "bits were wrong; check the cable" in outcome(*command, "--rf-cable", status=1)[1]


@pytest.mark.parametrize("command", ["probe", "prbs"])
def test_a_named_estimator_must_be_the_cores(command, radio, outcome):
    _, line = outcome("pluto", command, *SETS, "--estimator", "LMS", "--uri", radio().uri, status=1)
    assert "core for ls, not for lms" in line
