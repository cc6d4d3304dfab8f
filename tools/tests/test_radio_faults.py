"""A radio that is lost, wrong or interrupted: what is said, and what is left behind."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import closing
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from fadeloop.cli import main
from fadeloop.errors import FadeloopError
from fadeloop.hdl.ad936x.mailbox import WRITE_DATA_OFFSET
from fadeloop.radio import device as host
from fadeloop.radio import leftovers
from fadeloop.radio.backend import connect
from fadeloop.radio.setup import borrowed
from fadeloop.scenario.loading import load_scenario
from fadeloop.systems.grid.modem import GridModem
from fadeloop.systems.registry import link_of
from fadeloop.systems.statistics import FEWEST_BLOCKS
from fadeloop.testbench.designs import core

from .radios import (
    RUN,
    SETS,
    assert_given_back,
    block_of,
    small_link,
    state,
)


@pytest.mark.parametrize(("fault", "words"), [("stall", "stalled"), ("disconnect", "broke")])
def test_a_board_lost_in_mid_run_is_restored_and_finished_points_are_kept(
    fault, words, radio, outcome
):
    pluto = radio(f"{fault}:{2 * FEWEST_BLOCKS + 2}", stock=True)
    before = state(pluto)
    _, line = outcome(*RUN, "--raw", "--rf-cable", "--snr", "5,10,15", "--uri", pluto.uri, status=1)
    assert f"{words} while reading samples" in line
    assert "settings are restored" in line
    (saved,) = Path("out").glob("[!.]*.json")
    assert {point["snr_db"] for point in json.loads(saved.read_text())["points"]} == {5, 10}
    assert_given_back(pluto, before)


def test_the_core_leaves_the_sample_path_after_a_disconnect(radio):
    link, pluto = small_link(), radio("disconnect:2")
    before = state(pluto)
    with pytest.raises(host.LostError), connect(link, ["ls"], pluto.uri) as board:
        board.receive(block_of(link), "ls")
    assert_given_back(pluto, before)


def test_a_board_that_stays_away_is_said_to_be_unrestored(libiio, emulator):
    link, (uri, process) = small_link(), emulator("--stock")

    def unplugged():
        with connect(link, ["ls"], uri, raw=True) as board:
            process.kill()
            process.wait()
            board.receive(block_of(link), "ls")

    with pytest.raises(FadeloopError, match=r"broke while .* could not be restored"):
        unplugged()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGQUIT])
def test_a_signal_while_transmitting_turns_the_transmitter_off(number, radio, monkeypatch):
    pluto = radio(stock=True)
    before, receive, sent = state(pluto), pluto.board.receive, []

    def interrupted(most):
        if not sent:
            sent.append(pluto.chip.tx.powered_down)
            os.kill(os.getpid(), number)
        return receive(most)

    monkeypatch.setattr(pluto.board, "receive", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main([*RUN, "--raw", "--rf-cable", "--uri", pluto.uri]) == 130
    finally:
        signal.signal(signal.SIGINT, handler)
    assert sent == [0]
    assert_given_back(pluto, before)


@pytest.mark.parametrize("step", ["_buffer_destroy", "_create_buffer"])
def test_ctrl_c_inside_libiios_own_objects_still_stops_the_run(step, radio, libiio, monkeypatch):
    pluto, real, calls = radio(stock=True), getattr(libiio, step), count()
    before = state(pluto)

    def interrupted(*arguments):
        if next(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        return real(*arguments)

    monkeypatch.setattr(libiio, step, interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main([*RUN, "--raw", "--rf-cable", "--uri", pluto.uri]) == 130
    finally:
        signal.signal(signal.SIGINT, handler)
    assert pluto.chip.calibration_tones == 1
    assert_given_back(pluto, before)


CAPTURE = "pluto", "capture", "--samples", "8"
KILLED = """
import os, signal, sys
from fadeloop.radio.backend import connect
from fadeloop.scenario.loading import load_scenario
from fadeloop.systems.registry import link_of

with connect(link_of(load_scenario("fbmc-eva")), ["ls"], sys.argv[1], raw=True, rf_cable={}):
    os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.parametrize(("rf_cable", "command"), [(True, CAPTURE), (False, [*RUN, "--raw"])])
