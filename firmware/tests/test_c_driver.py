"""The C driver, on this machine and under qemu-arm, against the wrapper's Verilog."""

import ctypes
import mmap
import re
import subprocess
from ctypes import POINTER, byref, c_bool, c_int, c_uint32, c_uint64, c_void_p

import numpy as np
import pytest

from fadeloop.emulator.fpga import Fpga
from fadeloop.firmware.driver import driver_files
from fadeloop.hdl.ad936x import Mailbox, mailbox
from fadeloop.hdl.core import Accessor
from fadeloop.testbench.programs import run

STRICT = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Werror"]
OK, BUS, ARGUMENT, NO_CORE, VERSION, CONFIGURATION, NO_ANSWER = range(7)
RECEIVE, TRANSMIT = 1, 2
BASE, SPAN = 0x79020000, 0x6000
OUTPUTS = mailbox.COMMAND_OFFSET, mailbox.WRITE_DATA_OFFSET
INPUTS = mailbox.STATUS_OFFSET, mailbox.READ_DATA_OFFSET
Read = ctypes.CFUNCTYPE(c_int, c_void_p, c_uint32, POINTER(c_uint32))
Write = ctypes.CFUNCTYPE(c_int, c_void_p, c_uint32, c_uint32)


class Device(ctypes.Structure):
    _fields_ = ("read", Read), ("write", Write), ("context", c_void_p), ("mailbox", c_bool)


class Counters(ctypes.Structure):
    _fields_ = (
        *((name, c_uint64) for name in ("prbs_bits", "prbs_errors")),
        *((name, c_uint32) for name in ("frames_received", "frames_sent", "overflows")),
        *((name, c_uint32) for name in ("underflows", "saturations")),
    )


class Driver:
    """The C functions, less their prefix, over two of Python's. An OSError is a failed access."""

    def __init__(self, library, read, write, through_mailbox=True):
        def attempt(action):
            try:
                action()
            except OSError:
                return -1
            return 0

        self._library = library
        self._device = Device(
            Read(lambda _, at, word: attempt(lambda: word.__setitem__(0, read(at)))),
            Write(lambda _, at, word: attempt(lambda: write(at, word))),
            None,
            through_mailbox,
        )

    def __getattr__(self, name):
        function = getattr(self._library, f"fadeloop_{name}")
        return lambda *arguments: function(byref(self._device), *arguments)

    def word(self, offset):
        word = c_uint32()
        assert self.read(offset, byref(word)) == OK
        return word.value

    def counters(self, clear=False):
        counters = Counters()
        assert self.read_counters(byref(counters), clear) == OK
        return {name: getattr(counters, name) for name, _ in Counters._fields_}


class Board:
    """axi_ad9361's four words, on the wrapper's Verilog."""

    def __init__(self, modem):
        self._fpga, self.words = Fpga(modem, print), dict.fromkeys(OUTPUTS, 0)

    def read(self, offset):
        return (self.words | dict(zip(INPUTS, self._fpga.gpio_in(), strict=True)))[offset]

    def write(self, offset, word):
        self.words[offset] = word
        self._fpga.set_gpio_out(*(self.words[each] for each in OUTPUTS))
        self.stream(np.zeros((4, 2), np.int16))

    def stream(self, adc):
        """What goes to the receive DMA and to the DAC meanwhile. The transmit DMA sends zeros."""
        return self._fpga.run(adc, np.zeros_like(adc), 1_000_000)


@pytest.fixture(scope="module")
def sources(design, tmp_path_factory):
    folder = tmp_path_factory.mktemp("driver")
    for name, text in driver_files(design.core.registers).items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture(scope="module")
def library(need, sources):
    need("cc")
    run(["cc", *STRICT, "-shared", "-fPIC", "fadeloop.c", "-o", "driver.so"], sources)
    return ctypes.CDLL(str(sources / "driver.so"))


@pytest.fixture
def board(modem):
    return Board(modem)


def status_word(version=mailbox.VERSION):
    return mailbox.STATUS.const({"magic": mailbox.MAGIC, "version": version}).as_bits()


@pytest.mark.parametrize(
    ("status", "expected"), [(0, NO_CORE), (0xDEADDEAD, NO_CORE), (status_word(99), VERSION)]
)
def test_another_bitstream_is_refused_and_never_written_to(library, status, expected):
    written = []
    driver = Driver(library, lambda _: status, lambda *access: written.append(access))
    assert driver.identify() == driver.start(RECEIVE) == driver.route(True, True) == expected
    assert not written


