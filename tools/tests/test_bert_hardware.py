"""The tester's Verilog, in Verilator and in the emulator, against its golden model."""

import ctypes
import re
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from fadeloop import blocks, hdl, testbench
from fadeloop.cli.subject import load_modem
from fadeloop.core.stretches import KEPT_STRETCHES, Counts
from fadeloop.emulator.fpga import Fpga
from fadeloop.firmware import driver
from fadeloop.fixed import Format
from fadeloop.hdl.ad936x import Mailbox
from fadeloop.hdl.core import tester as hardware
from fadeloop.hdl.verilog import VerilogModule
from fadeloop.report import folder
from fadeloop.sim.checkpoint import Checkpoint
from fadeloop.systems.tester.golden import Setting
from fadeloop.testbench import designs
from fadeloop.testbench import tester as driving
from fadeloop.testbench.programs import run

from .radios import SETS

pytestmark = pytest.mark.slow

# One build serves every test in CI: coded, Rician, with a carrier offset and a user's stage that
# keeps a state. The level clips, and the threshold lets false frames through.
SETTINGS = [
    *(each.removeprefix("--set=") for each in SETS),
    *("coding.rate=1/2", "hardware.bert=true", "hardware.estimator=ls"),
    *("channel.profile=etu", "channel.rician_k_db=0", "channel.carrier_offset_hz=500"),
    *("adc.backoff_db=9", "receiver.threshold=3"),
    f"stages.after.dc_blocker={Path(__file__).with_name('own_stage.py')}:notch",
]
SCENARIO = [f"--set={each}" for each in SETTINGS]
BERT = ["bert", *SCENARIO, "--float-bits=0", "--jobs=1", "--out=out", "--stretch=2"]
TO_COMPARE = "bits", "errors", "checksums", "packet_errors", "lost_frames", "false_frames"


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("fadeloop.sim.report.to_files", lambda *_: {})


@pytest.fixture(scope="module")
def modem():
    return load_modem("fbmc-eva", SETTINGS, None)


@pytest.fixture
def radio(radio_with, modem):
    return lambda: radio_with(Fpga(modem, lambda text: None))


@pytest.fixture
def simulated(modem):
    with closing(driving.SimulatedTester(hardware.TesterCore(modem))) as simulated:
        yield simulated


def assert_equal_counts(points, backends):
    by_backend = [[each for each in points if each["backend"] == name] for name in backends]
    for same in zip(*by_backend, strict=True):
        for name in *TO_COMPARE, "saturated_words":
            assert all(each[name] == same[0][name] for each in same), name


def test_every_back_end_gives_the_same_counts_and_nothing_is_sent(ask, radio):
    radio, backends = radio(), ("fixed", "rtl", "pluto")
    record = ask(
        *BERT, f"--backend={','.join(backends)}", "--uri", radio.uri, "--snr=-13,6", "--bits=3e3"
    )
    points = record["points"]
    assert_equal_counts(points, backends)
    assert all(points[0][name] for name in (*TO_COMPARE, "saturations"))
    assert 0 < points[-1]["packet_errors"] < points[-1]["packets"]
    assert [each["mismatches"] for each in points[:3]] == [None, 0, 0]
    assert not radio.board.tx.is_open


def test_with_every_path_switched_and_the_tester_running_the_radio_is_still_wires(modem, rng):
    fpga, words = Fpga(modem, lambda text: None), {}
    adc, sent = rng.integers(-2048, 2048, (2, 3000, 2), np.int16)

    def write(offset, word):
        words[offset] = word
        fpga.set_gpio_out(words.get(0x00BC, 0), words.get(0x40BC, 0))
        fpga.run(adc[:8], sent[:8], 1_000_000)

    def read(offset):
        return (words | dict(zip((0x00B8, 0x40B8), fpga.gpio_in(), strict=True))).get(offset, 0)

    box = Mailbox(read, write)
    box.route(records=True, transmitter=True, packets=True)
    registers = hardware.TesterCore(modem).registers
    box.write(registers["control"].address, 0xF)
    received, dac = fpga.run(adc, sent, 1_000_000)
    box.write(registers["command"].address, registers["command"].masks["snapshot"])
    assert box.read(registers["frames_sent"].address) > 0
    assert np.array_equal(received, adc)
    assert np.array_equal(dac, sent)


