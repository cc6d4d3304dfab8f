"""The core's Verilog, through its AXI ports."""

import re
from dataclasses import replace

import numpy as np
import pytest

from fadeloop.blocks.chain import Chain, Roles
from fadeloop.cli.hardware import load_modem
from fadeloop.core import prbs_labels, unpack_samples
from fadeloop.errors import InputError
from fadeloop.testbench import designs
from fadeloop.testbench.core_bench import CoreSimulation, golden_case, verify_core

from .cases import CODED

SMALL = "waveform.subcarriers=32 hardware.clocks_per_sample=1000"


def build(settings=SMALL, estimator="subspace-hinf", periods=3):
    modem = load_modem("fbmc-eva", settings.split(), estimator, periods)
    return modem, designs.core(modem)


def silence(modem):
    """Enough to push the last frame through the synchroniser."""
    return np.zeros((modem.link.synchroniser.wait + 16, 2), int)


def passing(design, trials, folder):
    simulation = CoreSimulation(
        design=design, verilog=design.verilog, simulator="verilator", folder=folder
    )
    outcome = simulation.run(trials)
    assert outcome.first is None
    return outcome


@pytest.fixture(scope="module")
def small():
    return build()


@pytest.mark.slow
def test_the_core_matches_the_golden_model(small, tmp_path):
    report = verify_core(*small, simulator="verilator", waveforms=tmp_path)
    assert (report.name, report.mismatches, report.first_mismatch) == ("core", 0, None)
    assert report.beats > 2000


@pytest.mark.slow
def test_a_coded_core_matches_the_golden_model(tmp_path):
    modem = CODED.modem()
    report = verify_core(modem, designs.core(modem), simulator="verilator", waveforms=tmp_path)
    assert (report.mismatches, report.first_mismatch) == (0, None)
    assert report.beats > 1000


def renamed(chain):
    """With other names for all of its wires and stages."""
    stages = [
        stage._replace(name=f"my_{stage.name}", wires={p: f"{w}_2" for p, w in stage.wires.items()})
        for stage in chain.stages
    ]
    roles = Roles(*(wire and f"{wire}_2" for wire in chain.roles))
    frame = f"{chain.frame[0]}_2", chain.frame[1]
    return Chain(stages, frame, roles=roles, shared=f"my_{chain.shared}")


def test_the_core_knows_no_wire_or_stage_by_name(small):
    modem, _ = build()
    modem.transmitter, _ = renamed(modem.transmitter), modem.framing
    modem.receiver = renamed(modem.receiver)
    design = designs.core(modem)
    assert design.configuration == small[1].configuration
    assert "my_fft" in design.core.costs
    assert "my_tx_fft" not in design.core.costs
    assert "dac_2_valid" in design.verilog


@pytest.mark.slow
@pytest.mark.campaign
def test_chains_whose_transforms_differ_each_have_their_own(tmp_path):
    modem, shared = build(estimator="ls")
    stages = list(modem.transmitter.stages)
    place = [each.name for each in stages].index("tx_fft")
    fft = stages[place].block
    stages[place] = stages[place]._replace(block=replace(fft, twiddle=replace(fft.twiddle, bits=9)))
    modem.transmitter = replace(modem.transmitter, stages=stages)
    design = designs.core(modem)
    added = design.core.costs.keys() - shared.core.costs.keys()
    assert added == {"tx_fft", "tx_fft_i_fifo", "tx_synthesis_i_fifo"}
    report = verify_core(modem, design, simulator="verilator", waveforms=tmp_path)
    assert (report.mismatches, report.first_mismatch) == (0, None)