def test_packets_are_routed_only_where_they_are_taken_and_stay_so(library):
    words = dict.fromkeys(INPUTS + OUTPUTS, 0) | {mailbox.STATUS_OFFSET: status_word()}
    driver = Driver(library, words.get, words.__setitem__)
    assert driver.route_packets(True) == CONFIGURATION
    words[mailbox.STATUS_OFFSET] |= mailbox.STATUS.const({"packets": 1}).as_bits()
    for wanted in True, False:
        assert driver.route_packets(wanted) == driver.route(False, True) == OK
        driver.stop()
        command = mailbox.COMMAND.from_bits(words[mailbox.COMMAND_OFFSET])
        assert (command.packets, command.transmitter) == (wanted, True)


def test_a_silent_core_is_never_taken_to_have_answered(library):
    words = dict.fromkeys(INPUTS + OUTPUTS, 0) | {mailbox.STATUS_OFFSET: status_word()}
    driver = Driver(library, words.get, words.__setitem__)
    assert [driver.stop() for _ in range(3)] == 3 * [NO_ANSWER]


@pytest.mark.parametrize(
    ("wrong", "expected"),
    [(None, OK), ("id", NO_CORE), ("version", VERSION), ("configuration", CONFIGURATION)],
)
def test_identify_says_which_register_is_wrong(library, design, wrong, expected):
    words = {each.address: each.value ^ (each.name == wrong) for each in design.core.registers}
    assert Driver(library, words.get, None, through_mailbox=False).identify() == expected


def test_each_counter_comes_from_its_own_words(library, design, rng):
    words = {offset: int(rng.integers(1 << 32)) for offset in range(0, 256, 4)}
    driver = Driver(library, words.get, words.__setitem__, through_mailbox=False)
    accessor = Accessor(design.core.registers, words.get, words.__setitem__)
    assert driver.counters() == accessor.counters()


def test_bad_arguments_are_refused_before_any_access(library):
    accesses = []
    driver = Driver(library, accesses.append, lambda *each: accesses.append(each), False)
    refused = [driver.configure(*each) for each in ((1, 0), (1 << 14, 0), (2, 256))]
    refused += [driver.start(8), driver.write(0x100, 0), driver.write(0x11, 0)]
    refused += [driver.read(0x100, None), driver.route(True, False)]
    assert set(refused) == {ARGUMENT}
    assert not accesses


def test_every_status_has_its_own_words(library):
    library.fadeloop_explain.restype = ctypes.c_char_p
    assert len({library.fadeloop_explain(status) for status in range(8)}) == 8


@pytest.mark.slow
@pytest.mark.parametrize("through_mailbox", [True, False])
def test_the_core_sends_and_receives_its_prbs(library, board, design, through_mailbox):
    """Directly, the driver's functions reach the same Verilog through Python's mailbox."""
    peer = Mailbox(board.read, board.write)
    bus = board if through_mailbox else peer
    driver = Driver(library, bus.read, bus.write, through_mailbox)
    switches = Driver(library, board.read, board.write)
    accessor = Accessor(design.core.registers, peer.read, peer.write)
    silence, periods = np.zeros((4000, 2), np.int16), 5

    assert driver.identify() == driver.configure(periods, 0xA7) == OK
    assert (accessor["periods"], accessor["run"]) == (periods, 0xA7)
    assert switches.route(False, True) == driver.start(TRANSMIT) == OK
    received, sent = board.stream(silence)
    assert driver.stop() == OK
    assert not received.any()
    assert driver.counters()["frames_sent"] >= 4

    assert switches.route(True, False) == driver.start(RECEIVE) == OK
    assert peer.routes == {"records": True, "transmitter": False}
    # After a reset the correlator flushes itself, for longer than this small core's FIFO lasts.
    board.stream(silence[:500])
    driver.counters(clear=True)
    records, quiet = board.stream(np.concatenate([sent >> 4, silence[:700]]))
    assert driver.stop() == OK
    assert not quiet.any()
    assert (records.view("<u4") == 0x7ADE01A7).sum() >= 4 * periods
    counters = driver.counters()
    assert counters["frames_received"] >= 4
    assert counters["frames_sent"] == counters["overflows"] == 0
    assert counters["prbs_bits"] > counters["prbs_errors"] == 0
    assert counters == accessor.counters() == driver.counters(clear=True)
    assert not any(driver.counters().values())