def test_one_bitstream_serves_any_doppler_level_offset_and_frame_length(modem):
    others = ["channel.doppler_hz=30", "channel.carrier_offset_hz=-90", "waveform.symbols=64"]
    other = load_modem("fbmc-eva", [*SETTINGS, *others, "adc.backoff_db=20"], None)
    assert hardware.TesterCore(other).configuration == hardware.TesterCore(modem).configuration


def test_the_core_runs_on_without_its_host_which_then_goes_back(simulated, modem):
    setting, host = Setting(6, 1, 1), simulated.host
    with closing(host.stretches(setting, 1000)) as coming:
        counts = [next(coming)]
        while host.registers["bert_stretch"] < 1001 + KEPT_STRETCHES:
            simulated.tick(2000)
        counts.append(next(coming))  # the oldest that is kept
        simulated.tick(20_000)
        counts += islice(coming, 2)
        assert host.registers["bert_first"] == 1002
    tester = hardware.TesterCore(modem).tester
    assert counts == [tester.replay(setting, number).counts for number in range(1000, 1004)]


def test_a_radio_that_disappears_loses_no_stretch_that_it_had_given(
    ask, outcome, radio, monkeypatch
):
    first, put, kept = radio(), Checkpoint.put, []
    command = [*BERT, "--snr=6", "--bits=3e3", "--spot-checks=2"]
    (whole,) = ask(*command)["points"]

    def then_unplug(checkpoint, key, value):
        put(checkpoint, key, value)
        kept.append(key)
        if len(kept) == 3:
            first.server.shutdown()

    monkeypatch.setattr(Checkpoint, "put", then_unplug)
    assert first.uri in outcome(*command, "--uri", first.uri, status=1)[1]
    (resumed,) = ask(*command, "--uri", radio().uri)["points"]
    assert_equal_counts([whole, resumed], ("fixed", "pluto"))
    assert len(kept) == whole["blocks"]


def test_a_spot_check_catches_a_core_that_goes_wrong_in_mid_run(outcome, monkeypatch):
    """Its Doppler changes for the last stretches, and is right again before the host looks."""
    stretches = driving.TesterHost.stretches

    def upset(host, setting, first):
        with closing(stretches(host, setting, first)) as coming:
            yield from islice(coming, 2)
            doppler = host.registers["bert_doppler"]
            host.registers["bert_doppler"] = doppler + 64
            try:
                while True:
                    yield next(coming)
            finally:
                host.registers["bert_doppler"] = doppler

    monkeypatch.setattr(driving.TesterHost, "stretches", upset)
    record, error = outcome(*BERT, "--backend=rtl", "--snr=40,50", "--bits=3e3", status=1)
    (point,) = record["points"]
    assert point["mismatches"] == 1
    assert f"DIFFERS from the golden model in stretch {point['blocks'] - 1} at 40 dB" in error
    assert not list(Path("out").glob("unfinished*"))


@pytest.mark.campaign
def test_a_radio_with_another_design_is_named(outcome, radio, stock_server):
    uri = radio().uri
    for arguments, message in (
        ([*BERT, "--uri", stock_server().uri], "holds no BER tester"),
        ([*BERT, "--uri", uri, "--estimator=lms"], "use --estimator ls"),
        (["pluto", "prbs", *SETS, "--uri", uri], "only `fadeloop bert` can use"),
    ):
        assert message in outcome(*arguments, status=1)[1]
    assert "bert --backend rtl" in outcome("verify", *SCENARIO, status=2)[1]


