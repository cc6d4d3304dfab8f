"""`[stages]` through the commands, in every back end."""

import json
import shutil
from pathlib import Path

import pytest

from fadeloop import blocks, sim
from fadeloop.cli import main
from fadeloop.emulator.fpga import Fpga
from fadeloop.errors import InputError
from fadeloop.fixed import Format
from fadeloop.radio.backend import connect
from fadeloop.systems.grid.modem import GridModem
from fadeloop.testbench.cache import recipe_of

from .radios import SETS, SMALL, block_of, small_link

SCALER = Path(__file__).parents[2] / "docs/examples/scaler"
RUN = ["run", *SETS, "--estimator=ls", "--snr=10", "--bits=3e3", "--jobs=1", "--out=out"]
COUNTS = "errors", "bits", "lost_frames", "false_frames", "saturations", "block_errors"
MINE = """
from pathlib import Path

import numpy as np

from fadeloop import blocks, testbench
from fadeloop.fixed import Format

Path("ran").touch()
wide = Format("wide", 24, 7)


def late(k, x):
    return k.history(x, 41)[40]


def echoed(samples, rng):
    return np.roll(samples, 40)


def spinning(k, x):
    turns = k.state(Format("phase", 20, 0, overflow="wrap"), 0.0)
    k.update(turns, turns + 0.00001)
    return x * k.phasor(Format("phasor", 16, 2), turns)


same = blocks.from_kernel(lambda k, x: x, input=wide, output=wide)
slow = blocks.from_kernel(lambda k, x: x, input=wide, output=wide, clocks_per_sample=4)
silent = blocks.from_kernel(lambda k, x: 0 * x, input=wide, output=wide)
delay = blocks.from_kernel(late, input=wide, output=wide)
turner = blocks.from_kernel(spinning, input=Format("in", 16, 3), output=Format("out", 16, 3))
in_verilog = testbench.with_verilog(same, "wires.v")
"""
WIRES = """
module wires(
  input clk, rst, i_valid, o_ready, input [47:0] i_data,
  output i_ready, o_valid, output [47:0] o_data
);
  reg [2:0] pause;
  wire awake = pause == 0;
  always @(posedge clk) pause <= rst ? 0 : awake ? (i_valid & i_ready) * PAUSE : pause - 1;
  assign {o_valid, i_ready, o_data} = {i_valid & awake, o_ready & awake, i_data};
endmodule
"""
IDENTITIES = [
    "--set=stages.after.dc_blocker=mine.py:same",
    "--set=stages.after.tracker=mine.py:same",
    "--set=stages.after.extractor=mine.py:in_verilog",
    "--set=stages.after.tx_preamble=mine.py:same",
]


@pytest.fixture(autouse=True)
def mine(in_an_empty_folder):
    Path("mine.py").write_text(MINE)
    Path("wires.v").write_text(WIRES.replace("PAUSE", "0"))


def counts(record):
    return {point["backend"]: [point[key] for key in COUNTS] for point in record["points"]}


@pytest.mark.slow
def test_an_identity_changes_no_count_in_simulation(ask):
    command = [*RUN, "--backend=float,fixed,rtl"]
    plain, ours = ask(*command), ask(*command, *IDENTITIES)
    assert counts(ours) == counts(plain)
    assert ours["points"][-1]["mismatches"] == 0 < ours["points"][-1]["errors"]


@pytest.mark.slow
@pytest.mark.campaign
def test_an_identity_changes_no_count_on_the_radio(ask, libiio, emulator):
    uri = emulator(*SETS, "--estimator=ls", *IDENTITIES).uri
    plain = ask(*RUN, "--backend=fixed")
    ours = ask(*RUN, "--backend=pluto", "--uri", uri, *IDENTITIES)
    assert counts(ours)["pluto"] == counts(plain)["fixed"]
    assert ours["points"][0]["mismatches"] == 0


