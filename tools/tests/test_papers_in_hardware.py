"""The papers' own systems in `fixed` and `rtl`, with the host in the loop."""

import re

import numpy as np
import pytest

from fadeloop import hdl, sim
from fadeloop.errors import InputError
from fadeloop.firmware.boards import BOARDS
from fadeloop.hdl.lib.cost import Cost
from fadeloop.hdl.verilog import Design
from fadeloop.papers.experiment import Experiment
from fadeloop.papers.fixed_point import beside_float
from fadeloop.scenario import load_scenario
from fadeloop.sim.workers import Workers
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of, modem_of
from fadeloop.testbench.streaming import Model, build_model

SMALL = {
    "ofdm-jakes": {
        "waveform.subcarriers": 6,
        "waveform.symbols": 60,
        "pilots.training_symbols": 30,
        "channel.doppler": 0.05,
    },
    "ofdm-prefix": {"waveform.symbols": 14, "channel.taps": 3},
    "ofdma-uplink": {"waveform.subcarriers": 128, "waveform.symbols": 2, "estimator.iterations": 2},
    "ofdm-fast": {"waveform.symbols": 4, "estimator.iterations": 2, "estimator.order": 1},
}
BOARD_WRAPPER = Cost(lut=500, bram36=4)  # by Yosys, with two inputs
ON_THE_HOST = {"waveform__subcarriers": 48}
ONE_TAP = {"channel__taps": 1, "estimator__order": 1, "estimator__kalman_variances": "estimated"}
TRACKERS = "ls lms rls kalman hinf dual-kalman dual-hinf serial-kalman serial-hinf"


def options(settings):
    return [f"--set={name}={value}" for name, value in settings.items()]


def case(name, estimator, **more):
    settings = SMALL[name] | {key.replace("__", "."): value for key, value in more.items()}
    return pytest.param(
        name, estimator, settings, id="-".join(map(str, [estimator, *more.values()]))
    )


@pytest.mark.parametrize(
    ("name", "estimator", "settings"),
    [
        *(case("ofdm-jakes", each) for each in TRACKERS.split()),
        *(case("ofdm-jakes", "dual-kalman", estimator__order=order) for order in (1, 3, 5)),
        case("ofdm-prefix", "cp-kalman"),
        case("ofdm-prefix", "cp-dual-kalman"),
        case("ofdm-prefix", "cp-kalman", waveform__modulation="16qam", estimator__redetect=False),
        case("ofdm-prefix", "cp-kalman", estimator__mode="training", **ONE_TAP),
        case("ofdm-prefix", "cp-dual-kalman", **ON_THE_HOST),
        case("ofdma-uplink", "cfo-hinf"),
        case("ofdma-uplink", "cfo-ekf", waveform__subcarriers=100),
        case("ofdm-fast", "bem-kalman"),
    ],
)
def test_fixed_follows_the_float_receiver(name, estimator, settings):
    """The two estimates differ by less than would add 0.2 dB to the float one's error."""
    link = link_of(load_scenario(name, settings))
    modem = modem_of(link, estimator)
    for snr_db in 20, 30:
        trial = link.transmit(snr_db, trial_rng(5, snr_db, 0))
        wanted, got = link.receive(trial, estimator).channel, modem(trial).channel
        apart, error = (np.mean(abs(wanted - each) ** 2) for each in (got, trial.channel))
        assert 0 < apart < (10**0.02 - 1) * error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "estimator", "settings"),
    [
        case("ofdm-jakes", "dual-hinf", estimator__feedback="decisions", pilots__every_symbols=4),
        case("ofdm-jakes", "serial-kalman", estimator__order=5),
        case("ofdm-prefix", "cp-dual-kalman", hardware__clocks_per_sample=70),
        case("ofdma-uplink", "cfo-hinf"),
        case("ofdm-fast", "bem-kalman"),
    ],
)
def test_the_verilog_in_the_loop_gives_what_fixed_does(name, estimator, settings):
    results = sim.run(
        name,
        estimators=estimator,
        backends=["fixed", "rtl"],
        snr_db=[0, 25],
        bits=1,
        settings=settings,
        jobs=1,
    )
    rows = results.rows()
    fixed, rtl = ([each for each in rows if each["backend"] == b] for b in ("fixed", "rtl"))
    assert [each["mismatches"] for each in rtl] == [0, 0]
    for key in "errors", "nmse_db", "saturations":
        assert [each[key] for each in rtl] == [each[key] for each in fixed]
    assert fixed[0]["errors"] > 0


