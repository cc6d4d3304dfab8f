"""The emulator under malformed and oversized requests, from clients on raw sockets."""

import socket
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeloop.emulator.server import MOST_CONNECTIONS, Server
from fadeloop.errors import FadeloopError

TX, RX = b"iio:device2", b"iio:device3"
OPEN_TX, OPEN_RX = (b"OPEN %b 64 00000003\r\n" % device for device in (TX, RX))
VERSION = b"0.26.emulate"


@pytest.fixture
def server(stock_server):
    return stock_server()


def exchange(server, *parts):
    """All that the server says to these bytes, until it hangs up."""
    with socket.create_connection(server.server_address, timeout=60) as client:
        with client.makefile("rb") as replies, ThreadPoolExecutor(1) as pool:
            said = pool.submit(replies.read)
            for part in parts:
                client.sendall(part)
            client.shutdown(socket.SHUT_WR)
            return said.result()


def assert_well(server):
    """It answers, and both buffers are free."""
    said = exchange(server, b"VERSION\r\n", OPEN_TX, OPEN_RX, b"READBUF %b 256\r\n" % RX)
    assert said[:-256].split() == [VERSION, b"0", b"0", b"256", b"00000003"]


def write(place, value):
    return b"WRITE %b %d\r\n%b" % (place, len(value), value)


@pytest.mark.parametrize(
    ("request_", "replies"),
    [
        (b"BINARY\r\nZPRINT\r\n\xff\x00\r\n\r\nREAD\r\n", "-22 -22 -22 -22"),
        (b"READ nothing calib_mode\r\nREAD ad9361-phy nothing\r\n", "-19 -2"),
        (b"READ ad9361-phy INPUT nothing raw\r\n", "-6"),
        (write(b"nothing at_all", b"PRINT\n"), "-19"),
        (write(b"ad9361-phy calib_mode_available", b"auto"), "-13"),
        (write(b"ad9361-phy INPUT voltage0 hardwaregain", b"20"), "-95"),
        (write(b"ad9361-phy OUTPUT RX_LO frequency", b"915000000.0"), "-22"),
        (write(b"ad9361-phy calib_mode", b"auto".ljust(4096)), "4096"),
        (write(b"ad9361-phy calib_mode", b"auto".ljust(4097)), "-22"),
        (b"TIMEOUT 1".ljust(1023) + b"\n" + b"TIMEOUT 1".ljust(1024) + b"\n", "0 -22"),
        (b"SET %b BUFFERS_COUNT 0\r\nSET %b BUFFERS_COUNT -1\r\n" % (RX, RX), "-22 -22"),
        (b"OPEN %b 64 3\r\nOPEN %b 64 00000000\r\n" % (RX, RX), "-22 -22"),
        (b"OPEN %b 0 00000003\r\nOPEN ad9361-phy 64 00000003\r\n" % RX, "-22 -22"),
        (b"READBUF %b 4\r\nWRITEBUF %b 4\r\nCLOSE %b\r\n" % (RX, TX, RX), "-9 -9 -6"),
        (OPEN_RX + OPEN_RX + b"READBUF %b 3\r\nWRITEBUF %b 4\r\n" % (RX, RX), "0 0 -22 -9"),
        (OPEN_TX + b"WRITEBUF %b 260\r\n" % TX, "0 -22"),
    ],
    ids=range(16),
)
def test_a_bad_request_gets_its_error_and_the_next_one_its_answer(server, request_, replies):
    assert exchange(server, request_, b"VERSION\r\n").split() == [
        *replies.encode().split(),
        VERSION,
    ]


CYCLIC_TX, CYCLIC_RX = (each.replace(b"\r", b" CYCLIC\r") for each in (OPEN_TX, OPEN_RX))
SET_RX, CLOSE_RX = b"SET %b BUFFERS_COUNT 2\r\n" % RX, b"CLOSE %b\r\n" % RX
PUSH, READ = b"WRITEBUF %b 256\r\n%b" % (TX, bytes(256)), b"READBUF %b 256\r\n" % RX


@pytest.mark.parametrize("firmware", ["v0.33", "v0.39"])
@pytest.mark.parametrize(
    ("request_", "old", "new"),
    [
        (b"VERSION\r\n", "0.21.emulate", "0.26.emulate"),
        (OPEN_RX + SET_RX, "0 -16", "0 0"),
        (OPEN_RX + CLOSE_RX + SET_RX + SET_RX, "0 0 -16 0", "0 0 0 0"),
        (OPEN_RX + CLOSE_RX + CYCLIC_RX + OPEN_RX, "0 0 0 -16", "0 0 0 -16"),
        (OPEN_RX + OPEN_RX + CYCLIC_RX, "0 0 -16", "0 0 -16"),
        (CYCLIC_TX + 3 * PUSH, "0 0 256 0 -16 -9 -22", "0 0 256 0 -16 0 -16"),
        (b"TIMEOUT 1\r\n" + OPEN_RX + 2 * READ, "0 0 -110 -9", "0 0 -110 -110"),
    ],
    ids=["version", "busy", "just closed", "cyclic", "shared", "second push", "timeout"],
)
def test_each_firmware_answers_as_its_iiod_does(stock_server, firmware, request_, old, new):
    """By iiod/ops.c and local.c of libiio, at v0.21 and v0.26."""
    said = exchange(stock_server("stall:1", "stall:2"), request_ + b"\r\n")
    assert said.decode().split() == (old if firmware == "v0.33" else new).split()


