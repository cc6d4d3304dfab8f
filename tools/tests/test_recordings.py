"""`fadeloop record` and `fadeloop decode`, as a user or a script meets them."""

import csv
import json
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import sigmf
from scipy.signal import resample

from fadeloop.cli import main
from fadeloop.core import prbs_labels
from fadeloop.scenario import load_scenario
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of
from fadeloop.testbench import streaming

SETTINGS = {"waveform.subcarriers": 16, "waveform.symbols": 8}
SMALL = [f"--set={key}={value}" for key, value in SETTINGS.items()]
TOLD = "--set=receiver.synchronise=false"
CLIPPED_AND_NOISY = ["fbmc-eva", "--set=adc.backoff_db=5", "--snr=-2"]
META, DATA = Path("take/recording.sigmf-meta"), Path("take/recording.sigmf-data")
RATE_HZ = 16 * 15e3
RAW = ["decode", "air.cf32", *SMALL, "--estimator=ls", f"--rate={RATE_HZ}", "--out=heard"]
WIFI = ["--waveform", "dot11a", "--rate", "20e6", "--out", "heard"]


@pytest.fixture
def refusal(capsys):
    def refusal(*arguments):
        assert main(list(map(str, arguments))) == 2
        out, err = capsys.readouterr()
        assert not out
        return err.splitlines()[-1]

    return refusal


@pytest.fixture
def take(ask):
    return ask("record", *SMALL, "--snr", 8, "--bits", 1000, "--out", "take")


def on_air(frames, rng, settings=SETTINGS):
    """The core's PRBS in frames that follow each other closely, 700 Hz off, the last at the end."""
    link = link_of(load_scenario("fbmc-eva", settings))
    bits = prbs_labels(link.bits_per_block, 1)[:, 0].astype(np.uint8)
    sent = np.concatenate([np.zeros(7), link.scenario.preamble.samples, link.frame.modulate(bits)])
    signal = np.tile(sent, frames) * np.exp(
        2j * np.pi * 700 / RATE_HZ * np.arange(frames * len(sent))
    )
    starts = len(sent) * np.arange(1, frames + 1) - link.frame.samples
    return 1e-3 * (signal + rng.normal(0, 0.01, (len(signal), 2)) @ [1, 1j]), bits, starts


def change_metadata(change):
    metadata = json.loads(META.read_text())
    change(metadata["global"])
    META.write_text(json.dumps(metadata))


@pytest.mark.parametrize(
    ("scenario", "estimator", "backends"),
    [
        (CLIPPED_AND_NOISY, "ls", "float,fixed"),
        pytest.param(CLIPPED_AND_NOISY, "ls", "rtl", marks=pytest.mark.slow),
        (["ofdm-eva", "--snr=12", "--set=waveform.modulation=16qam"], "dual-hinf", "float,fixed"),
        (["fbmc-eva", "--snr=5", "--set=channel.carrier_offset_hz=300"], "wiener", "float"),
        (["fbmc-eva", "--snr=5", "--set=channel.carrier_offset_hz=-750"], "ls", "fixed"),
        (["fbmc-eva", "--snr=5", TOLD], "lms", "float,fixed,rtl"),
    ],
)
def test_decoding_a_recording_gives_the_point_of_its_run(ask, scenario, estimator, backends):
    common = [*scenario, *SMALL, "--bits=4000", "--seed=7"]
    ask("record", *common, "--out=take")
    run = ask("run", *common, "--estimator", estimator, "--backend", backends, "--jobs=1")
    for point in run["points"]:
        heard = ask("decode", META, "--estimator", estimator, "--backend", point["backend"])
        assert heard["points"] == [point | {"nmse_db": None}]
        assert (heard["bits"], heard["errors"]) == (point["bits"], point["errors"])
        assert sum(frame["errors"] for frame in heard["frames"]) == point["errors"] > 0
        assert sum(not frame["found"] for frame in heard["frames"]) == point["lost_frames"]


