"""The emulated radio's habits, as unmodified pyadi-iio and iio_info meet them."""

import ctypes
import errno
import itertools
import json
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from fadeloop.cli import main
from fadeloop.emulator.cable import Cable

from .ramp import FPGA, RAMP, loop_ramp, places, refusal, steps


@pytest.fixture
def radio(stock_server, pyadi):
    return pyadi(stock_server().uri)


def facts(context):
    """Everything that a context lists, by its place, with an attribute as its value."""
    found = {}
    for device in context.devices:
        groups = {"": device.attrs, "debug": device.debug_attrs, "buffer": device.buffer_attrs}
        for channel in device.channels:
            layout = channel.data_format
            scan = channel.scan_element and (channel.index, layout.bits, layout.length)
            groups[channel.id, channel.name, channel.output, scan] = channel.attrs
        for group, attributes in groups.items():
            found |= {
                (device.id, device.name, group, name): attributes[name] for name in attributes
            }
    return found


def test_all_that_it_lists_is_on_a_real_pluto_with_the_same_value(libiio, stock_server):
    path = Path(sys.prefix, "reference/pytest_libiio/resources/devices/pluto.xml")
    if not path.exists():
        pytest.skip("a real Pluto's description is not installed; `make setup` does that")
    contexts = libiio.Context(stock_server().uri), libiio.Context(f"xml:{path}")
    ours, real = map(facts, contexts)
    assert len(ours) > 70
    assert ours.keys() <= real.keys()

    dump, differing = ElementTree.parse(path), set()
    for (device, _, group, name), attribute in ours.items():
        if isinstance(group, tuple):
            direction = "output" if group[2] else "input"
            place = f"channel[@id='{group[0]}'][@type='{direction}']/attribute"
        else:
            place = f"{group}-attribute" if group else "attribute"
        value = dump.find(f"device[@id='{device}']/{place}[@name='{name}']").get("value")
        # That board's crystal put its PLL 2 Hz off.
        if attribute.value != value.replace("983040002", "983040000"):
            differing.add(name)
    assert differing == {"direct_reg_access"}