def test_the_decisions_come_from_what_the_hardware_gives():
    link = link_of(
        load_scenario("ofdm-prefix", {"waveform.symbols": 14, "waveform.subcarriers": 48})
    )
    modem, trial = modem_of(link, "cp-kalman"), link.transmit(30, trial_rng(1, 30, 0))
    golden = modem.block.feed(modem(trial).saturations.copy())
    negated = modem.in_the_loop(trial, lambda streams, due, _: {"o": -golden(streams, due["o"])})
    assert np.mean(modem(trial).bits != trial.bits) < 0.02
    assert np.mean(negated.bits != trial.bits) > 0.2
    assert negated.mismatches > 0


def test_the_prefix_receiver_s_inputs_do_not_depend_on_its_outputs():
    link = link_of(load_scenario("ofdm-prefix", SMALL["ofdm-prefix"]))
    modem, trial = modem_of(link, "cp-kalman"), link.transmit(30, trial_rng(1, 30, 0))
    given = []

    def silent(streams, due, spare):
        given.append(streams["i"])
        return {"o": np.zeros((due["o"], 2), np.int64)}

    assert np.mean(modem.in_the_loop(trial, silent).bits != trial.bits) > 0.4
    np.testing.assert_array_equal(*given, modem.stimulus(trial)["i"])


def test_a_prefix_whose_normal_equations_are_singular_overflows_nothing():
    link = link_of(load_scenario("ofdm-prefix", {"waveform.prefix": 4, "waveform.subcarriers": 16}))
    trial = link.transmit(0, np.random.default_rng(3))
    assert abs(trial.observation.pilot_prefixes[0, 0]) < 1e-12
    assert not modem_of(link, "cp-dual-kalman")(trial).saturations


def filter_at(name, estimator, clocks_per_sample, settings=()):
    settings = dict(settings) | {"hardware.clocks_per_sample": clocks_per_sample}
    modem = modem_of(link_of(load_scenario(name, settings)), estimator)
    return modem, hdl.component(modem.block)


@pytest.mark.parametrize(
    ("name", "estimator", "clocks"),
    [
        ("ofdm-jakes", "dual-hinf", 20),
        ("ofdm-prefix", "cp-dual-kalman", 50),
        ("ofdma-uplink", "cfo-hinf", 100),
    ],
)
def test_the_papers_rates_fit_a_pluto_by_the_cost_model(name, estimator, clocks):
    modem, part = filter_at(name, estimator, clocks)
    assert modem.block.pace.needed(part.clocks) <= clocks
    free = BOARDS["pluto"].free(BOARDS["pluto"].base_design(True))
    for kind in "lut", "dsp", "bram36":
        assert getattr(part.cost + BOARD_WRAPPER, kind) <= getattr(free, kind)


def test_the_short_trials_of_the_vectors_have_the_same_logic():
    small = {"waveform.subcarriers": 64, "waveform.symbols": 2}
    modem, part = filter_at("ofdma-uplink", "cfo-hinf", 280, small)
    short = filter_at("ofdma-uplink", "cfo-hinf", 280, small | modem.link.scenario.shortened(3))[1]
    assert part.cost.dsp > 1
    assert short.configuration == part.configuration


def test_a_rate_out_of_reach_is_refused_with_one_that_is_taken():
    small = SMALL["ofdm-jakes"] | {"hardware.multipliers": 2}
    with pytest.raises(InputError, match="the stage filter needs") as refusal:
        filter_at("ofdm-jakes", "lms", 2, small)
    best = float(re.search(r"needs ([\d.]+)", str(refusal.value))[1])
    assert filter_at("ofdm-jakes", "lms", best, small)[1].cost.dsp > 2
    assert filter_at("ofdm-jakes", "lms", 1000, small)[1].cost.dsp == 2
    with pytest.raises(InputError, match="the stage filter needs"):
        filter_at("ofdm-jakes", "lms", best - 0.1, small)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "estimator", "clocks", "settings"),
    [
        ("ofdma-uplink", "cfo-ekf", 145, SMALL["ofdma-uplink"]),
        *(
            pytest.param(*each, {}, marks=pytest.mark.campaign)
            for each in (
                ("ofdm-jakes", "dual-hinf", 20),
                ("ofdm-prefix", "cp-dual-kalman", 50),
                ("ofdma-uplink", "cfo-hinf", 100),
                ("ofdm-fast", "bem-kalman", 250),
            )
        ),
    ],
)
def test_the_verilog_keeps_the_rate_that_was_asked_for(name, estimator, clocks, settings):
    modem, _ = filter_at(name, estimator, clocks, settings)
    streams = modem.trace(modem.link.transmit(20, trial_rng(1, 20, 0)))[0]
    model = Model(build_model(Design("filter", modem.block)), modem.block)
    streamed = model.stream(streams, {"o": len(streams["o"])})
    np.testing.assert_array_equal(streamed.outputs["o"], streams["o"])
    waveform = modem.link.scenario.waveform
    samples = waveform.symbols * (waveform.subcarriers + getattr(waveform, "prefix", 0))
    assert 0.8 * clocks < streamed.clocks / samples <= clocks


