"""The benches catch the mechanically planted faults that change behaviour, but for one.

With `-s` this prints each fault and what became of it.
"""

import random
from functools import cache

import pytest

from fadeloop.blocks.chain import Chain
from fadeloop.report.folder import prepare
from fadeloop.testbench.designs import all_designs
from fadeloop.testbench.frames import golden_frames
from fadeloop.testbench.vectors import modem_vectors
from fadeloop.testbench.verification import Verification
from fadeloop.testbench.wrappers import Dut

from . import mutation, mutation_score
from .cases import CODED, DRIFTING_FBMC, DRIFTING_OFDM, FALLING_BACK, PLANTED, SMALL_OFDM

pytestmark = pytest.mark.slow

OTHER_SEEDS = range(1000, 1040)
# This reset value only delays `ready` by a clock after a reset, which the handshake allows.
MISSED = {"derotator": ["ends_stage <= 1'h0;"]}
# Every block, from the last of these scenarios that has it.
DESIGNS = {
    design.name: (case, design)
    for case in (CODED, SMALL_OFDM, PLANTED)
    for design in all_designs(case.modem())
    if not isinstance(design.block, Chain)
}
# In a short frame the timing never moves.
TIMED = {"polyphase": DRIFTING_FBMC, "timing_detector": DRIFTING_FBMC, "prefix": DRIFTING_OFDM}
VARIED = (
    "tracker",
    "window_finder",
    "fallback",
    "iq_corrector",
    "derotator",
    "frequency_interpolator",
    "centring",
    "equaliser",
    *TIMED,
)
# In a few periods the shifter may saturate in no frame in which the bench awaits its flag.
OTHERS = {"centring": DRIFTING_FBMC, "window_finder": FALLING_BACK, "fallback": FALLING_BACK}
for name, case in (TIMED | OTHERS).items():
    DESIGNS[name] = case, next(each for each in all_designs(case.modem()) if each.name == name)


@cache
def vectors(case):
    return modem_vectors(case.modem())


@cache
def other_frames(case):
    return [golden_frames(case.modem(seed)) for seed in OTHER_SEEDS]


def settle(name, verilog, folder, *, formally=True):
    """Whether faulty Verilog behaves otherwise, and the evidence."""
    case, design = DESIGNS[name]
    outcome = mutation.equivalence(design, verilog, folder) if formally else "undecided"
    if outcome != "undecided":
        return outcome == "refuted", f"equivalence {outcome}"
    frames = [each[name][1] for each in other_frames(case)]
    clock = mutation.first_difference(design, verilog, frames, folder)
    if clock is None:
        return False, f"the same for {mutation.SOAK_CLOCKS:,} clocks"
    return True, f"different at clock {clock:,}"


def mismatches(name, verilog, folder):
    """Icarus builds sooner, but only Verilator plays the variations that some need."""
    case, design = DESIGNS[name]
    (report,) = Verification(
        duts=[Dut.generated(design, verilog)],
        vectors=vectors(case),
        simulator="verilator" if name in VARIED else "icarus",
        waveforms=folder,
        traces=False,
        thorough=False,
    ).run(jobs=1)
    return report.mismatches


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.sample(name=["dc_blocker", "fft", "extractor", "equaliser", "decoder", "tx_synthesis"])
def test_every_fault_that_changes_behaviour_is_caught(need, tmp_path, name):
    need("iverilog")
    design, missed = DESIGNS[name][1], []

    assert not mismatches(name, design.verilog, tmp_path)
    count = len(mutation.KINDS) * (2 if name == "tracker" else 1)
    for number, fault in enumerate(mutation.faults(design.verilog, count, random.Random(name))):
        verilog, differs, fate = fault.plant(design.verilog), False, "caught"
        if not mismatches(name, verilog, tmp_path):
            differs, fate = settle(name, verilog, prepare(tmp_path / f"survivor-{number}"))
        report = f"{name}, {fault.kind}: {fate}; {fault.place(design.verilog)}"
        print(report)
        if differs:
            missed.append(fault.place(design.verilog).partition(": ")[2])
    assert missed == MISSED.get(name, [])


@pytest.mark.parametrize(
    ("name", "register", "bit"),
    [("tx_interleaver", "valid_s1", 0), ("depacketiser", "crc", 30)],
    ids=["shows only after a reset with the output ready", "shows only in a good packet"],
)
def test_a_stuck_bit_that_seldom_shows_is_caught(need, tmp_path, name, register, bit):
    need("iverilog")
    verilog = DESIGNS[name][1].verilog
    fault = mutation.stuck_bit(verilog, (0, len(verilog)), register, bit, level=1)
    assert fault.edits
    assert mismatches(name, fault.plant(verilog), tmp_path)


def test_a_sample_of_the_mutation_score_misses_nothing(need, tmp_path):
    need("iverilog")
    fates = list(mutation_score.fates("mixer", len(mutation.KINDS), tmp_path))
    assert mutation_score.CAUGHT in dict(fates)
    assert mutation_score.MISSED not in dict(fates), fates


@pytest.mark.parametrize("formally", [True, False])
def test_a_survivor_that_matters_would_be_found_out(tmp_path, formally):
    verilog = DESIGNS["demapper"][1].verilog
    rarely_wrong = verilog.replace("assign o_valid = ", "assign o_valid = i_data != 12'h7ff && ")
    assert settle("demapper", rarely_wrong, tmp_path, formally=formally)[0]
    assert not settle("demapper", verilog, tmp_path, formally=formally)[0]