def test_iio_info_reads_every_attribute(need, stock_server):
    need("iio_info")
    done = subprocess.run(["iio_info", "-u", stock_server().uri], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "ERROR" not in done.stdout
    for expected in ("3 devices", "cf-ad9361-lpc (buffer capable)", "le:S12/16>>0", "30720000"):
        assert expected in done.stdout


def test_each_buffer_starts_at_another_place_and_then_runs_on(radio):
    loop_ramp(radio)
    starts = set()
    for _ in range(4):
        samples = np.concatenate([radio.rx() for _ in range(6)])
        assert steps(samples) == {1}
        starts.add(places(samples)[0])
        radio.rx_destroy_buffer()
    assert len(starts) == 4


@pytest.mark.parametrize("blocks", [2, 4, 7])
def test_the_kernels_blocks_are_stale_after_a_change(radio, blocks):
    """All but the one that libiio holds."""
    radio._rxadc.set_kernel_buffers_count(blocks)
    loop_ramp(radio).rx()
    radio.loopback = 0
    assert steps(np.concatenate([radio.rx() for _ in range(blocks - 1)])) == {1}
    assert np.abs(radio.rx()[300:]).max() < 60


def test_a_host_that_dawdles_loses_samples_between_blocks_and_sees_the_flag(radio):
    before, status = loop_ramp(radio).rx(), FPGA | 0x88
    assert radio._rxadc.reg_read(status) == 0
    assert [radio._rxadc.reg_read(status) for _ in range(20)][-1] == 4
    kept, after = [radio.rx() for _ in range(3)], radio.rx()
    assert steps(np.concatenate([before, *kept])) == steps(after) == {1}
    assert steps(np.concatenate([kept[-1], after])) != {1}
    assert radio._rxadc.reg_read(status) == 0


def test_a_cyclic_buffer_takes_one_push_and_one_client(stock_server, pyadi):
    uri = stock_server().uri
    first = loop_ramp(pyadi(uri))
    second = pyadi(uri)
    first._txbuf.write(bytearray(np.full(2 * len(RAMP), 16 * 7, "<i2")))
    assert refusal(first._txbuf.push) == errno.EBUSY
    assert set(second.rx()) == {7 + 7j}  # it was refused, and yet it plays
    assert refusal(loop_ramp, second) == errno.EBUSY
    second.rx_destroy_buffer()
    first.tx_destroy_buffer()
    assert steps(loop_ramp(second).rx()) == {1}


def test_two_clients_share_a_plain_buffer(stock_server, pyadi):
    uri = stock_server().uri
    first, second = loop_ramp(pyadi(uri)), pyadi(uri)
    assert [steps(each.rx()) for each in (first, second, first, second)] == 4 * [{1}]
    first.rx_destroy_buffer()
    assert steps(second.rx()) == {1}


def test_one_shot_blocks_play_once_in_order_and_then_zeros(radio):
    radio.loopback, radio.rx_buffer_size = 1, 100_000
    radio._rx_init_channels()
    for _ in range(7):  # more than the kernel has blocks
        radio.tx(16 * RAMP)
    samples = np.concatenate([radio.rx(), radio.rx()])
    sent = np.flatnonzero(samples)
    assert np.array_equal(samples[sent], np.tile(RAMP, 7))
    assert 0 < sent[0] < sent[-1] < len(samples) - 1000
    assert radio._txdac.reg_read(FPGA | 0x88) == 1


def test_an_odd_last_sample_is_not_sent(radio):
    radio.loopback, radio.tx_cyclic_buffer = 1, True
    radio.tx(16 * RAMP[:5])
    assert set(radio.rx()) == set(RAMP[:4])


def test_one_lane_can_be_read_alone(libiio, radio):
    lane = loop_ramp(radio)._rxadc.find_channel("voltage1")
    lane.enabled = True
    buffer = libiio.Buffer(radio._rxadc, len(RAMP))
    buffer.refill()
    assert sorted(np.frombuffer(buffer.read(), "<i2")) == sorted(RAMP.imag)


def test_the_dds_comes_back_when_the_transmit_buffer_closes(radio):
    radio.dds_single_tone(radio.sample_rate // 16, 0.5)
    assert steps(loop_ramp(radio).rx()) == {1}
    radio.rx_destroy_buffer()
    radio.tx_destroy_buffer()
    spectrum = np.abs(np.fft.fft(radio.rx())) / 1024
    assert spectrum[64] == pytest.approx(1024, abs=2)
    assert np.delete(spectrum, 64).max() < 2


def test_pyadi_can_go_from_any_rate_to_any_other(radio):
    rates = [521_000, 2_083_333, 2_084_000, 20_000_000, 30_720_000, 53_000_000, 61_440_000]
    read_back = [520_999, 2_083_333, 2_083_999, 19_999_999, 30_720_000, 52_999_999, 61_440_000]
    for first in rates:
        for rate, expected in zip(rates, read_back, strict=True):
            radio.sample_rate = first
            radio.sample_rate = rate
            assert radio.sample_rate == expected


def test_low_rates_need_the_fir(radio):
    def set_to(attribute, value):
        attribute.value = str(value)

    attributes = radio._ctrl.find_channel("voltage0").attrs
    rate, fir = attributes["sampling_frequency"], attributes["filter_fir_en"]
    assert refusal(set_to, rate, 2_083_333) == refusal(set_to, fir, 1) == errno.EINVAL
    set_to(rate, 2_084_000)
    radio.sample_rate = 1_000_000
    assert attributes["sampling_frequency_available"].value == "[520833 1 61440000]"
    assert refusal(set_to, rate, 520_000) == refusal(set_to, fir, 0) == errno.EINVAL
    set_to(rate, rate.value)
    assert (rate.value, fir.value) == ("999999", "1")


def test_values_out_of_range_are_refused_and_change_nothing(radio):
    radio.gain_control_mode_chan0 = "manual"
    for name, value in [
        ("sample_rate", 61_440_001),
        ("rx_lo", 324_999_999),
        ("tx_lo", 3_800_000_001),
        ("tx_hardwaregain_chan0", 1),
        ("tx_hardwaregain_chan0", -90),
        ("rx_hardwaregain_chan0", 72),
        ("gain_control_mode_chan0", "automatic"),
        ("loopback", 3),
    ]:
        before = getattr(radio, name)
        assert refusal(setattr, radio, name, value) == errno.EINVAL
        assert getattr(radio, name) == before


def test_the_cable_has_the_gain_of_the_settings_and_only_while_tuned_in(radio):
    def heard():
        radio.rx_destroy_buffer()
        return radio.rx()

    def rms(samples):
        return np.sqrt(np.mean(np.abs(samples) ** 2))

    radio.tx_cyclic_buffer, radio.gain_control_mode_chan0 = True, "manual"
    radio.tx_hardwaregain_chan0, radio.rx_hardwaregain_chan0 = -30, 34
    radio.tx(np.full(64, 16_000))
    assert 0.5 < rms(heard()) < 2
    radio.tx_lo = radio.rx_lo
    samples = heard()
    assert samples.mean() == pytest.approx(1000 * 10 ** (-6 / 20) * np.exp(0.7j), abs=0.5)
    assert 0.5 < samples.std() < 2
    radio.rx_hardwaregain_chan0 = 60
    assert set(heard()) == {2047 + 2047j}
    radio.gain_control_mode_chan0 = "slow_attack"
    assert (radio.rx_hardwaregain_chan0, round(rms(heard()))) == (40, 1000)
    radio._ctrl.find_channel("TX_LO", True).attrs["powerdown"].value = "1"
    assert rms(heard()) < 15


def test_a_bandwidth_is_clamped_and_a_sleeping_chip_takes_no_setting(radio):
    radio.rx_rf_bandwidth, radio.tx_rf_bandwidth = 100_000, 50_000_000
    assert (radio.rx_rf_bandwidth, radio.tx_rf_bandwidth) == (200_000, 20_000_000)
    radio._ctrl.attrs["ensm_mode"].value = "sleep"
    assert refusal(setattr, radio, "rx_lo", 915_000_000) == errno.EINVAL
    radio._ctrl.attrs["ensm_mode"].value = "alert"
    radio.rx_lo = 915_000_000


def test_libiio_reads_all_attributes_at_once(libiio, radio):
    found = {}

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, *2 * [ctypes.c_char_p], *2 * [ctypes.c_void_p])
    def keep(owner, name, value, length, data):
        found[name.decode()] = value.decode()
        return 0

    phy, channel = radio._ctrl, radio._ctrl.find_channel("voltage0")
    assert libiio._lib.iio_device_attr_read_all(phy._device, keep, None) == 0
    assert libiio._lib.iio_channel_attr_read_all(channel._channel, keep, None) == 0
    assert found == {name: each.value for name, each in (phy.attrs | channel.attrs).items()}
    assert {"rssi", "xo_correction"} < found.keys()


@pytest.mark.parametrize("step", [1, 1 + 2e-4, 1 - 2e-4])
@pytest.mark.parametrize("frequency", [0.01, -0.2, 0.38])
def test_a_tone_leaves_the_cable_as_theory_has_it(frequency, step):
    def through(cable):
        times = itertools.count()

        def tone(count):
            return np.exp(2j * np.pi * frequency * np.fromiter(times, float, count))

        return np.concatenate([cable.carry(tone, n, step, 0.03) for n in 20 * [256, 1, 99]])[99:]

    plain, shaped = through(Cable(0)), through(Cable(20, delay=2.3, droop_db=6))
    turned = plain * np.exp(-2j * np.pi * (frequency * step + 0.03) * np.arange(len(plain)))
    assert turned == pytest.approx(turned[0] / abs(turned[0]), abs=3e-3)
    droop = 1 - (1 - 10 ** (-6 / 20)) * np.sin(np.pi * frequency) ** 2
    response = 0.1 * droop * np.exp(-2j * np.pi * frequency * 2.3)
    assert shaped / plain == pytest.approx(response, rel=0.02)


def test_a_pairs_crystals_move_the_carrier_until_one_is_corrected(emulator, pyadi):
    first = emulator("--stock", "--pair", "--crystal-ppm", "50", "--cable-loss-db", "30")
    receiver, sender = pyadi(first.uri), pyadi(first.process.stdout.readline().strip())
    receiver.rx_lo, sender.tx_cyclic_buffer = sender.tx_lo, True
    sender.tx(np.full(64, 16_000))

    def offset_hz():
        receiver.rx_destroy_buffer()
        samples = receiver.rx()
        assert np.abs(samples) == pytest.approx(1000, abs=10)
        return np.angle(np.vdot(samples[:-64], samples[64:])) / (2 * np.pi * 64) * 30.72e6

    assert offset_hz() == pytest.approx(122_500, abs=20)
    assert receiver._ctrl.find_channel("voltage0").attrs["rssi"].value == "46.25 dB"
    crystal = receiver._ctrl.attrs["xo_correction"]
    crystal.value = str(int(crystal.value) - 2000)
    assert offset_hz() == pytest.approx(0, abs=20)


def test_the_interfaces_registers(radio):
    adc, dac = radio._rxadc, radio._txdac
    assert [adc.reg_read(FPGA | at) for at in (0, 0xB8, 0x40B8)] == [0xA0300, 0, 0]
    assert adc.reg_read(FPGA | 0x54) * 100e6 / 65536 == pytest.approx(30.72e6, rel=1e-4)
    assert adc.reg_read(0x37) == radio._ctrl.reg_read(0x37) == 0x0A  # without bit 31, the chip's
    dac.reg_write(FPGA | 0xBC, 0xCAFEF00C)
    assert adc.reg_read(FPGA | 0x40BC) == 0xCAFEF00C
    dac.find_channel("voltage0", True).attrs["sampling_frequency"].value = "3840000"
    assert adc.reg_read(FPGA | 0x40BC) == 0xCAFEF00D
    assert refusal(adc.reg_read, FPGA | 2) == refusal(adc.reg_read, FPGA | 0x6000) == errno.EINVAL


def test_the_fpgas_own_loop_needs_no_chip(radio):
    loop_ramp(radio).loopback = 0
    for offset in (0x418, 0x458):
        radio._rxadc.reg_write(FPGA | offset, 1)
    assert steps(radio.rx()) == {1}


def test_a_dropped_buffer_is_one_whole_block(stock_server, pyadi):
    radio = loop_ramp(pyadi(stock_server("drop:3").uri))
    radio.rx_buffer_size = 300
    blocks = [radio.rx() for _ in range(5)]
    assert steps(np.concatenate(blocks[:2])) == steps(np.concatenate(blocks[2:])) == {1}
    assert steps(np.concatenate(blocks)) == {1, 301}


def test_a_stalled_read_times_out_and_a_new_buffer_works(stock_server, pyadi):
    radio = loop_ramp(pyadi(stock_server("stall:2").uri))
    radio.ctx.set_timeout(2000)
    radio.rx()
    assert refusal(radio.rx) == errno.ETIMEDOUT
    assert steps(radio.rx()) == {1}


def test_a_disconnect_ends_every_connection_and_keeps_the_settings(stock_server, pyadi):
    uri = stock_server("disconnect:2").uri
    radio, bystander = loop_ramp(pyadi(uri)), pyadi(uri)
    radio.rx_lo = 915_000_000
    radio.rx()
    refusal(radio.rx)
    refusal(getattr, bystander, "rx_lo")
    again = pyadi(uri)
    assert (again.rx_lo, again.loopback) == (915_000_000, 1)
    assert steps(loop_ramp(again).rx()) == {1}


def test_corruption_flips_one_bit_of_every_nth_word_that_is_not_idle(stock_server, pyadi):
    radio = pyadi(stock_server("corrupt:7").uri)
    radio.loopback, radio.tx_cyclic_buffer = 1, True
    radio.tx(np.array([0, 0, 0, 16 * (100 + 3j)]))
    samples = np.concatenate([radio.rx() for _ in range(3)])
    expected = np.full(len(samples) // 4, 100 + 3j)
    expected[6::7] += 1
    assert np.array_equal(samples[samples != 0], expected)


def test_a_client_outwaits_a_simulation_that_is_slower_than_its_timeout(stock_server, pyadi):
    server = stock_server()
    radio = pyadi(server.uri)
    radio.ctx.set_timeout(1500)
    with server._daemon.lock:  # as a long step of the simulation holds it
        writer = threading.Thread(target=setattr, args=(radio, "rx_lo", 915_000_000))
        writer.start()
        writer.join(2)
        assert writer.is_alive()
    writer.join()
    assert radio.rx_lo == 915_000_000


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_cleanly_in_mid_read_and_frees_the_port(emulator, number):
    board = emulator("--stock")
    port = board.uri.removeprefix("ip:127.0.0.1:")
    with socket.create_connection(("127.0.0.1", int(port))) as client:
        client.sendall(b"OPEN iio:device3 1000000 00000003\nREADBUF iio:device3 4000000000\n")
        assert len(client.recv(1000, socket.MSG_WAITALL)) == 1000
        board.process.send_signal(number)
        assert board.process.wait() == 0
        assert emulator("--stock", "--port", port).uri == board.uri


def test_json_is_one_object_with_the_uri():
    command = [sys.executable, "-c", "import fadeloop.cli; fadeloop.cli.main()", "pluto", "emulate"]
    command += ["--stock", "--port", "0", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert b"ready" in process.stderr.readline()
        process.terminate()
        assert json.load(process.stdout)["uri"].startswith("ip:127.0.0.1:")


def test_a_port_in_use_is_found_before_the_scenario_is_read(stock_server, capsys):
    port = stock_server().server_address[1]
    assert main(["pluto", "emulate", "no-such-scenario", "--port", str(port)]) == 1
    assert f"port {port} of 127.0.0.1: it is in use; give another" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--fault", "drop"], "KIND:N"),
        (["--fault", "drop:0"], "N from 1"),
        (["--fault", "melt:3"], "stall, disconnect, drop, corrupt"),
        (["--fault", "drop:3", "--fault", "stall:3"], "cannot both"),
        (["--port", "65536"], "--port"),
        (["--cable-loss-db", "nan"], "--cable-loss-db"),
        (["--crystal-ppm", "50"], "without --pair"),
        (["--firmware", "v0.35"], "v0.33 or v0.39"),
        (["--real-time"], "needs --stock"),
        (["--stock", "--link-rate", "4e6"], "with --real-time"),
        (["--stock", "--real-time", "--link-rate", "0"], "--link-rate"),
        (["--estimator", "perfect"], "does not suit"),
        (["--set", "receiver.synchronise=false"], "receiver.synchronise"),
    ],
)
def test_bad_input_is_one_line(arguments, cause, capsys):
    assert main(["pluto", "emulate", "--port", "0", *arguments]) == 2
    out, err = capsys.readouterr()
    (line,) = err.splitlines()
    assert cause in line
    assert not out
