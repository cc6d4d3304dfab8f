"""`pluto send` and `pluto receive` between two emulated radios that do not wait."""

import json
import re
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from fadeloop.cli import main
from fadeloop.emulator.fpga import Fpga
from fadeloop.emulator.interface import Fabric
from fadeloop.radio.device import Device
from fadeloop.radio.packet_ends import Decoder, Sender
from fadeloop.radio.sounding import Sounding
from fadeloop.systems.grid.modem import GridModem

from .radios import SETS, assert_given_back, small_link, state

SMALL, QAM = [*SETS, "--set=waveform.symbols=64"], ["--set=waveform.modulation=16qam"]


@pytest.fixture
def real_time():
    return True


@pytest.fixture
def size(request):
    """The options of a link, and the bytes of a file."""
    return ([], 200_000) if request.config.getoption("--long", False) else (SMALL, 3000)


@pytest.fixture
def pair(radio_with):
    def start(fabric=Fabric, *faults, **options):
        sender, receiver = radio_with(fabric()), radio_with(fabric(), *faults, **options)
        receiver.board.join(sender.board)
        sender.chip.crystal_ppm = 50
        return sender, receiver

    return start


@pytest.fixture
def cross(clock, monkeypatch, capsys, rng):
    """Runs both commands. A third of the way through the first repeat, `midway` is called."""

    def cross(sender, receiver, options, length, *, late=False, midway=None, repeats=(), wait=()):
        Path("sent").write_bytes(rng.bytes(length))
        block, is_midway = Sender.block, threading.Event()

        def watched(self, numbers):
            if numbers and numbers[0] >= len(self.payloads) / 3 and not is_midway.is_set():
                is_midway.set()
                if midway:
                    midway()
            return block(self, numbers)

        def host(radio, may_start, other, *arguments):
            with clock.hosting(radio.board) if clock else nullcontext():
                while not may_start() and not other.is_set():
                    clock.sleep(0.01, radio.board) if clock else other.wait(0.01)
                try:
                    return main(["pluto", *arguments, "--uri", radio.uri, "--json", *options])
                finally:
                    other.set()

        def is_listening():
            return late or (receiver.board.rx.wanted_blocks > 4 and receiver.board.rx.is_open)

        monkeypatch.setattr(Sender, "block", watched)
        if clock:
            clock.expect_hosts(sender.board, receiver.board)
        with ThreadPoolExecutor(2) as pool:
            send, receive = ("send", "sent", "--rf-cable", *repeats), ("receive", *wait)
            ends = (
                pool.submit(host, sender, is_listening, cross.ended, *send),
                pool.submit(
                    host, receiver, lambda: is_midway.is_set() or not late, cross.ended, *receive
                ),
            )
        out, err = capsys.readouterr()
        assert ends[0].result() == 0, err
        records = map(json.loads, re.findall(r"^{.*?^}", out, re.M | re.S))
        sent, received = sorted(records, key=lambda record: record["decoder"] is not None)
        assert ends[1].result() == (0 if received["whole"] else 1), err
        if received["whole"]:
            assert Path("received.bin").read_bytes() == Path("sent").read_bytes()
        gains = [int(gain) for gain in re.findall(r"(\d+) dB to receive", str(received["notes"]))]
        return SimpleNamespace(**received | {"encoder": sent["encoder"]}, gains=gains, said=err)

    cross.ended = threading.Event()
    return cross


@pytest.mark.parametrize("late", [False, True])
def test_a_file_crosses_whichever_end_starts_first(late, pair, cross, size):
    sender, receiver = pair()
    before = state(sender), state(receiver)
    got = cross(sender, receiver, *size, late=late)
    assert (got.whole, got.overflows, got.gains) == (True, 0, [40]), got.said
    assert_given_back(sender, before[0])
    assert_given_back(receiver, before[1], transmitter_off=False)


@pytest.mark.parametrize(("step_db", "modulation"), [(25, QAM), (-25, QAM), (25, [])])
def test_a_file_crosses_a_step_of_the_senders_level(step_db, modulation, pair, cross, size):
    (sender, receiver), (link, length) = pair(), size

    def step():
        sender.chip.tx.gain_db += step_db

    got = cross(sender, receiver, [*link, *modulation], length, midway=step)
    assert got.whole, got.said
    must_adjust = step_db > 0 and modulation == QAM  # the others may be whole before they hear it
    assert got.gains == [40, 40 - step_db] or (got.gains == [40] and not must_adjust)


@pytest.mark.slow
@pytest.mark.parametrize("firmware", ["v0.33"])
def test_200_kb_cross_with_the_default_settings(pair, cross):
    got = cross(*pair(), [], 200_000, repeats=["--repeats=1"])
    assert (got.whole, got.packets, got.overflows) == (True, 599, 0), got.said
    assert "1 MS/s" in got.said