def test_a_count_that_is_set_while_busy_is_lost(server):
    assert exchange(server, OPEN_RX + SET_RX).split() == [b"0", b"0"]
    assert server._daemon.board.rx.wanted_blocks == 4


def test_any_mixture_of_requests_leaves_it_well(server):
    numbers = st.sampled_from([b"-1", b"0", b"1", b"8", b"256", b"4100", b"1e3", b"9" * 30])
    devices = st.sampled_from([b"iio:device0", TX, RX, b"iio:device9"])
    masks = st.sampled_from([b"00000003", b"00000002", b"ffffffff", b"3", b"00000001 CYCLIC"])
    shapes = [
        (st.just(b"OPEN"), devices, numbers, masks),
        (st.sampled_from([b"READBUF", b"WRITEBUF", b"WRITE", b"READ"]), devices, numbers),
        (st.just(b"SET"), devices, st.just(b"BUFFERS_COUNT"), numbers),
        (st.sampled_from([b"CLOSE", b"GETTRIG", b"TIMEOUT", b"READ"]), devices | numbers),
    ]
    lines = st.one_of(st.tuples(*shape) for shape in shapes).map(lambda x: b" ".join(x) + b"\r\n")
    sound = st.sampled_from([OPEN_RX, OPEN_TX, b"WRITEBUF %b 256\r\n%b" % (TX, bytes(256))])

    @settings(max_examples=150)
    @given(st.lists(lines | sound | st.binary(max_size=40), max_size=25), st.integers(0, 20))
    def check(parts, cut):
        sent = b"".join(parts)
        exchange(server, sent[: len(sent) - cut])
        assert_well(server)

    check()


def test_any_value_for_any_attribute_is_taken_or_refused(server):
    places = []
    for device in server._daemon.devices:
        groups = {"": device.attributes, "DEBUG": device.debug, "BUFFER": device.buffer}
        groups |= {f"{each.direction} {each.id}": each.attributes for each in device.channels}
        places += [f"{device.id} {at} {name}".encode() for at in groups for name in groups[at]]
    numbers = st.integers(-2, 2) | st.integers(0, 62_000_000) | st.integers() | st.floats()
    registers = st.tuples(st.integers(0, 0x6100), st.integers(-1, 1 << 33))
    firs = st.tuples(st.integers(0, 5), st.sampled_from([0, 15, 16, 128, 144]))
    texts = st.one_of(
        numbers.map(str),
        registers.map(lambda x: f"{x[0] | 1 << 31:#x} {x[1]:#x}"),
        firs.map(lambda x: f"RX 3 GAIN 0 DEC {x[0]}\nTX 3 GAIN 0 INT {x[0]}\n" + "1,1\n" * x[1]),
        st.text(max_size=8),
    )

    @settings(max_examples=60)
    @given(texts.map(str.encode) | st.binary(max_size=8))
    def check(value):
        replies = exchange(server, b"".join(write(place, value) for place in places)).split()
        assert len(replies) == len(places)
        assert set(map(int, replies)) <= {len(value), -13, -22, -95}
        said = exchange(server, b"".join(b"READ %b\r\n" % place for place in places))
        assert said.count(b"\0\n") + said.split().count(b"-22") == len(places)
        assert_well(server)

    check()


@pytest.mark.parametrize(
    ("start", "replies"),
    [
        (b"READ ", "-22"),
        (b"WRITE ad9361-phy filter_fir_config %d\r\n" % (32 << 20), "-22"),
        (OPEN_TX + b"WRITEBUF %b %d\r\n" % (TX, 32 << 20), "0 -22 -22"),
        (b"SET %b BUFFERS_COUNT 999999999\nOPEN %b 16777216 00000003\n" % (RX, RX), "0 0 -22"),
    ],
    ids=["line", "value", "samples", "buffers"],
)
def test_an_oversized_request_takes_no_memory(server, start, replies):
    flood = [b"x" * (1 << 16)] * 512
    tracemalloc.start()
    try:
        said = exchange(server, start, *flood, b"\r\nVERSION\r\n")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert said.split() == [*replies.encode().split(), VERSION]
    assert peak < 1 << 20


def test_a_client_that_stops_reading_holds_up_nobody(server):
    with socket.create_connection(server.server_address) as deaf:
        deaf.sendall(OPEN_RX + b"READBUF %b 4000000000\r\n" % RX)
        assert deaf.recv(1)
        assert exchange(server, OPEN_TX, write(b"ad9361-phy DEBUG loopback", b"1")).split() == [
            b"0",
            b"1",
        ]
    assert_well(server)


def test_connections_beyond_the_limit_are_closed(server):
    with ExitStack() as stack:
        for _ in range(MOST_CONNECTIONS):
            client = stack.enter_context(socket.create_connection(server.server_address))
            client.sendall(b"VERSION\r\n")
            assert client.recv(100).strip() == VERSION
        assert exchange(server) == b""
        client.sendall(b"EXIT\r\n")
        assert client.recv(100) == b""
        assert_well(server)


def test_the_port_is_held_on_loopback_but_answers_only_when_ready():
    with Server(0) as building:
        host, port = building.socket.getsockname()
        assert host == "127.0.0.1"
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection((host, port))
        with pytest.raises(FadeloopError, match="in use"):
            Server(port)