@pytest.mark.slow
@pytest.mark.parametrize("stock", [0, 1])
def test_any_word_arrives_and_the_kernels_bits_and_the_routes_stay(
    library, board, design, rng, stock
):
    for offset in OUTPUTS:
        board.write(offset, stock)
    driver, register = Driver(library, board.read, board.write), design.core.registers["threshold"]
    assert driver.route(True, False) == OK
    for word in map(int, rng.integers(1 << 32, size=50)):
        assert driver.write(register.address, c_uint32(word)) == OK
        assert driver.word(register.address) == word % (1 << register.bits)
        assert [board.words[offset] & 1 for offset in OUTPUTS] == [stock, stock]
    assert Mailbox(board.read, board.write).routes == {"records": True, "transmitter": False}


@pytest.mark.slow
def test_a_failure_of_any_one_access_is_reported_and_the_next_call_works(library, board):
    def counted(access):
        def wrapped(*arguments):
            nonlocal countdown
            if (countdown := countdown - 1) == 0:
                raise OSError
            return access(*arguments)

        return wrapped

    driver, countdown = Driver(library, counted(board.read), counted(board.write)), 0
    driver.counters()
    for failing in range(1, 1 - countdown):
        countdown = failing
        assert driver.read_counters(byref(Counters()), False) == BUS
        assert driver.identify() == OK


@pytest.fixture(scope="module")
def example(need, sources):
    """The command for the ARM's program, which waits as long as a simulator may need."""
    need("arm-linux-gnueabihf-gcc")
    need("qemu-arm")
    files = "fadeloop.c", "fadeloop_example.c"
    options = "-static", "-DFADELOOP_POLLS=UINT32_MAX", "-o", "listen"
    run(["arm-linux-gnueabihf-gcc", *STRICT, *files, *options], sources)
    return ["qemu-arm", sources / "listen"]


@pytest.fixture
def memory(tmp_path):
    """A sparse file in the place of the board's /dev/mem."""
    with (path := tmp_path / "memory").open("wb") as file:
        file.truncate(BASE + SPAN)
    return path


@pytest.mark.slow
def test_the_example_on_an_arm_counts_what_the_verilog_receives(example, memory, board, design):
    peer = Mailbox(board.read, board.write)
    accessor = Accessor(design.core.registers, peer.read, peer.write)
    peer.route(transmitter=True)
    accessor.start(transmit=True)
    _, sent = board.stream(np.zeros((4000, 2), np.int16))
    accessor.start()
    peer.route()

    with memory.open("r+b") as file:
        words = np.frombuffer(mmap.mmap(file.fileno(), SPAN, offset=BASE), "<u4")
    for offset in INPUTS + OUTPUTS:
        words[offset // 4] = board.read(offset)
    control = design.core.registers["control"].address
    with subprocess.Popen([*example, memory], stdout=subprocess.PIPE, text=True) as program:
        try:
            while not ended(program):
                command, data = (int(words[offset // 4]) for offset in OUTPUTS)
                if command != board.words[mailbox.COMMAND_OFFSET]:
                    board.write(mailbox.WRITE_DATA_OFFSET, data)
                    board.write(mailbox.COMMAND_OFFSET, command)
                    request = mailbox.COMMAND.from_bits(command)
                    if request.address == control and request.data_bit_0:
                        board.stream(np.concatenate([sent >> 4, np.zeros((500, 2), np.int16)]))
                    # The status goes last, since it tells the program that the data is there.
                    for offset in reversed(INPUTS):
                        words[offset // 4] = board.read(offset)
        finally:
            program.kill()
        printed = program.stdout.read()
    assert program.returncode == 0
    names = "frames_received", "prbs_bits", "prbs_errors", "overflows"
    assert list(map(int, re.findall(r"\d+", printed))) == [accessor[name] for name in names]
    assert accessor["frames_received"] >= 2
    assert accessor["control"] == 0


def ended(program):
    try:
        program.wait(0.002)
    except subprocess.TimeoutExpired:
        return False
    return True


@pytest.mark.slow
def test_the_example_refuses_a_stock_board_and_a_wrong_path(example, memory, tmp_path):
    (tmp_path / "short").touch()
    for arguments, status, cause in (
        ([memory], 1, "may be the stock one"),
        ([tmp_path / "short"], 2, "too short"),
        ([tmp_path / "absent"], 2, "No such file"),
        ([], 2, "usage"),
    ):
        result = subprocess.run([*example, *arguments], capture_output=True, text=True)
        assert (result.returncode, result.stdout) == (status, "")
        assert cause in result.stderr