@pytest.mark.slow
def test_a_block_with_a_free_running_state_is_compared_exactly_on_the_radio(radio_with):
    link = small_link(stages__after__dc_blocker="mine.py:turner")
    pluto = radio_with(Fpga(GridModem(link, "ls"), lambda text: None))
    with connect(link, ["ls"], pluto.uri) as board:
        for index in range(2):
            trial = block_of(link, 30, index)
            reception = board.receive(trial, "ls")
            assert reception.mismatches == 0
            assert (reception.bits != trial.bits).mean() < 0.05
        assert board.receive(block_of(link, -20), "ls").lost_frames == 1
        Path("mine.py").write_text(MINE.replace("0.00001", "0.00002"))
        other = GridModem(small_link(stages__after__dc_blocker="mine.py:turner"), "ls")
        board._receiver._modem = other
        assert board.receive(trial, "ls").mismatches > 100


def test_a_block_from_python_reaches_the_workers_and_the_table():
    wide = Format("wide", 24, 7)
    settings = SMALL | {
        "stages.after.fft": blocks.from_kernel(lambda k, x: 2 * x, input=wide, output=wide),
        "fixed.words.kernel_output.bits": 7,
    }
    options = {"estimators": "ls", "backends": ["float", "fixed"], "snr_db": 30, "bits": 3e3}
    results = sim.run(settings=settings, jobs=2, **options)
    in_float, in_fixed = results.rows()
    assert in_float["nmse_db"] == pytest.approx(0, abs=0.3)  # the estimate is twice the channel
    assert in_fixed["errors"] > 2 * in_float["errors"]
    heading, row = str(results).splitlines()[:2]
    assert heading.split()[-4:] == ["fixed", "interval", "fixed", "NMSE"]
    assert row.split()[-1] == f"{in_fixed['nmse_db']:.1f}"
    results.save("kept")
    assert sim.load("kept").rows() == results.rows()


@pytest.mark.parametrize("place", ["dc_blocker", "tx_preamble"])
def test_a_filters_delay_costs_nothing(ask, place):
    command = [*RUN, "ofdm-eva", "--backend=float,fixed", "--snr=60", "--set=channel.profile=awgn"]
    for point in ask(*command, f"--set=stages.after.{place}=mine.py:delay")["points"]:
        assert (point["errors"], point["lost_frames"]) == (0, 0)
        assert point["nmse_db"] < -25


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("stages.after.adc=mine.py:silent", "no preamble passed"),
        ("channel.impairment=mine.py:echoed", "the preamble was found more than 16 samples late"),
    ],
)
def test_a_lost_frame_has_its_cause(ask, setting, cause):
    record = ask(*RUN, "--backend=float,fixed", f"--set={setting}", "--snr=30")
    for point in record["points"]:
        assert sum(point["loss_causes"].values()) == point["lost_frames"] == point["blocks"]
        assert any(each.startswith(cause) for each in point["loss_causes"])
    assert f"were lost because {cause}" in " ".join(Path("out/report.html").read_text().split())


def test_neither_a_result_nor_a_recording_runs_the_file(ask):
    own = "--set=stages.after.adc=mine.py:silent"
    ask(*RUN, "--backend=float", own)
    ask("record", *SETS, "--snr=30", "--bits=1", "--out=link", own)
    (recording,) = Path("link").glob("*.sigmf-meta")
    Path("mine.py").write_text(MINE + "# changed, so that it would run again\n")
    Path("ran").unlink()
    sim.load("out").save("again")
    decoded = ask("decode", recording, "--estimator=ls")
    assert not Path("ran").exists()
    assert decoded["points"][0]["lost_frames"] == 0
    assert "stages.after.adc = 'mine.py:silent'. A recording never runs" in str(decoded["notes"])
    assert ask("decode", recording, "--estimator=ls", own)["points"][0]["lost_frames"] > 0