def test_the_c_driver_starts_it_and_reads_the_golden_models_counts(need, simulated, modem):
    need("cc")
    board = designs.board(modem)
    folder.write(
        folder.prepare(Path("build")),
        driver.driver_files(board.registers) | driver.tester_files(board),
    )
    strict = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Werror"]
    sources = ["fadeloop.c", "fadeloop_bert.c"]
    run(["cc", *strict, "-shared", "-fPIC", *sources, "-o", "driver.so"], Path("build"))
    library, word, box = ctypes.CDLL("build/driver.so"), ctypes.c_uint32, simulated.mailbox
    read = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, word, ctypes.POINTER(word))(
        lambda _, at, result: result.__setitem__(0, box.read(at)) or 0
    )
    write = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, word, word)(
        lambda _, at, value: box.write(at, value) or 0
    )
    device = (ctypes.c_void_p * 4)(*(ctypes.cast(each, ctypes.c_void_p) for each in (read, write)))

    def stretch(number):
        result = (word * 8)()
        assert library.fadeloop_bert_read(device, number, result) == 0
        return ("ready", "not yet", "gone")[result[0]], Counts(*result[1:])

    assert library.fadeloop_identify(device) == 0
    assert library.fadeloop_bert_start(device, 58, 7, 3, 40) == 2
    assert library.fadeloop_bert_start(device, -3, 7, 3, 40) == 0
    assert (stretch(39)[0], stretch(40)[0]) == ("gone", "not yet")
    while stretch(41)[0] == "not yet":
        simulated.tick(300)
    assert library.fadeloop_stop(device) == 0
    tester = hardware.TesterCore(modem).tester
    expected = [tester.replay(Setting(-3, 7, 3), number).counts for number in (40, 41)]
    assert [stretch(40), stretch(41)] == [("ready", counts) for counts in expected]
    totals = (ctypes.c_uint64 * 5)()
    assert library.fadeloop_read_counters(device, totals, False) == 0
    assert totals[0] == tester.frame_bits * sum(each.found_frames for each in expected)
    assert totals[1] == sum(each.errors for each in expected) > 0


@pytest.mark.campaign
@pytest.mark.parametrize(
    "options",
    [
        f"ofdm-eva {' '.join(SETS)} --set=waveform.modulation=64qam --set=channel.profile=awgn "
        "--set=adc.bits=14 --estimator=lms --snr=-10,20 --bits=3e4",
        "fbmc-eva --set=channel.profile=etu --snr=10 --bits=1",
    ],
)
def test_other_testers_equal_their_models(ask, options):
    arguments = "--backend=fixed,rtl", "--stretch=2", "--float-bits=0", "--spot-checks=1"
    assert_equal_counts(ask("bert", *options.split(), *arguments)["points"], ("fixed", "rtl"))


@pytest.mark.campaign
def test_a_spot_check_catches_verilog_that_was_tampered_with(
    outcome, radio_with, modem, monkeypatch
):
    """One bit of each channel estimate is stuck at 1."""
    board = designs.board(modem)
    text, count = re.subn(r"(\.channel_data *\()(\w+)\)", r"\1\2 | 8'h80)", board.verilog)
    assert count == 1
    monkeypatch.setattr(VerilogModule, "verilog", text)
    monkeypatch.setattr(VerilogModule, "fingerprint", text)
    monkeypatch.setattr("fadeloop.emulator.fpga.source_digest", lambda: text)
    radio = radio_with(Fpga(modem, lambda text: None))
    record, error = outcome(*BERT, "--uri", radio.uri, "--snr=12", "--bits=3e3", status=1)
    assert record["points"][0]["mismatches"] == 1
    assert re.search(r"the radio DIFFERS from the golden model in stretch \d+ .*checksum", error)


@pytest.mark.campaign
def test_verilog_and_build_give_the_tester(ask):
    built = {Path(each).name for each in ask("pluto", "build", *SCENARIO, "--out=a")["files"]}
    assert {"fadeloop_bert.c", "fadeloop_bert_format.h"} <= built
    assert "get_cells" not in Path("a/crossings.xdc").read_text()
    ask("verilog", *SCENARIO, "--block=core", "--out=b")
    assert "`bert_doppler`" in Path("b/registers.md").read_text()


@pytest.mark.campaign
def test_the_generators_equal_their_models_under_stalls():
    sample, gain = Format("sample", 18, 3), Format("gain", 16, 4)
    for block in (
        blocks.GaussianNoise(input=sample, output=sample, variance=0.01),
        blocks.Fading(
            input=sample, output=gain, doppler=1e-3, span=200, powers=[0.5, 0.2], ray_power=0.3
        ),
    ):
        report, part = testbench.verify(block), hdl.component(block)
        assert report.mismatches == 0
        assert (report.latency, report.clocks_per_sample) == (part.latency, part.clocks_per_sample)


@pytest.mark.campaign
def test_the_coded_tester_fits_a_trimmed_pluto_and_tests_10_million_bits_a_second(ask):
    settings = ["hardware.bert=true", "hardware.clocks_per_sample=6", "hardware.bert_delay_steps=1"]
    figures = ask("synth", "fbmc-coded", *(f"--set={each}" for each in settings))
    assert (figures["board"], figures["trim"], figures["fits"]) == ("pluto", True, True)
    assert figures["bits_per_second"] >= 10e6
