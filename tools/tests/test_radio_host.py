"""The `pluto` back end against the golden model, through the real pyadi-iio and libiio."""

from pathlib import Path

import pytest

from fadeloop.errors import FadeloopError
from fadeloop.radio.backend import connect
from fadeloop.radio.cycle import Cycle
from fadeloop.systems.grid.modem import GridModem

from .radios import RUN, assert_as_fixed, assert_given_back, block_of, small_link, state


def test_a_run_has_the_fixed_back_ends_errors_and_never_transmits(radio, outcome, monkeypatch):
    pluto = radio()
    before, receive, while_sending = state(pluto), pluto.chip.receive, set()

    def watched(sent):
        if sent.any():
            while_sending.add((pluto.chip.tx.powered_down, pluto.chip.tx.gain_db))
        return receive(sent)

    monkeypatch.setattr(pluto.chip, "receive", watched)
    record, _ = outcome(*RUN, "--uri", pluto.uri, "--bits", "2000")
    fixed, board = record["points"]
    assert (board["backend"], board["mismatches"]) == ("pluto", 0)
    assert board["errors"] == fixed["errors"] > 0
    assert "emulator" in Path("out/report.html").read_text()
    assert while_sending == {(1, -89.75)}
    assert pluto.chip.calibration_tones == 0
    assert_given_back(pluto, before)


def test_the_registers_follow_the_scenario_and_false_frames_agree_too(radio):
    link = small_link(waveform__symbols=200, receiver__threshold=3)
    modem = GridModem(link, "ls")

    def with_a_false_frame(tipped):
        for block in (block_of(link, -8, index) for index in range(200)):
            if modem(block).false_frames:
                cycle = Cycle(modem, block.observation.samples, long_guard=True)
                if cycle.is_as_from_reset(modem.trace(block)[0]) != tipped:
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
    assert GridModem(link, "ls")(block).lost_frames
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
def test_corrupted_words_are_mismatches_and_fail_the_run(mode, radio, outcome):
    record, line = outcome(*RUN, *mode, "--uri", radio("corrupt:101").uri, status=1)
    assert record["points"][1]["mismatches"] > 0
    assert "differs from the golden model" in line


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["fbmc-eva", "ofdm-eva"])
@pytest.mark.sample(scenario=["fbmc-eva"])
def test_a_million_bits_have_no_mismatch(scenario, libiio, emulator, outcome):
    design = scenario, "--estimator", "subspace-kalman"
    backends = "--backend", "float,fixed,pluto", "--uri", emulator(*design).uri
    record, _ = outcome(
        "run", *design, *backends, "--snr=15", "--bits=1e6", "--jobs=1", "--out=out"
    )
    floating, fixed, board = record["points"]
    assert (board["backend"], board["mismatches"]) == ("pluto", 0)
    assert board["bits"] >= 1_000_000
    assert board["errors"] == fixed["errors"] == pytest.approx(floating["errors"], rel=0.05)
    assert "The board is not measurably worse than float" in Path("out/report.html").read_text()
