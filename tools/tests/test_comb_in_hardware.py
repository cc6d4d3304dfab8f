"""`fbmc-comb` in `fixed` and `rtl`."""

import numpy as np
import pytest

from fadeloop import hdl, sim
from fadeloop.blocks.compander import Compressor, Expander
from fadeloop.errors import InfeasibleGammaError, InputError
from fadeloop.firmware.boards import BOARDS
from fadeloop.hdl.lib.cost import Cost
from fadeloop.scenario import load_scenario
from fadeloop.systems.link import trial_rng
from fadeloop.systems.quantisation import varied
from fadeloop.systems.registry import link_of, modem_of
from fadeloop.testbench.rtl import compiled
from fadeloop.testbench.streaming import Model

SMALL = {"waveform.subcarriers": 64, "waveform.symbols": 8}
REAL = {"waveform.model": "real"}
BLOCK = REAL | {"pilots.pattern": "block"}
TRACKERS = "ls lms rls kalman hinf dual-kalman dual-hinf serial-kalman serial-hinf"
BOARD_WRAPPER = Cost(lut=500, bram36=4)  # by Yosys, with two inputs
CASES = {
    **{name: (name, {}) for name in TRACKERS.split()},
    **{name: ("kalman", BLOCK | {"pilots.preamble": name}) for name in ("pop", "iam-r", "e-iam-c")},
    "iam-c, guarded": ("dual-kalman", BLOCK | {"pilots.guard": 1}),
    "auxiliary": ("dual-hinf", REAL | {"waveform.overlap": 3, "estimator.smooth": True}),
    "plain pilots": ("lms", REAL | {"pilots.cancel_interference": False}),
    "linear": ("ls", REAL | {"estimator.interpolation": "linear", "waveform.modulation": "64qam"}),
    "spline": ("rls", {"estimator.interpolation": "spline", "pilots.every_subcarriers": 5}),
    "rectangular": ("kalman", {"pilots.pattern": "rectangular", "waveform.subcarriers": 60}),
    "order 5": ("dual-kalman", {"estimator.order": 5}),
}


def modem(estimator, settings):
    return modem_of(link_of(load_scenario("fbmc-comb", settings)), estimator)


def options(settings):
    return [f"--set={name}={value}" for name, value in settings.items()]


@pytest.mark.parametrize("case", CASES)
def test_fixed_follows_the_float_receiver_from_0_to_40_db(case):
    """The two estimates differ by less than would add 0.2 dB to the float one's error."""
    estimator, settings = CASES[case]
    fixed = modem(estimator, SMALL | settings)
    for snr_db in 0, 20, 40:
        trial = fixed.link.transmit(snr_db, trial_rng(5, snr_db, 0))
        wanted, got = fixed.link.receive(trial, estimator), fixed(trial)
        errors = (wanted.channel - each for each in (got.channel, trial.channel))
        apart, error = (np.mean(abs(each) ** 2) for each in errors)
        assert 0 < apart < (10**0.02 - 1) * error
        assert np.mean(got.bits != wanted.bits) < 0.01
        assert not got.saturations


def test_an_input_that_does_not_fit_is_counted():
    fixed = modem("ls", SMALL | REAL | {"fixed.words.sample.integer_bits": 1})
    assert fixed(fixed.link.transmit(10, trial_rng(1, 10, 0))).saturations["sample"] > 0


@pytest.mark.parametrize("settings", [{}, REAL], ids=["idealised", "real"])
def test_the_full_size_keeps_16_clocks_a_sample_in_an_xc7z020_by_the_cost_model(settings):
    fixed, board = modem("dual-kalman", settings), BOARDS["zedboard"]
    part, free = hdl.component(fixed.receiver), board.free(board.base_design(False))
    assert part.clocks_per_period <= 16 * fixed.period_samples
    for kind in "lut", "dsp", "bram36":
        assert getattr(part.cost + BOARD_WRAPPER, kind) <= getattr(free, kind)


def test_the_real_model_leaves_30_block_rams_of_an_xc7z020_by_the_cost_model():
    assert (hdl.component(modem("dual-kalman", REAL).receiver).cost + BOARD_WRAPPER).bram36 <= 110


