"""The C driver's packets, against the words of the golden core."""

import ctypes
from ctypes import byref, c_bool, c_uint8, c_uint32

import numpy as np
import pytest

from fadeloop.core import pack_labels
from fadeloop.firmware.driver import driver_files, packet_files
from fadeloop.scenario import load_scenario
from fadeloop.systems.registry import link_of, modem_of
from fadeloop.testbench import designs
from fadeloop.testbench.programs import run

from .test_c_driver import ARGUMENT, OK, STRICT

SETTINGS = {"waveform.subcarriers": 32, "waveform.symbols": 48, "coding.rate": "2/3"}
MOST, RUN = 48, 7


class Packet(ctypes.Structure):
    _fields_ = (
        *(("frame", c_uint32), ("index", c_uint32), ("good", c_bool), ("length", c_uint32)),
        ("payload", c_uint8 * MOST),
    )


class Reader(ctypes.Structure):
    _fields_ = ("run", c_uint32), ("words", c_uint32), ("place", c_uint32), ("packet", Packet)


@pytest.fixture(scope="module")
def coded():
    return modem_of(link_of(load_scenario("fbmc-coded", SETTINGS)), "ls")


@pytest.fixture(scope="module")
def library(need, coded, tmp_path_factory):
    need("cc")
    folder, board = tmp_path_factory.mktemp("packets"), designs.board(coded)
    for name, text in (driver_files(board.core.registers) | packet_files(board)).items():
        (folder / name).write_text(text)
    run(["cc", *STRICT, "-shared", "-fPIC", "fadeloop_packets.c", "-o", "packets.so"], folder)
    library = ctypes.CDLL(str(folder / "packets.so"))
    library.fadeloop_take_word.restype = c_bool
    return library


def test_a_frame_of_packets_is_the_models(library, coded, rng):
    assert coded.link.packets.payload_bytes == MOST
    payloads = [rng.bytes(MOST), b"", b"abc"]
    expected = pack_labels(coded.link.packets.bodies(payloads), 8)
    frame = np.zeros_like(expected)
    for index, payload in [(1, b"to be replaced"), *enumerate(payloads)]:
        assert library.fadeloop_put_packet(frame.ctypes, index, payload, len(payload)) == OK
    assert library.fadeloop_put_packet(frame.ctypes, 0, bytes(MOST + 1), MOST + 1) == ARGUMENT
    assert np.array_equal(frame, expected)

    paced = designs.board(coded).wrapper.pacing.block(frame)
    samples = np.ones(len(paced) + 1, np.uint32)
    library.fadeloop_pace_frame(samples.ctypes, frame.ctypes, len(payloads))
    assert samples.tolist() == [*paced, 1]


def test_records_give_their_packets_unless_they_are_broken(library, coded, rng):
    payloads = [rng.bytes(MOST), b"bad CRC", b"too long", b"cut", b"spliced", b"abc"]
    bodies = coded.link.packets.bodies(payloads).astype(np.int64)
    good = np.zeros_like(bodies)
    good[:, -1], bodies[2, 0] = [1, 0, 1, 1, 1, 1], MOST + 1
    decisions = np.stack([good, bodies], axis=-1).reshape(-1, 2)
    records = coded.framing.records.pack(np.zeros((2, 3), np.int64), decisions, RUN).tolist()
    another_run = [records[0][0] + 1, *records[0][1:]]
    del records[3][9]
    records[4][-1] += 1
    reader, got = Reader(run=RUN), []
    for word in (each for record in [another_run, *records] for w in record for each in (w, 0)):
        if library.fadeloop_take_word(byref(reader), c_uint32(word)):
            packet = reader.packet
            payload = bytes(packet.payload[: packet.length])
            got.append((packet.frame, packet.index, packet.good, payload))
    assert got == [
        (0, 0, True, payloads[0]),
        (0, 1, False, b""),
        (0, 2, False, b""),
        (1, 2, True, b"abc"),
    ]
