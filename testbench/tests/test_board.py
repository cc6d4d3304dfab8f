"""The board wrapper's Verilog, with unrelated clocks."""

import json
import re

import pytest

from fadeloop.cli import main
from fadeloop.cli.hardware import load_modem
from fadeloop.errors import FadeloopError, InputError
from fadeloop.hdl.ad936x import Mailbox
from fadeloop.testbench import designs
from fadeloop.testbench.core_bench import verify_board

SMALL = ["waveform.subcarriers=32", "hardware.clocks_per_sample=1000"]


def build(*settings):
    modem = load_modem("fbmc-eva", [*SMALL, *settings], "ls", 2)
    return modem, designs.board(modem)


@pytest.mark.slow
def test_verify_checks_the_default_wrapper(tmp_path, capsys):
    assert main(["verify", "--block", "board", "--out", str(tmp_path), "--json"]) == 0
    (block,) = json.loads(capsys.readouterr().out)["blocks"]
    assert (block["name"], block["mismatches"]) == ("board", 0)
    assert block["words"] > 10_000


@pytest.mark.slow
def test_a_narrow_converter_is_aligned_and_no_output_is_unknown(need, tmp_path):
    need("iverilog")
    report = verify_board(
        *build("adc.bits=10", "waveform.kind=ofdm"), simulator="icarus", waveforms=tmp_path
    )
    assert report.first_mismatch is None
    assert report.beats > 2000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ("records_switched = 1", "in power-up, rx_data, passed through,"),
        ("samples_word[20] = 0", "sample"),
        ("dac_gpio_in = 0", "no fadeloop core"),
    ],
)
def test_a_broken_wrapper_is_reported(need, tmp_path, fault, error):
    need("iverilog")
    modem, design = build()
    verilog = re.sub("endmodule", f"initial force {fault};\nendmodule", design.verilog, count=1)
    report = verify_board(modem, design, simulator="icarus", waveforms=tmp_path, verilog=verilog)
    assert error in report.first_mismatch
    assert (tmp_path / "board.vcd").stat().st_size


@pytest.mark.parametrize(
    ("setting", "cause"),
    [("adc.bits=14", "at most 12 on an AD936x"), ("fixed.words.soft.bits=18", "one word a sample")],
)
def test_a_core_that_a_board_cannot_carry_is_refused(setting, cause):
    with pytest.raises(InputError, match=cause):
        build(setting)


def test_a_stock_bitstream_has_no_version_and_never_answers():
    words = {}
    mailbox = Mailbox(lambda offset: words.get(offset, 0), words.__setitem__)
    assert mailbox.version is None
    for _ in range(2):  # the second request must not pass for the answer to the first
        with pytest.raises(FadeloopError, match="does not answer"):
            mailbox.read(0)