def test_what_a_killed_run_left_is_mended_and_said_once(
    rf_cable, command, radio, outcome, monkeypatch
):
    pluto, pauses = radio(stock=True), []
    monkeypatch.setattr("fadeloop.radio.leftovers.time", SimpleNamespace(sleep=pauses.append))
    chip = pluto.chip
    subprocess.run([sys.executable, "-c", KILLED.format(rf_cable), pluto.uri], check=False)
    assert (chip.tx.powered_down, chip.loopback) == ((0, 0) if rf_cable else (1, 1))
    chip.xo_correction_hz += 1000  # as for a second radio
    for expected in (True, False):
        notes = outcome(*command, "--uri", pluto.uri)[0]["notes"]
        assert any("now mended" in note for note in notes) == expected
        assert (chip.tx.powered_down, chip.loopback, chip.tx.gain_db) == (1, 0, -10)
        assert (chip.calibration, chip.gain_mode, chip.speed) == ("auto", "slow_attack", 1)
        assert sum(pauses) == pytest.approx(5)  # once, and for both sides together


def test_loopback_is_mended_only_if_fadeloop_left_it(radio, outcome):
    pluto = radio(stock=True)
    pluto.chip.loopback = 1
    assert "found in loopback" in outcome(*CAPTURE, "--uri", pluto.uri)[1]
    assert pluto.chip.loopback == 1
    pluto.chip.calibration = "manual_tx_quad"  # as the first release leaves it, with no mark
    assert "now mended" in outcome(*CAPTURE, "--uri", pluto.uri)[1]
    assert pluto.chip.loopback == 0


@pytest.mark.parametrize("command", [CAPTURE, ["pluto", "selftest"]])
def test_a_sleeping_radio_is_woken_in_silence_and_put_back(command, radio, outcome, monkeypatch):
    pluto = radio(stock=True)
    chip, receive, on_air = pluto.chip, pluto.chip.receive, set()
    chip.state = "sleep"
    before = state(pluto)

    def watched(sent):
        on_air.add(chip.state == "fdd" and not chip.tx.powered_down)
        return receive(sent)

    monkeypatch.setattr(chip, "receive", watched)
    outcome(*command, "--uri", pluto.uri)
    assert on_air == {False}
    assert_given_back(pluto, before, transmitter_off=command != CAPTURE)


@pytest.mark.parametrize("firmware", ["v0.33", "v0.39"])
@pytest.mark.parametrize(("side", "command"), [("rx", [*RUN, "--raw"]), ("tx", CAPTURE)])
def test_a_radio_that_another_program_streams_through_is_not_touched(
    side, command, radio, pyadi, outcome, monkeypatch
):
    pluto = radio(stock=True)
    other, changes = pyadi(pluto.uri), []
    other.rx() if side == "rx" else other.tx(np.ones(64))
    monkeypatch.setattr(pluto.board, "await_change", lambda *setting: changes.append(setting))
    assert "another program is streaming" in outcome(*command, "--uri", pluto.uri, status=1)[1]
    assert changes == []


def test_a_live_run_between_two_blocks_is_not_taken_for_a_killed_one(radio, outcome, monkeypatch):
    link, pluto = small_link(), radio(stock=True)
    with connect(link, ["ls"], pluto.uri, raw=True) as board:
        board._receiver._loop.sender.stop_streams()
        goes_on = SimpleNamespace(sleep=lambda seconds: board.receive(block_of(link), "ls"))
        monkeypatch.setattr("fadeloop.radio.leftovers.time", goes_on)
        assert "is busy" in outcome(*CAPTURE, "--uri", pluto.uri, status=1)[1]
        assert pluto.chip.loopback == 1


