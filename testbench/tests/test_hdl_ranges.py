"""The Verilog equals the golden model, under `fadeloop verify`, across the hardware's ranges."""

import json

import pytest

from fadeloop.blocks.tracking import Tracking
from fadeloop.cli import main
from fadeloop.hdl import component
from fadeloop.testbench.designs import all_designs

from .cases import CASES

# Only a block by itself gets full-scale words, so that is where word lengths are put to the test.
BY_BLOCK = ("lms-no-prefix", "rls-long-words", "kalman-short-words")
AS_A_WHOLE = ("hinf-along-frequency", "dual-kalman-uneven-lanes", "subspace-hinf")
TRACKER_ALONE = ("dual-hinf-order-5", "serial-hinf-longest-period")
TOO_LARGE_FOR_ICARUS = ("ls-2048", "dual-kalman-uneven-lanes", "subspace-hinf")


def names(case):
    """Of the blocks and the chains, the receiver's last. The core has tests of its own."""
    return [design.name for design in all_designs(CASES[case].modem())]


@pytest.fixture
def verify(tmp_path, capsys):
    def verify(name, *options):
        case = CASES[name]
        common = f"--periods={case.periods}", "--jobs=1", "--quick", "--json", f"--out={tmp_path}"
        status = main(["verify", *case.options, *common, *options])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        manifest = json.loads((tmp_path / "vectors" / "vectors.json").read_text())
        due = {b["name"]: sum(b["outputs"][0]["frame_words"][:4]) for b in manifest["blocks"]}
        verdicts = json.loads(printed.out)["blocks"]
        assert verdicts
        for verdict in verdicts:
            assert verdict["mismatches"] == 0
            assert verdict["words"] >= due[verdict["name"]] > 0

    return verify


@pytest.mark.parametrize("name", BY_BLOCK)
def test_each_block_equals_its_model(verify, name):
    verify(name, f"--block={','.join(names(name)[:-1])}")


@pytest.mark.parametrize("name", [*AS_A_WHOLE, pytest.param("ls-2048", marks=pytest.mark.slow)])
def test_the_receiver_equals_its_model(verify, name):
    verify(name, "--block=receiver")


@pytest.mark.slow
@pytest.mark.parametrize("name", TRACKER_ALONE)
def test_a_long_program_equals_its_model(verify, name):
    verify(name, "--block=tracker")


def test_the_uneven_case_leaves_some_units_a_lane_short():
    modem = CASES["dual-kalman-uneven-lanes"].modem()
    tracker = modem.receiver.find(Tracking)
    units = component(tracker).program.units
    assert 1 < units < tracker.lanes
    assert tracker.lanes % units


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CASES if name not in TOO_LARGE_FOR_ICARUS])
@pytest.mark.sample(name=["lms-no-prefix", "kalman-short-words", "rls-long-words"])
def test_no_x_or_wrong_word_leaves_any_block_under_icarus(verify, need, name):
    need("iverilog")
    verify(name, "--simulator=icarus", f"--block={','.join(names(name))}")
