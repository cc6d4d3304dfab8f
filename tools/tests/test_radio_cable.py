"""Through a cable, from one radio or from another: the level, the tuning, and what is said."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeloop.emulator.cable import Cable
from fadeloop.emulator.devices import Errno, allow
from fadeloop.radio.backend import connect
from fadeloop.radio.sounding import Sounding

from .radios import RUN, SETS, assert_given_back, small_link, state

RAW = *RUN, "--raw", "--rf-cable", "--snr", "20"


def errors(record):
    return [point["errors"] for point in record["points"]]


def warnings(record):
    return " ".join(note for note in record["notes"] if note.startswith("Warning"))


@pytest.fixture
def pair(radio):
    """The sender is a stock radio, with a crystal that is so much faster."""

    def start(ppm, *, stock):
        receiver, sender = radio(stock=stock, cable=Cable(30, delay=0.3)), radio(stock=True)
        receiver.board.join(sender.board)
        sender.chip.crystal_ppm = ppm
        uris = "--uri", receiver.uri, "--tx-uri", sender.uri
        return SimpleNamespace(receiver=receiver, sender=sender, uris=uris)

    return start


@settings(max_examples=15)
@given(st.floats(-20, 3), st.floats(5, 30), st.floats(-0.2, 0.2), st.floats(0, 3))
def test_a_sounding_finds_the_gain_noise_and_offset_that_were_put_in(
    gain_db, snr_db, offset, delay
):
    sounding, rng = Sounding(0.35, backoff_db=18), np.random.default_rng(1)
    sent = np.tile(sounding.samples @ [1, 1j], 4) * 10 ** (gain_db / 20)
    late = np.fft.ifft(np.fft.fft(sent) * np.exp(-2j * np.pi * np.fft.fftfreq(len(sent)) * delay))
    noise_var = sent.var() / 0.7 / 10 ** (snr_db / 10)  # the signal fills 0.7 of the band
    received = (late * np.exp(2j * np.pi * offset * np.arange(len(sent))))[:, None].view(float)
    found = sounding.measure(received + rng.normal(40, np.sqrt(noise_var / 2), received.shape))
    assert (found.gain_db, found.snr_db) == pytest.approx((gain_db, snr_db), abs=0.3)
    assert found.evm_percent == pytest.approx(100 * 10 ** (-snr_db / 20), rel=0.04)
    assert found.offset == pytest.approx(offset, abs=3e-6)
    assert sounding.measure(rng.normal(0, 100, received.shape)) is None


@pytest.mark.parametrize(("loss_db", "tx_gain_db"), [(10, 0), (10, -12), (50, -10), (25.5, -30)])
def test_the_receive_gain_makes_up_for_the_cable(loss_db, tx_gain_db, radio):
    link = small_link(radio__tx_gain_db=tx_gain_db)
    uri = radio(stock=True, cable=Cable(loss_db)).uri
    with connect(link, ["ls"], uri, raw=True, rf_cable=True) as board:
        assert board.cable.rx_gain_db == pytest.approx(loss_db - tx_gain_db, abs=0.6)
        assert (board.cable.clipped, board.cable.faults) == (0, ())
        assert any("-18." in note or "-17." in note for note in board.notes if "dBFS" in note)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("radio.tx_gain_db=-69", "8 dB too low; raise radio.tx_gain_db"),
        ("radio.tx_gain_db=-61", "the cable's own SNR of 28"),
        ("radio.rx_gain_db=60", "of the samples clip"),
    ],
)
def test_a_ber_that_is_the_cables_is_explained(setting, words, radio, outcome):
    arguments = "--snr", "30", "--bits", "6000", "--set", setting
    record, _ = outcome(*RAW, *arguments, "--uri", radio(stock=True).uri)
    fixed, ours = errors(record)
    assert ours > 1.1 * fixed
    assert f"made {ours:,} errors through the cable, and {fixed:,} in `fixed`" in warnings(record)
    assert words in warnings(record)


@pytest.mark.parametrize("mode", [[], ["--raw"]])
def test_a_cable_with_no_signal_stops_the_run(mode, radio, outcome):
    pluto = radio(cable=Cable(50))
    before, faint = state(pluto), "--set=radio.tx_gain_db=-89.75"
    _, line = outcome(*RUN, *mode, "--rf-cable", faint, "--uri", pluto.uri, status=1)
    assert "check the cable, and raise radio.tx_gain_db" in line
    assert_given_back(pluto, before)


@pytest.mark.parametrize(("ppm", "mode"), [(50, ["--raw"]), (-50, [])])
def test_two_radios_are_brought_to_one_carrier_and_clock(ppm, mode, pair, outcome):
    radios = pair(ppm, stock=bool(mode))
    before = state(radios.receiver), state(radios.sender)
    record, _ = outcome(*RUN, *mode, "--rf-cable", "--snr", "20", "--bits", "4000", *radios.uris)
    fixed, ours = errors(record)
    assert ours < 1.26 * fixed + 10
    (said,) = (note for note in record["notes"] if "retuned by" in note)
    assert float(said.split()[-2].replace(",", "")) == pytest.approx(2450 * ppm, abs=20)
    assert_given_back(radios.receiver, before[0], transmitter_off=False)
    assert_given_back(radios.sender, before[1])


def test_a_radio_whose_crystal_cannot_be_corrected_moves_its_carrier(pair, outcome):
    radios = pair(50, stock=True)
    radios.receiver.chip.correct_crystal = lambda frequency_hz: allow(False, Errno.EINVAL)
    setting = "--set", "radio.sample_rate_hz=3.84e6"
    link = small_link(radio__sample_rate_hz=3.84e6)
    uri, tx_uri = radios.receiver.uri, radios.sender.uri
    with connect(link, ["ls"], uri, raw=True, rf_cable=True, tx_uri=tx_uri):
        assert radios.receiver.chip.rx.lo_hz == pytest.approx(2_450_122_500, abs=20)
    _, line = outcome("pluto", "selftest", *SETS, *setting, "--rf-cable", *radios.uris, status=1)
    assert "EVM" in line  # for the sample clocks still differ


@pytest.mark.slow
@pytest.mark.parametrize(("loss_db", "tx_gain_db"), [(10, 0), (10, -12), (50, -10)])
def test_a_good_cable_has_the_ber_of_fixed(loss_db, tx_gain_db, radio, ask):
    uri = radio(stock=True, cable=Cable(loss_db, delay=0.4, droop_db=1)).uri
    run = "run", "--backend=fixed,pluto", "--estimator=subspace-kalman", "--snr=20", "--jobs=1"
    record = ask(*run, "--raw", "--rf-cable", f"--set=radio.tx_gain_db={tx_gain_db}", "--uri", uri)
    fixed, ours = errors(record)
    assert ours == pytest.approx(fixed, rel=0.1)
    assert not warnings(record)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [["--raw"], []])
def test_two_radios_50_ppm_apart_are_within_1_db_of_fixed(mode, libiio, emulator, ask):
    design = "fbmc-eva", "--estimator", "subspace-kalman"
    cable = "--pair", "--crystal-ppm=50", "--cable-loss-db=20", "--cable-delay=0.4"
    uri, process = emulator(*design, *cable, *(["--stock"] if mode else []))
    uris = "--uri", uri, "--tx-uri", process.stdout.readline().strip()
    run = "run", *design, "--bits=2e5", "--jobs=1", "--set=waveform.symbols=48"
    record = ask(*run, "--backend=fixed,pluto", "--snr=20", "--rf-cable", *mode, *uris)
    fixed, ours = errors(record)
    assert 0 < ours < 10**0.1 * fixed  # in Rayleigh fading the BER goes as 1 / SNR