@pytest.mark.filterwarnings("error")  # as the package gives for an undeclared extension
def test_the_sigmf_package_accepts_the_recording_and_finds_each_block(take):
    recording = sigmf.fromfile(take["recording"], autoscale=False)
    recording.validate()
    assert (recording.sample_rate, len(recording.get_captures())) == (RATE_HZ, take["blocks"])
    block = link_of(load_scenario("fbmc-eva", SETTINGS)).transmit(8, trial_rng(1, 8, 2))
    np.testing.assert_array_equal(
        recording.read_samples_in_capture(2), block.observation.samples @ [1, 1j]
    )


def test_scoring_needs_no_random_numbers(ask, take, monkeypatch):
    errors = ask("decode", "take")["errors"]
    monkeypatch.delattr(np.random, "default_rng")
    change_metadata(lambda common: common.update({"fadeloop:seed": 99}))
    assert ask("decode", "take")["errors"] == errors < take["bits"] / 4


def test_a_recording_of_the_first_format_still_scores(ask):
    heard = ask(
        "decode", Path(__file__).with_name("stored") / "format-1.sigmf.gz", "--estimator=ls"
    )
    assert (heard["bits"], heard["errors"], heard["frame_count"]) == (320, 0, 4)


@pytest.mark.parametrize("key", ["estimator", "ESTIMATOR", " estimator", "estimator.kernel"])
def test_metadata_cannot_name_a_kernel(take, refusal, key):
    Path("trap.py").write_text("open('ran', 'w').close()")
    setting = {key: "trap.py" if "." in key else {"kernel": "trap.py"}}
    change_metadata(lambda common: common["fadeloop:scenario"].update(setting))
    assert "not" in refusal("decode", META, "--estimator=custom")
    assert not Path("ran").exists()
    if key == "estimator":
        refusal("decode", META, "--estimator=custom", "--set=estimator.kernel=trap.py")
        assert Path("ran").exists()


def test_a_recording_made_with_a_kernel_opens_without_it(ask):
    own = ["--set=estimator.kernel=mine.py", "--set=estimator.parameters.mu=1"]
    own += ["--set=fixed.words.mean={bits=16,integer_bits=4}", "--set=hardware.estimator=custom"]
    ask("record", *SMALL, *own, "--bits=1", "--out=take")
    assert "mine.py" not in META.read_text()
    assert ask("decode", META)["estimator"] == "subspace-kalman"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["record", "ofdm-jakes"], "no converter"),
        (["record", "--bits=1e11"], "--bits is 100000000000; it must be at most"),
        (["decode", META, "--estimator=perfect"], "true channel"),
        (["decode", META, "--estimator=wiener", "--backend=fixed"], "does not suit"),
        (["decode", META, "--estimator=wiener", "--prbs"], "noise variance"),
        (["decode", META, "--prbs", TOLD], "receiver.synchronise=true"),
        (["decode", META, "--set=waveform.modulation=16qam"], "as they were recorded"),
        (["decode", META, "--set=pilots.evry_symbols=2"], "did you mean"),
        (["decode", META, "--rate=20"], "--rate, which is in hertz"),
        (["decode", META, *WIFI, "--backend=rtl"], "float or fixed"),
        (["decode", META, "--bandwidth-hz=5e6"], "is for --waveform dot11a"),
        (["decode", META, *WIFI, "--bandwidth-hz=7e6"], "20e6, 10e6 or 5e6"),
        (["decode", META, "--shift-hz=1e6"], "--shift-hz is 1"),
        (["decode", META, *WIFI, "--prbs"], "dot11a takes no"),
    ],
)
def test_refusals(take, refusal, arguments, message):
    assert message in refusal(*arguments)


def test_a_later_format_is_refused(take, refusal):
    change_metadata(lambda common: common["core:extensions"][0].update(version="2.0.0"))
    assert "upgrade fadeloop" in refusal("decode", META)


def test_a_truncated_recording_is_refused_and_its_whole_blocks_can_be_salvaged(ask, take, refusal):
    whole = ask("decode", META)["frames"]
    DATA.write_bytes(DATA.read_bytes()[: 4 * (whole[3]["position"] + 20)])
    assert "truncated" in refusal("decode", META)
    salvaged = ask("decode", META, "--salvage")
    assert salvaged["frames"] == whole[:3]
    assert any("checksum" in note for note in salvaged["notes"])


