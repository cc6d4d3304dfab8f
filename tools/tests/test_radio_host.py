"""The radio's host, through the real pyadi-iio and libiio, against the emulator.

The emulator runs in a thread, so that a test can see the board's own state and upset it.
"""

import json
import os
import signal
import socket
import sys
import threading
from contextlib import closing
from itertools import count, cycle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import sigmf

from fadeloop.cli import main
from fadeloop.errors import FadeloopError
from fadeloop.hdl.board.mailbox import COMMAND_OFFSET, WRITE_DATA_OFFSET
from fadeloop.link.grid.golden import GoldenReceiver
from fadeloop.link.loading import load_scenario
from fadeloop.link.system import FEWEST_BLOCKS, block_rng
from fadeloop.radio import device as host
from fadeloop.radio.backend import connect
from fadeloop.radio.cycle import Cycle
from fadeloop.radio.emulator import drivers
from fadeloop.radio.emulator.board import Board
from fadeloop.radio.emulator.faults import Faults
from fadeloop.radio.emulator.fpga import Fpga
from fadeloop.radio.emulator.interface import Fabric
from fadeloop.radio.emulator.server import Server

SMALL = {"waveform.subcarriers": 32, "waveform.symbols": 16}
SETS = [f"--set={key}={value}" for key, value in SMALL.items()]
RUN = ["run", *SETS, "--backend", "fixed,pluto", "--estimator", "ls", "--jobs", "1", "--out", "out"]
RUN += ["--snr", "10", "--bits", "1"]