def test_the_list_has_each_wires_format_order_and_rate(ask):
    listed = ask("stages", *SETS, "--estimator=ls", "--set=stages.after.pilots=mine.py:slow")
    stages = {each["name"]: each for each in listed["receiver"]}
    names = list(stages)
    assert names[names.index("extractor") + 1 :][:3] == ["to_slow", "slow", "from_slow"]
    (bins,), (pilots,) = stages["fft"]["outputs"], stages["from_slow"]["outputs"]
    assert (bins["kind"], bins["fraction_bits"], bins["beats_per_sample"]) == ("complex", 10, 2)
    assert "bit-reversed" in bins["order"]
    assert pilots["beats_per_sample"] == 6 / 64  # six pilots in every two symbols
    assert stages["slow"]["own"]
    assert stages["slow"]["clocks_per_sample"] == 4 * 6 / 64
    assert listed["transmitter"][-1]["outputs"][0]["wire"] == "dac"


@pytest.mark.parametrize("command", ["verilog", "synth", "verify", "pluto build", "pluto emulate"])
def test_a_block_that_is_too_slow_is_refused_by_name(outcome, command):
    own = "--set=stages.after.dc_blocker=mine.py:slow"
    _, said = outcome(*command.split(), *SETS, "--estimator=ls", own, status=2)
    assert "the stage slow needs 4 clocks a sample" in said


@pytest.mark.slow
def test_the_rate_of_the_users_verilog_is_measured_and_an_edit_makes_a_new_build(outcome):
    def recipe():
        return recipe_of(GridModem(small_link(stages__after__adc="mine.py:in_verilog"), "ls"))

    before = recipe()
    Path("wires.v").write_text(WIRES.replace("PAUSE", "4"))
    assert recipe() != before
    own = "--set=stages.after.adc=mine.py:in_verilog"
    _, said = outcome("verilog", *SETS, "--estimator=ls", own, status=2)
    assert "the stage in_verilog needs 5 clocks a sample" in said


@pytest.mark.slow
@pytest.mark.campaign
@pytest.mark.parametrize("name", ["in_amaranth", "in_verilog", "in_vhdl"])
def test_each_kind_of_hardware_is_verified_synthesised_and_handed_over(ask, capsys, need, name):
    need("ghdl")
    shutil.copytree(SCALER, "scaler")
    options = [*SETS, "--estimator=ls", f"--set=stages.after.pilots=scaler/in_a_link.py:{name}"]
    verified = ask("verify", *options, f"--block={name},receiver")["blocks"]
    assert {each["name"]: each["mismatches"] for each in verified} == {name: 0, "receiver": 0}
    assert main(["synth", *options, f"--block={name}", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["dsp"] == 2
    ask("pluto", "build", *options, "--out=project")
    is_newer = "file_type SystemVerilog" in Path("project/fadeloop.tcl").read_text()
    assert is_newer == (name != "in_amaranth")  # GHDL writes SystemVerilog


def test_the_papers_systems_and_the_replace_option_say_where_a_block_goes():
    block = blocks.Fir(taps=[1.0], input=Format("x", 16, 4), output=Format("x", 16, 4))
    with pytest.raises(InputError, match="only the pilot grid"):
        sim.run("ofdm-jakes", settings={"stages.after.filter": block})
    with pytest.raises(InputError, match=r"settings=\{'stages.replace.dc_blocker': block\}"):
        sim.run(replace={"dc_blocker": block})


def test_a_function_that_is_named_and_not_run_gets_a_warning(ask):
    notes = ask(*RUN, "--backend=float", "--set=estimator.function=mine.py:echoed")["notes"]
    assert any("estimator.function has no effect" in note for note in notes)


@pytest.mark.parametrize(
    "command",
    [
        "stages fbmc-eva --set=waveform.subcarriers=32",
        "stages ofdm-jakes",
        "sweep ofdm-jakes --estimator=ls --words=estimate --lengths=12 --snr=20 --bits=1 --jobs=1",
    ],
)
def test_a_command_that_builds_nothing_warns_of_a_rate_that_cannot_be_built(command, capsys):
    assert main([*command.split(), "--set=hardware.clocks_per_sample=2.5"]) == 0
    assert "Warning: no hardware can be built" in capsys.readouterr().err
