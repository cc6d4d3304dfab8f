"""`pluto send` through one emulated radio's loopback, and the packets that it is made of."""

from collections import Counter

import numpy as np
import pytest

from fadeloop.core.words import pack_labels, unpack_samples
from fadeloop.emulator.fpga import Fpga
from fadeloop.fec.files import Assembly, to_payloads
from fadeloop.hdl.ad936x import Mailbox
from fadeloop.hdl.core import Accessor
from fadeloop.radio.backend import connect
from fadeloop.systems.grid.modem import GridModem
from fadeloop.testbench import designs

from .radios import SETS, assert_as_fixed, assert_given_back, block_of, small_link, state

LINK = *SETS, "--set=waveform.symbols=64"
DROPS = [f"drop:{number}" for number in range(1, 13)]  # as far as the first frame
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
    assert outcome(*send[:-2], "--uri", radio(stock=True).uri, "--repeats=1")[0]["whole"]
    record, error = outcome(*send, radio(*DROPS, stock=True).uri, "--repeats=1", status=1)
    assert (record["whole"], record["missing"][0][0]) == (False, 0)
    assert "of 40 packets are missing (0 to " in error
    assert not file.with_name("copy").exists()

    before = state(board := radio(*DROPS, stock=True))
    record, _ = outcome(*send, board.uri)
    assert (record["whole"], record["encoder"], record["decoder"]) == (True, *2 * ["golden model"])
    assert file.with_name("copy").read_bytes() == file.read_bytes()
    assert_given_back(board, before)


def test_bad_requests_are_refused_before_the_radio_is_reached(outcome, file):
    def refusal(*arguments):
        return outcome("pluto", "send", *arguments, "--uri=ip:127.0.0.1:1", status=2)[1]

    assert "cannot be read" in refusal("absent")
    assert "a file needs packets" in refusal("sent", "--scenario=fbmc-eva")
    assert "the name of a file" in refusal("sent", "--out=.")


@pytest.fixture
def coded_radio(radio_with):
    def start(*faults):
        return radio_with(Fpga(GridModem(small_link(**CODED), "ls"), lambda text: None), *faults)

    return start


@pytest.mark.slow
def test_through_one_core_a_dropped_buffer_is_made_good_or_reported(coded_radio, outcome, file):
    send = "pluto", "send", "sent", *LINK, "--estimator=ls", "--out=copy", "--uri"
    record, error = outcome(*send, coded_radio(*DROPS).uri, "--repeats=1", status=1)
    assert (record["encoder"], record["whole"]) == ("core", False)
    assert "packets are missing (0 to " in error

    before = state(board := coded_radio(*DROPS))
    assert outcome(*send, board.uri)[0]["encoder"] == "core"
    assert file.with_name("copy").read_bytes() == file.read_bytes()
    assert_given_back(board, before)


@pytest.mark.slow
def test_paced_packets_leave_the_dac_as_the_golden_transmitters_samples(rng):
    assert_paced(GridModem(small_link(**CODED), "ls"), rng)


def assert_paced(modem, rng):
    """At the core's highest rate: two frames back to back, and one after a pause."""
    fpga, design, packets = Fpga(modem, print), designs.board(modem), modem.link.packets
    rate_hz, outputs = 100e6 / modem.clocks_per_sample, {0x00BC: 0, 0x40BC: 0}

    def play(words):
        lanes = unpack_samples(words).astype(np.int16)
        return fpga.run(0 * lanes, lanes, rate_hz)[1]

    def write(offset, word):
        outputs[offset] = word
        fpga.set_gpio_out(*outputs.values())
        play(np.zeros(16, int))

    box = Mailbox(lambda at: outputs.get(at, fpga.gpio_in()[at >> 14]), write)
    for _ in range(9):  # samples that pass by must leave no words behind
        play(np.pad(rng.integers(0, 1 << 32, 5000), (0, 8)))
    box.route(transmitter=True, packets=True)
    Accessor(design.core.registers, box.read, box.write).start(transmit=True, streamed_bits=True)
    for pause in 0, 0, 3001:
        payloads = [rng.bytes(packets.payload_bytes) for _ in range(design.core.records.periods)]
        bodies = packets.bodies(payloads).reshape(-1, 1).astype(np.int64)
        got = play(np.pad(design.wrapper.pacing.block(pack_labels(bodies, 8)), (pause, 0)))
        due = modem.transmitter({"labels": bodies}, Counter())["dac"] << 4
        assert np.array_equal(*(np.trim_zeros(each @ [1, 1j]) for each in (got, due)))


@pytest.mark.slow
def test_the_pluto_back_end_equals_fixed_on_good_and_bad_packets(coded_radio):
    link, payloads = small_link(**CODED), []
    with connect(link, ["ls"], coded_radio().uri) as board:
        for snr_db in 4, 25:
            payloads += assert_as_fixed(board, link, block_of(link, snr_db)).payloads
    assert None in payloads
    assert any(payloads)