@pytest.mark.parametrize("real_time", [False])
@pytest.mark.parametrize("slow_step", [None, "push", "read"])
def test_a_file_crosses_with_time_on_request_however_slow_either_host_is(
    slow_step, pair, cross, monkeypatch
):
    def delayed(*arguments):
        time.sleep(0.01)
        return step(*arguments)

    if slow_step:
        step = getattr(Device, slow_step)
        monkeypatch.setattr(Device, slow_step, delayed)
    assert cross(*pair(), SMALL, 1000, repeats=["--repeats=1"], wait=["--seconds=120"]).whole


def test_a_decoder_that_is_far_behind_loses_nothing(pair, cross, monkeypatch):
    take = Decoder.take

    def once_the_sender_has_ended(self, lanes):
        cross.ended.wait()
        return take(self, lanes)

    monkeypatch.setattr(Decoder, "take", once_the_sender_has_ended)
    monkeypatch.setattr("fadeloop.radio.listener.MOST_BACKLOG_BYTES", 8 << 20)
    assert cross(*pair(), SMALL, 3000, repeats=["--repeats=1"], wait=["--seconds=1.5"]).whole


def test_a_link_that_is_too_slow_is_named_as_the_cause(pair, cross, monkeypatch):
    sender, receiver = pair(link_rate=4e5)
    receiver.board.rx.most_queue_bytes, sender.chip.crystal_ppm = 400_000, 0
    got = cross(sender, receiver, SMALL, 3000, repeats=["--repeats=1"], wait=["--seconds=1"])
    assert not got.whole
    assert got.overflows > 0
    assert "overflowed, since this host or its link does not keep up with 0.521 MS/s" in got.said
    assert "--repeats" not in got.said


def test_a_receiver_that_starts_after_the_last_sounding_is_told_so(pair, cross):
    sender, receiver = pair()
    sender.chip.crystal_ppm = 0
    once = {"repeats": ["--repeats=1"], "wait": ["--seconds=1"]}
    got = cross(sender, receiver, SMALL, 10_000, late=True, **once)
    ((first, last),) = got.missing
    assert 0 == first < got.packets / 3 < last < got.packets - 1
    assert "no sounding was heard; start `receive` first" in got.said


def test_a_level_that_the_user_holds_too_high_is_named_as_the_cause(pair, cross):
    options = [*SMALL, *QAM, "--set=radio.rx_gain_db=68"]
    got = cross(*pair(), options, 1000, repeats=["--repeats=1"], wait=["--seconds=1"])
    assert not got.whole
    assert "too high; leave radio.rx_gain_db out" in got.said.splitlines()[-1]


@pytest.mark.parametrize("cut", [slice(5000, None), slice(3000, 3300), slice(7000, None)])
def test_a_sounding_that_ends_or_has_a_gap_is_not_steady(cut, rng):
    sounding = Sounding(0.35, backoff_db=18)
    heard = np.tile(sounding.samples, (4, 1)) + rng.integers(-200, 200, (sounding.length, 2))
    assert sounding.measure(heard).is_steady
    assert sounding.may_be_in(heard)
    assert not sounding.may_be_in(rng.integers(-200, 200, heard.shape))
    ended = cut.stop is None
    heard[cut.start :] = 0 if ended else np.roll(heard[cut.start :], cut.stop - cut.start, axis=0)
    assert not sounding.measure(heard).is_steady


def test_a_radio_that_is_lost_while_listening_is_restored(radio, outcome):
    before = state(pluto := radio("disconnect:3", stock=True))
    _, line = outcome("pluto", "receive", *SMALL, "--uri", pluto.uri, status=1)
    assert "broke while reading samples" in line
    assert_given_back(pluto, before, transmitter_off=False)


def test_ctrl_c_ends_the_listening_even_with_a_full_backlog(radio, outcome, monkeypatch):
    before = state(pluto := radio(stock=True))
    monkeypatch.setattr("fadeloop.radio.listener.MOST_BACKLOG_BYTES", 1)
    monkeypatch.setattr(Decoder, "take", lambda *_: signal.default_int_handler(signal.SIGINT, None))
    _, line = outcome("pluto", "receive", *SMALL, "--uri", pluto.uri, status=1)
    assert "no packet came" in line
    assert_given_back(pluto, before, transmitter_off=False)


def core():
    link = small_link(coding__rate="1/2", waveform__symbols=64)
    return lambda: Fpga(GridModem(link, "ls"), lambda text: None)


@pytest.mark.slow
def test_a_core_listens_again_and_hears_a_sender_that_started_first(pair, cross):
    got = cross(*pair(core()), SMALL, 1000, late=True)
    assert (got.encoder, got.whole, got.decoder) == ("core", True, "core"), got.said