def small_link(**changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return load_scenario("fbmc-eva", SMALL | changes).link()


def block_of(link, snr_db=10, index=0):
    return link.transmit(snr_db, block_rng(1, snr_db, index))


@pytest.fixture
def radio(libiio):
    """`radio("drop:3")` starts a board with the small core for `ls`, or with a stock bitstream."""
    servers = []

    def start(*faults, stock=False):
        fabric = Fabric() if stock else Fpga(GoldenReceiver(small_link(), "ls"), lambda text: None)
        board, server = Board(fabric, Faults(faults)), Server(0)
        server.listen(board)
        threading.Thread(target=server.serve, daemon=True).start()
        servers.append(server)
        return SimpleNamespace(uri=server.uri, board=board, chip=board.chip, server=server)

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


def state(radio):
    """Every attribute that the board has, and its switches. A FIR that is off has no effect."""
    found = {"routes": radio.board.interface.read(COMMAND_OFFSET) & 0x31}
    with closing(host.Device(radio.uri)) as device:
        for each in device._sdr.ctx.devices:
            groups = {(c.id, c.output): c.attrs for c in each.channels} | {"": each.attrs}
            for channel, attributes in groups.items():
                found |= {(each.name, channel, name): a.value for name, a in attributes.items()}
        found["loopback"] = device._sdr.loopback
    del (
        found[host.PHY, "", "filter_fir_config"],
        found[host.PHY, ("altvoltage1", True), "powerdown"],
    )
    return found


def assert_given_back(radio, before):
    assert radio.chip.tx.powered_down
    assert state(radio) == before
    assert radio.board.rx.wanted_blocks == 4
    assert not radio.board.rx.is_open
    assert not radio.board.tx.is_open


def assert_as_fixed(board, link, block):
    ours, fixed = board.receive(block, "ls"), GoldenReceiver(link, "ls")(block)
    assert ours.mismatches == 0
    assert np.array_equal(ours.bits, fixed.bits)
    assert np.array_equal(ours.symbols, fixed.symbols)
    assert (ours.lost_frames, ours.false_frames) == (fixed.lost_frames, fixed.false_frames)
    return ours


@pytest.fixture
def ask(capsys):
    """A command's JSON, if it has any, and its last line on standard error."""

    def ask(*arguments, status=0):
        code = main([*arguments, "--json"])
        out, err = capsys.readouterr()
        assert code == status, err
        return json.loads(out or "null"), "".join(err.splitlines()[-1:])

    return ask


def test_a_run_has_the_fixed_back_ends_errors_and_never_transmits(radio, ask, monkeypatch):
    pluto = radio()
    before, receive, while_sending = state(pluto), pluto.chip.receive, set()

    def watched(sent):
        if sent.any():
            while_sending.add((pluto.chip.tx.powered_down, pluto.chip.tx.gain_db))
        return receive(sent)

    monkeypatch.setattr(pluto.chip, "receive", watched)
    record, _ = ask(*RUN, "--uri", pluto.uri, "--bits", "2000")
    fixed, board = record["points"]
    assert (board["backend"], board["mismatches"]) == ("pluto", 0)
    assert board["errors"] == fixed["errors"] > 0
    assert "emulator" in Path("out/report.html").read_text()
    assert while_sending == {(1, -89.75)}
    assert pluto.chip.calibration_tones == 0
    assert_given_back(pluto, before)


def test_the_registers_follow_the_scenario_and_false_frames_agree_too(radio):
    link = small_link(waveform__symbols=200, receiver__threshold=3)
    golden = GoldenReceiver(link, "ls")

    def with_a_false_frame(tipped):
        for block in (block_of(link, -8, index) for index in range(200)):
            if golden(block).false_frames:
                cycle = Cycle(golden, block.codes, long_guard=True)
                if cycle.is_as_from_reset(golden.trace(block)[0]) != tipped:
                    return block
        pytest.fail("no such block")

    with connect(link, ["lms", "ls"], radio().uri) as board:
        assert board.estimators == ("ls",)
        assert_as_fixed(board, link, with_a_false_frame(tipped=False))
        assert not any("marginal" in note for note in board.notes)
        assert board.receive(with_a_false_frame(tipped=True), "ls").mismatches == 0
        assert any("marginal" in note for note in board.notes)


def test_a_frame_that_the_model_loses_is_a_lost_frame(radio):
    link = small_link()
    with connect(link, ["ls"], radio().uri) as board:
        assert assert_as_fixed(board, link, block_of(link, -20)).lost_frames == 1


def test_a_core_that_finds_what_the_model_does_not_has_mismatches(radio):
    link = small_link(receiver__threshold=100)
    block = block_of(link)
    assert GoldenReceiver(link, "ls")(block).lost_frames
    with connect(link, ["ls"], radio().uri) as board:
        board._receiver._core["threshold"] //= 10
        assert board.receive(block, "ls").mismatches > link.bits_per_block
        assert any("longer guard" in note for note in board.notes)


def test_a_core_that_finds_nothing_is_an_error(radio):
    link = small_link()
    with connect(link, ["ls"], radio().uri) as board:
        board._receiver._core["threshold"] *= 15
        with pytest.raises(FadeloopError, match="found no frame"):
            board.receive(block_of(link), "ls")


def test_dropped_buffers_are_gaps_and_not_errors(radio):
    link = small_link(waveform__symbols=200)
    with connect(link, ["ls"], radio("drop:4", "drop:9", "drop:14").uri) as board:
        assert assert_as_fixed(board, link, block_of(link, 30)).gaps > 0
        assert any("Gaps" in note for note in board.notes)


@pytest.mark.parametrize("mode", [[], ["--raw"]])
def test_corrupted_words_are_mismatches_and_fail_the_run(mode, radio, ask):
    record, line = ask(*RUN, *mode, "--uri", radio("corrupt:101").uri, status=1)
    assert record["points"][1]["mismatches"] > 0
    assert "differs from the golden model" in line


@pytest.mark.parametrize(("fault", "words"), [("stall", "stalled"), ("disconnect", "broke")])
def test_a_board_lost_in_mid_run_is_restored_and_finished_points_are_kept(fault, words, radio, ask):
    pluto = radio(f"{fault}:{2 * FEWEST_BLOCKS + 1}", stock=True)
    before = state(pluto)
    _, line = ask(*RUN, "--raw", "--rf-cable", "--snr", "5,10,15", "--uri", pluto.uri, status=1)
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


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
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


def test_a_refused_setting_is_named_and_the_others_are_restored(radio, ask):
    pluto = radio(stock=True)
    before = state(pluto)
    arguments = "--raw", "--rf-cable", "--set", "radio.carrier_hz=5.8e9", "--uri", pluto.uri
    assert "refused setting frequency to 5800000000" in ask(*RUN, *arguments, status=1)[1]
    assert_given_back(pluto, before)


def test_a_refused_connection_is_explained(libiio, ask):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        uri = f"ip:127.0.0.1:{unheard.getsockname()[1]}"
        assert "Connection refused" in ask(*RUN, "--uri", uri, status=1)[1]
        assert ask("pluto", "probe", "--uri", uri, status=1)[0]["model"] is None


def test_a_stock_bitstream_is_named_and_left_alone(radio, ask):
    pluto = radio(stock=True)
    for command in (RUN, ["pluto", "probe"], ["pluto", "prbs"]):
        assert "stock bitstream" in ask(*command, "--uri", pluto.uri, status=1)[1]
    assert not pluto.chip.tx.powered_down


def test_another_core_is_named(radio, ask, monkeypatch):
    uri = radio().uri
    assert "use --estimator ls" in ask(*RUN, "--estimator", "lms", "--uri", uri, status=1)[1]
    other = *RUN, "--set", "waveform.modulation=16qam", "--uri", uri
    assert "another scenario (configuration 0x" in ask(*other, status=1)[1]
    built_in = GoldenReceiver(load_scenario("ofdm-eva").link(), "rls").configuration_hash
    monkeypatch.setattr("fadeloop.radio.identity.configuration", lambda device: built_in)
    assert "another scenario (ofdm-eva with rls)" in ask(*other, status=1)[1]
    assert ask("pluto", "probe", "--uri", uri)[0]["scenario"] == "ofdm-eva"


def test_probe_says_what_is_there_and_changes_nothing(radio, ask):
    pluto = radio()
    before = state(pluto)
    found, _ = ask("pluto", "probe", *SETS, "--uri", pluto.uri)
    assert (found["estimator"], found["emulator"], found["problems"]) == ("ls", True, [])
    assert (found["sample_rate_hz"], found["transmitter_on"]) == (30_720_000, True)
    assert state(pluto) == before
    pluto.chip.loopback = 2
    found, _ = ask("pluto", "probe", "ofdm-eva", "--uri", pluto.uri, status=1)
    assert ["another scenario" in text for text in found["problems"]] == [True, False]


def test_a_lost_register_write_is_noticed(radio, ask, monkeypatch):
    pluto = radio()
    write = pluto.board.interface.write

    def lossy(offset, word):
        if offset != WRITE_DATA_OFFSET:
            write(offset, word)

    monkeypatch.setattr(pluto.board.interface, "write", lossy)
    assert "periods register reads 0 after 8" in ask(*RUN, "--uri", pluto.uri, status=1)[1]


@pytest.mark.parametrize("raw", [False, True])
def test_the_cable_has_equal_oscillators_and_manual_gain(raw, radio):
    link, pluto = small_link(radio__carrier_hz=915e6), radio(stock=raw)
    block, chip, before = block_of(link, 20), pluto.chip, state(pluto)
    with connect(link, ["ls"], pluto.uri, rf_cable=True, raw=raw) as board:
        reception = board.receive(block, "ls")
        assert (chip.tx.lo_hz, chip.rx.lo_hz, chip.gain_mode) == (915e6, 915e6, "manual")
        assert (chip.loopback, chip.tx.powered_down, chip.tx.gain_db) == (0, 0, -30)
    assert reception.mismatches is None
    assert np.mean(reception.bits != GoldenReceiver(link, "ls")(block).bits) < 0.01
    assert_given_back(pluto, before)


def test_with_no_signal_in_the_cable_frames_are_lost(radio):
    link, uri = small_link(radio__tx_gain_db=-89.75, radio__rx_gain_db=0), radio().uri
    with connect(link, ["ls"], uri, rf_cable=True) as board:
        assert board.receive(block_of(link), "ls").lost_frames == 1
        assert "no frame at all" in board.notes[-1]
    with connect(link, ["ls"], uri, rf_cable=True, raw=True) as board:
        with pytest.raises(FadeloopError, match="check the cable"):
            board.receive(block_of(link), "ls")


@pytest.mark.parametrize("bits", [12, 8])
def test_raw_samples_return_exactly_in_buffers_of_changing_size(bits, radio):
    link = small_link(adc__bits=bits, radio__sample_rate_hz=3.84e6)
    pluto, blocks = radio("drop:2", stock=True), [block_of(link, 10, index) for index in range(4)]
    assert len({len(block.codes) for block in blocks}) > 1
    with connect(link, ["ls", "lms"], pluto.uri, raw=True) as board:
        assert board.estimators == ("ls", "lms")
        assert pluto.chip.rate_hz == 3_839_999  # it reads back low, and is accepted
        for block in blocks:
            assert_as_fixed(board, link, block)
            assert np.array_equal(
                board.receive(block, "lms").bits, GoldenReceiver(link, "lms")(block).bits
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
    if not (path.exists() or os.environ.get("CI")):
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
def test_the_prbs_passes(mode, radio, ask):
    pluto = radio()
    before = state(pluto)
    counters = ask("pluto", "prbs", *SETS, *mode, "--bits", "3000", "--uri", pluto.uri)[0][
        "counters"
    ]
    assert counters["prbs_bits"] >= 3000
    assert counters["prbs_errors"] == counters["overflows"] == counters["underflows"] == 0
    assert_given_back(pluto, before)


def test_the_prbs_fails_on_a_noisy_or_dead_path(radio, ask, monkeypatch, rng):
    pluto = radio()
    command = "pluto", "prbs", *SETS, "--bits", "3000", "--uri", pluto.uri
    dead = "--rf-cable", "--set", "radio.tx_gain_db=-89.75", "--set", "radio.rx_gain_db=0"
    assert "check the cable" in ask(*command, *dead, status=1)[1]
    noise = rng.integers(-200, 200, (256, 2), np.int16)
    monkeypatch.setattr(pluto.chip, "receive", lambda sent: (sent >> 4) + noise[: len(sent)])
    assert "bits were wrong" in ask(*command, status=1)[1]
    loud = rng.integers(-400, 400, (256, 2), np.int16)
    monkeypatch.setattr(pluto.chip, "receive", lambda sent: (sent >> 4) + loud[: len(sent)])
    assert "bits were wrong; check the cable" in ask(*command, "--rf-cable", status=1)[1]


@pytest.mark.parametrize("command", ["probe", "prbs"])
def test_a_named_estimator_must_be_the_cores(command, radio, ask):
    _, line = ask("pluto", command, *SETS, "--estimator", "LMS", "--uri", radio().uri, status=1)
    assert "core for ls, not for lms" in line


def test_a_capture_is_what_arrived_and_keeps_the_earlier_one(radio, ask, monkeypatch):
    pluto, clock = radio(stock=True), count()
    before = state(pluto)

    def ramp(sent):
        return np.array([[next(clock) % 2048, -7] for _ in sent], np.int16)

    monkeypatch.setattr(pluto.chip, "receive", ramp)
    command = (
        "pluto",
        "capture",
        "--uri",
        pluto.uri,
        "--set",
        "radio.carrier_hz=915e6",
        "--out",
        ".",
    )
    ask(*command, "--samples", "1")
    captured, line = ask(*command, "--samples", "10001")
    recording = sigmf.fromfile(captured["recording"])
    samples = recording.read_samples() * 2**15
    assert len(samples) == 10001
    assert set(np.diff(samples.real) % 2048) == {1}
    assert set(samples.imag) == {-7}
    assert recording.get_captures()[0]["core:frequency"] == 915e6
    assert captured["clipped"] == np.count_nonzero(samples.real == 2047)
    assert "lower radio.rx_gain_db" in line
    assert len(list(Path("earlier").glob("*/capture.*"))) == 2
    assert_given_back(pluto, before)


def test_a_capture_can_be_decoded(radio, ask, monkeypatch):
    pluto, codes = radio(stock=True), block_of(small_link(), 30).codes
    air = cycle(codes.astype(np.int16))
    monkeypatch.setattr(pluto.chip, "receive", lambda sent: np.array([next(air) for _ in sent]))
    scenario = *SETS, "--set", "waveform.spacing_hz=30e3"
    command = "pluto", "capture", *scenario, "--samples", str(4 * len(codes)), "--uri", pluto.uri
    decoded, _ = ask("decode", ask(*command)[0]["recording"], *scenario, "--estimator", "ls")
    assert len(decoded["frames"]) in (2, 3, 4)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["fbmc-eva", "ofdm-eva"])
def test_a_million_bits_have_no_mismatch(scenario, libiio, emulator, ask):
    design = scenario, "--estimator", "subspace-kalman"
    backends = "--backend", "float,fixed,pluto", "--uri", emulator(*design).uri
    record, _ = ask("run", *design, *backends, "--snr=15", "--bits=1e6", "--jobs=1", "--out=out")
    floating, fixed, board = record["points"]
    assert (board["backend"], board["mismatches"]) == ("pluto", 0)
    assert board["bits"] >= 1_000_000
    assert board["errors"] == fixed["errors"] == pytest.approx(floating["errors"], rel=0.05)
    assert "Pluto against float" in Path("out/report.html").read_text()