def test_a_run_that_names_no_back_end_leaves_out_rtl_and_names_the_partition(ask):
    arguments = "--snr=20", "--bits=1", "--jobs=1", *options(SMALL["ofdma-uplink"])
    record = ask("run", "ofdma-uplink", *arguments)
    assert {each["backend"] for each in record["points"]} == {"float", "fixed"}
    notes = " ".join(record["notes"])
    assert "--backend rtl" in notes
    assert "The host does MMSE-SIC" in notes


@pytest.mark.parametrize(
    ("name", "estimator", "settings", "words"),
    [
        ("ofdm-jakes", "dual-kalman", {"estimator.hold_model": True}, "no estimator.hold_model"),
        ("ofdm-jakes", "wiener", {}, "does not suit the fixed back end"),
        ("ofdm-fast", "bem-kalman", {"estimator.terms": 6}, "lower estimator.order"),
    ],
)
def test_what_the_hardware_cannot_take_is_refused_by_name(name, estimator, settings, words):
    with pytest.raises(InputError, match=words):
        sim.run(name, estimators=estimator, backends="fixed", settings=settings, jobs=1)


def test_a_cable_is_refused_before_the_radio_is_called(outcome):
    arguments = "run", "ofdm-prefix", "--backend=pluto", "--uri=ip:127.0.0.1:1", "--rf-cable"
    assert "takes no samples from the converters" in outcome(*arguments, status=2)[1]


def test_a_format_is_swept(ask):
    arguments = "--estimator=kalman", "--words=tap", "--lengths=4,18", "--snr=20", "--bits=1e5"
    record = ask("sweep", "ofdm-jakes", *arguments, "--jobs=1", *options(SMALL["ofdm-jakes"]))
    verdicts = {each["x"]: each["verdict"] for each in record["points"]}
    assert (verdicts[4], verdicts[18]) == ("fails", "holds")


@pytest.mark.slow
def test_verify_plays_what_the_host_gave(ask):
    arguments = "--estimator=cp-kalman", "--periods=2", "--block=receiver"
    (block,) = ask("verify", "ofdm-prefix", *arguments, "--set=channel.taps=2")["blocks"]
    assert (block["mismatches"], block["words"] > 0) == (0, True)


@pytest.mark.parametrize(("bits", "holds"), [(18, True), (5, False)])
def test_a_reproduction_judges_fixed_against_float(bits, holds):
    settings = SMALL["ofdm-jakes"] | {"fixed.words.tap.bits": bits}
    experiment = Experiment(workers=Workers(1), quick=True, seed=1)
    findings = beside_float(experiment, "ofdm-jakes", ["lms"], bits=10_000, settings=settings)
    assert [claim.holds for claim in findings.claims] == [holds]
    assert [each.label for each in findings.figures[0].series] == ["lms, float", "lms, fixed"]


def test_an_offset_that_overshoots_saturates_is_counted_and_recovers():
    """At 40 dB the EKF's first steps are huge."""
    link = link_of(load_scenario("ofdma-uplink"))
    trial = link.transmit(40, trial_rng(1, 40, 0))
    reception = modem_of(link, "cfo-ekf")(trial)
    assert reception.saturations["offset"] > 0
    assert np.mean(reception.bits != trial.bits) < 1e-3


@pytest.mark.slow
def test_verify_sees_the_offsets_after_every_sample(ask):
    arguments = "--estimator=cfo-ekf", "--block=receiver", *options(SMALL["ofdma-uplink"])
    (block,) = ask("verify", "ofdma-uplink", *arguments)["blocks"]
    assert (block["mismatches"], block["words"] > 2000) == (0, True)
