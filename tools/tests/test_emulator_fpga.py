"""The board wrapper's Verilog inside the emulator."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest

from fadeloop.cli.hardware import load_modem
from fadeloop.core import prbs_labels
from fadeloop.emulator import fpga
from fadeloop.emulator.board import EmulatedRadio
from fadeloop.emulator.faults import Faults
from fadeloop.hdl.ad936x import Mailbox
from fadeloop.hdl.core import Accessor
from fadeloop.testbench import designs

IN_FPGA = 0x8000_0000
PLAIN_SCRIPT = """
import sys

import adi
import numpy as np

radio = adi.Pluto(sys.argv[1])
radio.sample_rate = 4_000_000
radio.loopback = 1
radio.tx_cyclic_buffer = True
sent = np.random.default_rng(1).integers(-32768, 32768, (2, 4096))
radio.tx(sent[0] + 1j * sent[1])
radio.rx_buffer_size = 4096
np.savez(sys.argv[2], sent=sent, received=radio.rx(), rate=radio.sample_rate)
radio.rx_destroy_buffer()
radio.tx_destroy_buffer()
"""


@cache
def golden_for(*arguments):
    return load_modem(arguments[0], list(arguments[2:-2:2]), arguments[-1])


@pytest.fixture
def modem(small_board):
    return golden_for(*small_board)


def attach(radio, design):
    adc = radio._rxadc
    mailbox = Mailbox(
        lambda at: adc.reg_read(IN_FPGA | at), lambda at, word: adc.reg_write(IN_FPGA | at, word)
    )
    return mailbox, Accessor(design.registers, mailbox.read, mailbox.write)


def words(samples):
    return np.column_stack([samples.real, samples.imag]).astype("<i2").view("<u4")


def assert_hears_its_own_prbs(radio, design, samples):
    mailbox, core = attach(radio, design)
    core.identify()
    radio._txdac.reg_write(IN_FPGA | 0x418, 2)
    radio._txdac.reg_write(IN_FPGA | 0x458, 2)
    mailbox.route(records=True, transmitter=True)
    core["run"] = run = core["run"] + 1
    core.start(receive=True, transmit=True)
    radio.rx_buffer_size = samples
    capture = design.records.parse(words(radio.rx()), run)
    radio.rx_destroy_buffer()
    frames = [frame for frame in capture.frames if frame.complete]
    assert len(frames) >= 2
    assert not capture.gaps
    for frame in frames:
        labels = frame.decisions[:, 1:]
        assert np.array_equal(labels, prbs_labels(len(labels), design.records.label_bits))
    counters = core.counters()
    assert counters["frames_received"] >= len(frames)
    assert counters["prbs_errors"] == counters["overflows"] == counters["underflows"] == 0


def test_a_plain_script_gets_its_samples_back_shifted_by_4(libiio, emulator, small_board, tmp_path):
    uri, results = emulator(*small_board).uri, tmp_path / "results.npz"
    subprocess.run([sys.executable, "-c", PLAIN_SCRIPT, uri, results], check=True)
    with np.load(results) as saved:
        (i, q), received, rate = saved["sent"] >> 4, saved["received"], saved["rate"]
    (start,) = np.flatnonzero(i + 1j * q == received[0])
    assert start
    assert np.array_equal(received, np.roll(i + 1j * q, -start))
    assert rate == 3_999_999


def test_the_core_hears_itself_by_loopback_and_by_cable(emulator, pyadi, small_board, modem):
    radio, design = pyadi(emulator(*small_board).uri), designs.core(modem).core
    radio.loopback = 1
    assert_hears_its_own_prbs(radio, design, 6000)

    # It is left running, so the rate changes with words in the crossings.
    radio.sample_rate, radio.loopback, radio.tx_lo = 3_000_000, 0, radio.rx_lo
    assert_hears_its_own_prbs(radio, design, 6000)

    _, core = attach(radio, design)
    core.snapshot()
    before = core["frames_received"]
    core.snapshot()
    assert core["frames_received"] > before, "time passes for a host that only polls"

    # 1.6 clocks a sample are too few for the core, here as on a board.
    radio.sample_rate = 61_440_000
    assert core.counters()["underflows"] > 0


def test_stopping_the_idle_cores_clock_changes_nothing(modem):
    def history(lasts):
        fabric, skipped = fpga.Fpga(modem, print), []
        decide = fabric._rest.lasts
        fabric._rest.lasts = lambda clocks: skipped.append(lasts and decide(clocks)) or skipped[-1]
        board, seen = EmulatedRadio(fabric, Faults()), []

        def read(offset):
            board.await_register()
            return board.interface.read(offset)

        def write(offset, word):
            board.await_register()
            board.interface.write(offset, word)

        def listen(samples):
            board.open(board.rx, samples, 3, False)
            board.rx.hold_block()
            while samples:
                seen.append(board.receive(samples).tolist())
                samples -= len(seen[-1])
            board.close(board.rx)

        mailbox = Mailbox(read, write)
        core = Accessor(designs.core(modem).core.registers, mailbox.read, mailbox.write)
        board.chip.loopback = 1
        listen(7000)
        core.start(transmit=True)
        listen(7000)  # running, though not routed
        core.snapshot()
        seen.append(core["frames_sent"])
        core.start()
        listen(7000)
        board.interface.select(2)
        mailbox.route(records=True, transmitter=True)
        core.start(receive=True, transmit=True)
        listen(3000)
        assert np.any(seen[-1])
        return seen, np.count_nonzero(np.diff(skipped))

    (always, _), (sparing, stops_and_starts) = history(False), history(True)
    assert stops_and_starts == 4
    assert sparing == always


@pytest.mark.slow
def test_a_full_size_core_keeps_up_with_the_clocks_that_it_is_given(emulator, pyadi):
    arguments = "fbmc-eva", "--estimator", "subspace-kalman"
    radio, modem = pyadi(emulator(*arguments).uri), golden_for(*arguments)
    radio.sample_rate, radio.loopback = 3_840_000, 1
    assert_hears_its_own_prbs(radio, designs.core(modem).core, 4 * modem.link.frame.samples)