def test_earlier_output_is_set_aside(ask, take):
    first = DATA.read_bytes()
    for estimator in "ls", "ls", "lms":
        ask("decode", META, "--out=heard", "--estimator", estimator)
    (results,) = Path("heard/earlier").glob("*/decoding.json")
    assert json.loads(results.read_text())["estimator"] == "ls"
    ask("record", *SMALL, "--bits=1", "--out=take")
    assert [path.read_bytes() for path in Path("take/earlier").glob("*/*-data")] == [first]


@pytest.mark.parametrize("backend", ["float", "fixed", pytest.param("rtl", marks=pytest.mark.slow)])
def test_a_foreign_stream_gives_every_frame_across_chunks(ask, rng, backend):
    signal, bits, starts = on_air(105, rng)
    assert starts[-1] > 1 << 16
    signal.astype(np.complex64).tofile("air.cf32")
    heard = ask(*RAW, "--backend", backend, "--prbs")
    (point,) = heard["points"]
    assert (heard["bits"], heard["errors"]) == (105 * len(bits), 0)
    assert (point["snr_db"], point["mismatches"]) == (None, 0 if backend == "rtl" else None)
    assert [frame["position"] for frame in heard["frames"]] == pytest.approx(starts, abs=1)
    assert np.median([frame["offset_hz"] for frame in heard["frames"]]) == pytest.approx(700, 0.05)
    assert Path(heard["data"]).read_bytes() == np.packbits(bits).tobytes() * 105
    assert json.loads(Path("heard/decoding.json").read_text()) == heard
    rows = csv.DictReader(Path("heard/frames.csv").read_text().splitlines())
    assert [float(row["evm_db"]) for row in rows] == [each["evm_db"] for each in heard["frames"]]