@pytest.mark.slow
def test_the_checker_counts_no_errors_and_then_the_planted_ones(small, tmp_path, rng):
    modem, design = small
    count = modem.link.frame.bits
    spoilt = np.stack([prbs_labels(count, 1)] * 2)
    spoilt.flat[[0, count - 1, count, *rng.choice(np.arange(1, count - 1), 4, False) + count]] ^= 1
    clean = golden_case("clean", design.core, silence(modem), 3, loopback=True)
    planted = golden_case("planted", design.core, silence(modem), list(spoilt), loopback=True)
    samples = unpack_samples(clean.samples_out)
    samples[len(samples) // 3 :][: len(modem.link.synchroniser.preamble.samples)] = 0
    lost = golden_case("lost frame", design.core, np.concatenate([samples, silence(modem)]), 1)

    counters = passing(design, [clean, planted, lost], tmp_path).counters.values()
    found = [(each["prbs_bits"], each["prbs_errors"]) for each in counters]
    assert found == [(3 * count, 0), (2 * count, 7), (2 * count, 0)]


@pytest.mark.slow
def test_saturation_and_waiting_are_counted(small, tmp_path):
    modem, design = small
    samples = unpack_samples(golden_case("", design.core, silence(modem), 1).samples_out) // 4
    # A weak preamble earns the highest gain, which a step to full scale then overloads.
    samples[-modem.link.frame.samples // 2 :] = modem.link.adc.largest
    trial = golden_case("overload", design.core, np.concatenate([samples, silence(modem)]), 1)
    counters = passing(design, [trial], tmp_path).counters["overload"]
    assert counters["saturations"] > 0
    assert counters["overflows"] > 0


def test_tuning_by_register_equals_a_model_built_that_way(small, tmp_path, rng):
    modem, design = small
    changes = [
        "estimator.gamma=4",
        "estimator.parameter_forgetting=0.6",
        "estimator.driving_forgetting=0.5",
        "receiver.threshold=55",
    ]
    tuned_design = build(" ".join([SMALL, *changes]), periods=8)[1]
    sent = unpack_samples(golden_case("", tuned_design.core, silence(modem), 1).samples_out)
    clear, faint = (sent + rng.normal(0, share * sent.std(), sent.shape) for share in (0.3, 1.2))
    samples = np.concatenate([clear, faint, silence(modem)]).astype(int)
    trial = golden_case("tuned", tuned_design.core, samples, 1)
    passing(design, [trial], tmp_path)

    # Each of the settings shows in the records, so none can have been ignored.
    for change in changes:
        others = build(" ".join([SMALL, *(set(changes) - {change})]), periods=8)[1]
        assert golden_case("", others.core, samples, 1).records != trial.records, change


def test_a_receiver_that_must_be_told_the_timing_is_refused():
    with pytest.raises(InputError, match=r"receiver\.synchronise"):
        build(f"{SMALL} receiver.synchronise=false", "ls")


@pytest.mark.slow
def test_the_default_core_keeps_a_radios_pace(tmp_path):
    modem, design = build("", periods=12)
    trials = [
        golden_case(f"{n} frames", design.core, silence(modem), n, loopback=True) for n in (1, 3)
    ]
    outcome = passing(design, [replace(each, clocks_per_sample=3.25) for each in trials], tmp_path)
    counters = outcome.counters["3 frames"]
    assert (counters["overflows"], counters["underflows"], counters["prbs_errors"]) == (0, 0, 0)
    assert counters["frames_received"] == 3
    # The delay through the core does not grow: further frames take just their samples' time.
    further = len(trials[1].samples_out) - len(trials[0].samples_out)
    clocks = outcome.clocks["3 frames"] - outcome.clocks["1 frames"]
    assert clocks / further == pytest.approx(3.25, abs=0.005)
    assert design.core.records.words < modem.link.frame.hop * modem.link.frame.layout.period


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        "waveform.modulation=16qam",
        "waveform.kind=ofdm waveform.modulation=64qam fixed.words.soft.bits=18",
    ],
)
@pytest.mark.sample(settings=["waveform.modulation=16qam"])
def test_no_output_is_ever_unknown(need, tmp_path, settings):
    need("iverilog")
    modem, design = build(f"{SMALL} {settings}", "lms", periods=2)
    report = verify_core(modem, design, simulator="icarus", waveforms=tmp_path)
    assert report.first_mismatch is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("output", "fault", "error"),
    [("s_axi_rdata", "32'hx", "s_axi_rdata is X"), ("m_axis_records_tdata", "0", "of record 0")],
)
def test_a_broken_output_is_reported(need, tmp_path, output, fault, error):
    need("iverilog")
    modem, design = build(SMALL, "ls", periods=2)
    verilog = re.sub(
        "endmodule", f"initial force {output} = {fault};\nendmodule", design.verilog, count=1
    )
    report = verify_core(modem, design, simulator="icarus", waveforms=tmp_path, verilog=verilog)
    assert error in report.first_mismatch
    assert (tmp_path / "core.vcd").stat().st_size