def test_a_transmission_that_is_still_setting_up_is_waited_for(radio, outcome, monkeypatch):
    pluto, pauses = radio(stock=True), []
    with closing(host.Device(pluto.uri)) as device, borrowed(device, 3_840_000, host.TX) as setup:
        setup.transmit(load_scenario("fbmc-eva").radio)

        def sleep(seconds):
            pauses.append(seconds)
            if sum(pauses) > 3:
                device.send(np.ones((64, 2), int))

        monkeypatch.setattr("fadeloop.radio.leftovers.time", SimpleNamespace(sleep=sleep))
        assert outcome(*CAPTURE, "--uri", pluto.uri)[0]["notes"] == []
        assert (pluto.chip.tx.powered_down, pluto.chip.tx.gain_db) == (0, -30)


def test_a_mark_made_since_the_radio_was_looked_at_is_not_a_leftover(radio):
    pluto = radio(stock=True)
    with closing(host.Device(pluto.uri)) as device:
        found = leftovers.survey(device)
        leftovers.mark(device, [host.TX], in_use=True)
        assert leftovers.mend(device, found) is None
    assert not pluto.chip.tx.powered_down


def test_the_rate_stays_for_a_run_that_is_still_setting_up(radio):
    pluto = radio(stock=True)
    with closing(host.Device(pluto.uri)) as device, borrowed(device, 3_840_000, host.RX):
        leftovers.mark(device, [host.TX], in_use=True)
    assert pluto.chip.rate_hz == 3_839_999


def test_a_refused_setting_is_named_and_the_others_are_restored(radio, outcome):
    pluto = radio(stock=True)
    before = state(pluto)
    arguments = "--raw", "--rf-cable", "--set", "radio.carrier_hz=5.8e9", "--uri", pluto.uri
    assert "refused setting frequency to 5800000000" in outcome(*RUN, *arguments, status=1)[1]
    assert_given_back(pluto, before)


def test_a_refused_connection_is_explained(libiio, outcome):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        uri = f"ip:127.0.0.1:{unheard.getsockname()[1]}"
        assert "Connection refused" in outcome(*RUN, "--uri", uri, status=1)[1]
        assert outcome("pluto", "probe", "--uri", uri, status=1)[0]["model"] is None


def test_a_stock_bitstream_is_named_and_left_alone(radio, outcome):
    pluto = radio(stock=True)
    for command in (RUN, ["pluto", "probe"], ["pluto", "prbs"]):
        assert "stock bitstream" in outcome(*command, "--uri", pluto.uri, status=1)[1]
    assert not pluto.chip.tx.powered_down


@pytest.mark.slow
def test_another_core_is_named(radio, outcome, monkeypatch):
    uri = radio().uri
    assert "use --estimator ls" in outcome(*RUN, "--estimator", "lms", "--uri", uri, status=1)[1]
    other = *RUN, "--set", "waveform.modulation=16qam", "--uri", uri
    assert "another scenario (configuration 0x" in outcome(*other, status=1)[1]
    built_in = core(GridModem(link_of(load_scenario("ofdm-eva")), "rls")).configuration
    monkeypatch.setattr("fadeloop.radio.identity.configuration", lambda device: built_in)
    assert "another scenario (ofdm-eva with rls)" in outcome(*other, status=1)[1]
    assert outcome("pluto", "probe", "--uri", uri)[0]["scenario"] == "ofdm-eva"


def test_probe_says_what_is_there_and_changes_nothing(radio, outcome):
    pluto = radio()
    before = state(pluto)
    found, _ = outcome("pluto", "probe", *SETS, "--uri", pluto.uri)
    assert (found["estimator"], found["emulator"], found["problems"]) == ("ls", True, [])
    assert (found["sample_rate_hz"], found["transmitter_on"]) == (30_720_000, True)
    assert state(pluto) == before
    pluto.chip.loopback = 2
    found, _ = outcome("pluto", "probe", "ofdm-eva", "--uri", pluto.uri, status=1)
    assert ["another scenario" in text for text in found["problems"]] == [True, False]


def test_a_lost_register_write_is_noticed(radio, outcome, monkeypatch):
    pluto = radio()
    write = pluto.board.interface.write

    def lossy(offset, word):
        if offset != WRITE_DATA_OFFSET:
            write(offset, word)

    monkeypatch.setattr(pluto.board.interface, "write", lossy)
    assert "periods register reads 0 after 8" in outcome(*RUN, "--uri", pluto.uri, status=1)[1]