def test_a_waiting_cell_keeps_six_bits_below_its_leading_one_or_is_exact(rng):
    chain = modem("ls", SMALL).receiver
    cells = rng.integers(-8192, 8192, (5000, 2)) >> rng.integers(0, 13, (5000, 1))
    packed = chain.find(Compressor)({"i": cells}, {})["o"]
    errors = abs(chain.find(Expander)({"i": packed}, {})["o"] - cells).max(axis=1)
    sizes = abs(cells).max(axis=1)
    assert (packed[:, :2].min(), packed[:, :2].max()) == (-128, 127)
    assert not errors[sizes < 128].any()
    assert (errors <= sizes / 64).all()


def test_the_short_frames_of_the_vectors_have_the_same_logic():
    scenario = load_scenario("fbmc-comb", REAL | {"waveform.subcarriers": 16})
    short = varied(scenario, scenario.shortened(3))
    assert short.layout.periods == 3
    parts = (
        hdl.component(modem_of(link_of(each), "kalman").receiver) for each in (scenario, short)
    )
    assert len({each.configuration for each in parts}) == 1


def test_a_size_with_no_fft_is_refused_by_name_unless_no_back_end_is_named():
    settings = SMALL | REAL | {"waveform.subcarriers": 60}
    run = {"estimators": "ls", "snr_db": 20, "bits": 1, "settings": settings, "jobs": 1}
    with pytest.raises(InputError, match=r"waveform\.subcarriers is 60"):
        sim.run("fbmc-comb", backends="fixed", **run)
    assert [row["backend"] for row in sim.run("fbmc-comb", **run).rows()] == ["float"]


def test_an_infeasible_gamma_is_reported():
    fixed = modem("hinf", SMALL | {"estimator.gamma": 0.05})
    with pytest.raises(InfeasibleGammaError, match="raise gamma"):
        fixed(fixed.link.transmit(10, trial_rng(1, 10, 0)))


def test_a_run_that_names_no_back_end_leaves_out_rtl_and_says_that_pop_is_the_hosts(ask):
    settings = options(SMALL | BLOCK | {"pilots.preamble": "pop"})
    record = ask(
        "run", "fbmc-comb", "--estimator=ls", "--snr=20", "--bits=1", "--jobs=1", *settings
    )
    assert [each["backend"] for each in record["points"]] == ["float", "fixed"]
    notes = " ".join(record["notes"])
    assert "--backend rtl" in notes
    assert "The host solves POP" in notes


def test_a_format_is_swept(ask):
    arguments = "--estimator=kalman", "--words=cell", "--lengths=5,13", "--snr=20", "--bits=3e4"
    record = ask("sweep", "fbmc-comb", *arguments, "--jobs=1", *options(SMALL | REAL))
    verdicts = {each["x"]: each["verdict"] for each in record["points"]}
    assert (verdicts[5], verdicts[13]) == ("fails", "holds")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "settings"),
    [("dual-kalman", REAL), ("kalman", BLOCK | {"estimator.smooth": True})],
    ids=["comb", "iam-c"],
)
def test_the_verilog_equals_the_model_frame_after_frame_at_16_clocks_a_sample(estimator, settings):
    fixed = modem(estimator, settings | {"waveform.subcarriers": 32})
    link, chain = fixed.link, fixed.receiver
    frames = [fixed.trace(link.transmit(snr, trial_rng(1, snr, 0)))[0] for snr in (0, 20, 40)]
    model, clocks = Model(compiled(fixed), chain), []
    for count in 1, 3:
        beats = {
            wire: np.concatenate([each[wire] for each in frames[:count]]) for wire in frames[0]
        }
        streamed = model.stream(beats, {"decisions": len(beats["decisions"])}, spare=8)
        np.testing.assert_array_equal(streamed.outputs["decisions"], beats["decisions"])
        clocks.append(streamed.clocks)
    assert (clocks[1] - clocks[0]) / 2 <= 16 * link.frame.layout.periods * fixed.period_samples


@pytest.mark.slow
def test_its_own_blocks_pass_verify_with_a_short_last_batch(ask):
    settings = options(REAL | {"waveform.subcarriers": 16, "hardware.lanes": 2})
    blocks = "--block=reorder,data_selector,pilot_divider,tracker,compressor,expander"
    record = ask("verify", "fbmc-comb", "--estimator=lms", "--periods=5", blocks, *settings)
    assert [(each["mismatches"], each["words"] > 0) for each in record["blocks"]] == [(0, True)] * 6