@pytest.mark.slow
def test_a_wrong_word_of_the_verilog_fails_a_stream(rng, monkeypatch, capsys):
    def spoilt(outputs, *rest):
        outputs["decisions"][:1, 0] ^= 1
        return streamed(outputs, *rest)

    streamed = streaming.Streamed
    monkeypatch.setattr(streaming, "Streamed", spoilt)
    on_air(2, rng)[0].astype(np.complex64).tofile("air.cf32")
    assert main([*RAW, "--backend=rtl", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["points"][0]["mismatches"] > 0


def test_a_stream_at_another_rate_is_resampled(ask, rng):
    signal, _, starts = on_air(8, rng)
    padded = np.pad(signal, (0, 6000 - len(signal)))
    np.save("air.npy", resample(padded, 6000 * 25 // 24))
    heard = ask("decode", "air.npy", *SMALL, "--estimator=ls", "--rate=250e3", "--prbs")
    assert (heard["errors"], heard["recording"]["resampled_to_hz"]) == (0, RATE_HZ)
    assert [each["position"] for each in heard["frames"]] == pytest.approx(starts * 25 / 24, abs=2)


@pytest.mark.parametrize(("offset_hz", "backend"), [(50e3, "float"), (-122.5e3, "fixed")])
def test_the_offset_between_two_radios_is_found(ask, offset_hz, backend):
    link = ["--set=waveform.symbols=16", "--set=adc.dc_offset=0.05", "--snr=20", "--bits=2e4"]
    link += ["--set=channel.clock_offset_ppm=50"]
    receiver = ["--estimator=ls", "--backend", backend]
    ask("record", *link, "--out=tuned")
    ask("record", *link, f"--set=channel.carrier_offset_hz={offset_hz}", "--out=take")
    tuned, heard = (ask("decode", name, *receiver) for name in ("tuned", "take"))
    assert heard["errors"] < 1.25 * tuned["errors"] < 0.02 * tuned["bits"]
    assert (tuned["recording"]["shift_hz"], len(heard["notes"])) == (0, 1)
    DATA.rename("air.cs16")
    stream = ask("decode", "air.cs16", link[0], "--rate=3.84e6", *receiver)
    offsets = [frame["offset_hz"] for frame in stream["frames"]]
    assert offsets == pytest.approx([offset_hz] * heard["frame_count"], abs=500)


@pytest.mark.parametrize("backend", ["float", "fixed"])
def test_frames_far_below_the_loudest_get_a_gain_of_their_own(ask, rng, backend):
    signal, bits, _ = on_air(24, rng)
    levels = np.tile([1, 1e-3, 1e-2, 1e-4], 6)
    ((signal.reshape(24, -1) * levels[:, None]).ravel() + 1e-4).astype(np.complex64).tofile(
        "air.cf32"
    )
    heard = ask(*RAW, "--backend", backend, "--prbs")
    assert (heard["bits"], heard["errors"]) == (24 * len(bits), 0)
    assert "Quiet frames that were given a gain of their own: 18." in heard["notes"]


@pytest.mark.parametrize(("backend", "drift_hz"), [("float", 20e3), ("fixed", -20e3)])
def test_a_carrier_that_drifts_out_of_reach_is_followed(ask, rng, backend, drift_hz):
    signal, bits, _ = on_air(40, rng)
    offsets_hz = np.linspace(0, drift_hz, len(signal))
    drifting = signal * np.exp(2j * np.pi * np.cumsum(offsets_hz) / RATE_HZ)
    (drifting + 0.1 * signal.std()).astype(np.complex64).tofile("air.cf32")
    heard = ask(*RAW, "--backend", backend, "--prbs")
    assert (heard["bits"], heard["errors"]) == (40 * len(bits), 0)
    for frame in heard["frames"]:
        assert frame["offset_hz"] == pytest.approx(700 + offsets_hz[frame["position"]], abs=500)
    assert any("retuned" in note for note in heard["notes"])


@pytest.mark.parametrize("drift_hz", [0, 8e3])
def test_a_recorded_run_whose_carrier_drifts_says_how_to_follow_it(ask, drift_hz):
    ask("record", *SMALL, "--snr=25", "--bits=6000", "--out=take")
    samples = np.fromfile(DATA, "<i2").astype(float).view(complex)
    offsets_hz = np.linspace(-drift_hz, drift_hz, len(samples)).clip(0)
    drifting = samples * np.exp(2j * np.pi * np.cumsum(offsets_hz) / RATE_HZ)
    for name in DATA, "air.cs16":
        drifting.view(float).round().astype("<i2").tofile(name)
    heard = ask("decode", META, "--estimator=ls", "--salvage")
    assert ("is not retuned" in str(heard["notes"])) == bool(drift_hz)
    followed = ask("decode", "air.cs16", *RAW[2:])
    before, after = (
        np.mean([(frame["evm_db"] or 0) < -10 for frame in each["frames"]])
        for each in (heard, followed)
    )
    assert after > 0.85
    assert (before < 0.75) == bool(drift_hz)


def test_a_streams_warnings_of_the_scenarios_channel_are_not_passed_off_as_measured(ask, rng):
    on_air(2, rng)[0].astype(np.complex64).tofile("air.cf32")
    notes = ask(*RAW, "--prbs", "--set=channel.doppler_hz=1500")["notes"]
    assert "not measured: The pilots are too sparse" in str(notes)


def test_a_pilot_grid_with_i_and_q_swapped_is_named(ask, rng):
    (1j * on_air(3, rng)[0].conj()).astype(np.complex64).tofile("air.cf32")
    assert "with --swap-iq." in ask(*RAW)["notes"][-1]
    assert ask(*RAW, "--prbs", "--swap-iq")["errors"] == 0


@pytest.mark.parametrize(
    "change",
    [
        {"core:num_channels": 0},
        {"core:num_channels": 2},
        {"core:sha512": "0"},
        {"core:dataset": "other.bin"},
        {"core:extensions": [{"name": "fadeloop", "version": "9.0.0"}]},
        {"fadeloop:scenario": {"colour": 1}},
    ],
)
def test_metadata_cannot_block_a_format_and_a_rate(ask, take, refusal, change):
    explicit = ["--format=ci16_le", f"--rate={RATE_HZ}", "--estimator=ls"]
    assert ask("decode", DATA, *explicit)["errors"] is not None
    Path("take/other.bin").write_bytes(bytes(4000))
    change_metadata(lambda common: common.update(change))
    refusal("decode", DATA)
    heard = ask("decode", DATA, *explicit, *SMALL)
    assert heard["recording"]["samples"] == take["samples"]
    assert heard["frame_count"] > 0
    assert "metadata beside it was not used" in heard["notes"][0]


def test_golden_vectors_decode_with_no_option(ask, refusal):
    ask("vectors", *SMALL, "--estimator=ls", "--out=golden")
    heard = ask("decode", "golden/transmitter.dac.hex", "--estimator=ls")
    sent = np.loadtxt("golden/transmitter.labels.hex", np.uint8)
    assert Path(heard["data"]).read_bytes() == np.packbits(sent).tobytes()
    assert "not samples" in refusal("decode", "golden/transmitter.labels.hex")


def test_the_table_says_what_was_not_scored_cut_off_or_clipped(rng, capsys):
    signal = on_air(3, rng)[0]
    signal[3] = 1
    signal[:-40].astype(np.complex64).tofile("air.cf32")
    assert main(RAW) == 0
    text = " ".join(capsys.readouterr().out.split())
    for part in "2 frames", "nothing to score", "--prbs", "left out: 1.", "clipped: 1.":
        assert part in text


def test_silence_has_no_frames(ask):
    np.zeros(4000, np.complex64).tofile("air.cf32")
    for arguments in RAW, ["decode", "air.cf32", *WIFI]:
        heard = ask(*arguments)
        assert (heard["frames"], heard["points"], heard["bits"]) == ([], [], 0)
        assert "No frame" in heard["notes"][-1]


@pytest.mark.parametrize("backend", ["float", "fixed"])
def test_every_frame_of_the_real_captures_is_found(ask, captures, backend):
    for path, expected in captures.items():
        heard = ask("decode", path, *WIFI, "--format=ci16_le", "--backend", backend)
        good = iter([frame for frame in heard["frames"] if frame["fcs_ok"]])
        for frame in expected:
            assert any(frame.items() <= each.items() for each in good), (path, frame)
        assert np.shape(heard["frames"][0]["channel"]) == (52, 2)
        assert heard["recording"]["clipped"] == 0


def test_the_pcap_holds_the_frames(ask, captures):
    (path,) = (each for each in captures if each.name == "dot11a-ack.txt")
    (frame,) = ask("decode", path, *WIFI)["frames"]
    pcap = Path("heard/frames.pcap").read_bytes()
    link_type, _, nanoseconds, size = struct.unpack_from("<4I", pcap, 20)
    assert (link_type, nanoseconds, size) == (127, 50 * frame["position"], len(pcap) - 40)
    packet = pcap[40 + pcap[42] :]
    assert packet[-4:].hex() == frame["fcs"] == struct.pack("<I", zlib.crc32(packet[:-4])).hex()


@pytest.mark.slow
def test_memory_does_not_grow_with_the_recording(rng):
    def peak_mb(repeats):
        with Path("air.cf32").open("wb") as file:
            for _ in range(repeats):
                file.write(piece)
        # The child's own high-water mark: its rusage would begin at this process's size.
        script = "import fadeloop.cli as c; c.main(); print(open('/proc/self/status').read())"
        command = [sys.executable, "-c", script, "decode", "air.cf32", "--rate=3.84e6", "--prbs"]
        text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        assert f"{4 * repeats} frames" in text
        return int(text.partition("VmHWM:")[2].split()[0]) / 1000

    if not Path("/proc/self/status").exists():
        pytest.skip("the peak memory is read from Linux's /proc")
    piece = on_air(4, rng, {})[0].astype(np.complex64).tobytes()
    peak_mb(1)  # which may compile
    short, long = peak_mb(5), peak_mb(125)
    assert long < min(short + 15, 500)
