"""`pluto send` and `pluto receive`, on emulated radios."""

import json
import subprocess
import sys
from types import SimpleNamespace

import pytest

from fadeloop.emulator.board import EmulatedRadio
from fadeloop.emulator.faults import Faults
from fadeloop.emulator.fpga import Fpga
from fadeloop.fec.files import Assembly, to_payloads
from fadeloop.radio.backend import connect
from fadeloop.systems.grid.modem import GridModem

from .radios import SETS, assert_as_fixed, assert_given_back, block_of, small_link, state

LINK = *SETS, "--set=waveform.symbols=64"
CODED = {"coding__rate": "1/2", "waveform__symbols": 64}


@pytest.fixture
def file(tmp_path, monkeypatch, rng):
    """Zeros too, which only the scrambler keeps from adding up to a peak."""
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "sent").write_bytes(rng.bytes(700) + bytes(300))
    return path


def test_a_file_is_assembled_in_any_order_beside_another_and_never_damaged(rng):
    content = rng.bytes(100)
    ours, other = to_payloads(content, 20), to_payloads(b"", 20)
    assembly = Assembly()
    for payload in (other[0], b"junk", *ours[:5:-1], *ours[1:3], ours[1]):
        assembly.add(payload)
    assert (assembly.count, assembly.missing) == (11, [(0, 0), (3, 5)])
    for payload in (*ours[3:6], ours[0][:-1] + bytes([ours[0][-1] ^ 1])):
        assembly.add(payload)
    assert (assembly.missing, assembly.content) == ([], None)
    assembly.add(ours[0])
    assert assembly.content == content


def test_in_loopback_a_dropped_buffer_is_made_good_or_reported(radio, outcome, file):
    send = "pluto", "send", "sent", *LINK, "--estimator=ls", "--out=copy", "--uri"
    record, error = outcome(*send, radio("drop:1", stock=True).uri, "--repeats=1", status=1)
    assert (record["whole"], record["missing"][0][0]) == (False, 0)
    assert "of 40 packets are missing (0 to " in error
    assert not file.with_name("copy").exists()

    before = state(board := radio("drop:1", stock=True))
    record, _ = outcome(*send, board.uri)
    assert (record["whole"], record["decoder"]) == (True, "golden model")
    assert file.with_name("copy").read_bytes() == file.read_bytes()
    assert_given_back(board, before)


def test_bad_requests_are_refused_before_the_radio_is_reached(outcome, file):
    def refusal(*arguments):
        return outcome("pluto", "send", *arguments, "--uri=ip:127.0.0.1:1", status=2)[1]

    assert "cannot be read" in refusal("absent")
    assert "a file needs packets" in refusal("sent", "--scenario=fbmc-eva")
    assert "the name of a file" in refusal("sent", "--out=.")


def cross(outcome, sender, receiver, *options):
    command = [sys.executable, "-c", "import sys, fadeloop.cli; sys.exit(fadeloop.cli.script())"]
    command += ["pluto", "receive", "--uri", receiver.uri, "--out=copy", "--json", *options]
    command += ["--seconds=100"]  # the emulated core is slow to pass the sounding
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as listening:
        try:
            assert b"Listening" in listening.stderr.readline()
            outcome("pluto", "send", "sent", "--uri", sender.uri, "--rf-cable", *options)
            return json.loads(listening.communicate(timeout=120)[0])
        finally:
            listening.kill()


@pytest.fixture
def coded_radio(libiio, serve):
    board = EmulatedRadio(Fpga(GridModem(small_link(**CODED), "ls"), print), Faults([]))
    return SimpleNamespace(uri=serve(board).uri, board=board)


@pytest.mark.slow
def test_a_file_crosses_to_a_core_whose_crystal_differs(radio, coded_radio, outcome, file):
    coded_radio.board.join((sender := radio(stock=True)).board)
    sender.chip.crystal_ppm = 50
    record = cross(outcome, sender, coded_radio, *LINK)
    assert (record["whole"], record["decoder"]) == (True, "core"), record
    assert file.with_name("copy").read_bytes() == file.read_bytes()


@pytest.mark.slow
def test_the_pluto_back_end_equals_fixed_on_good_and_bad_packets(coded_radio):
    link, payloads = small_link(**CODED), []
    with connect(link, ["ls"], coded_radio.uri) as board:
        for snr_db in 4, 25:
            payloads += assert_as_fixed(board, link, block_of(link, snr_db)).payloads
    assert None in payloads
    assert any(payloads)
