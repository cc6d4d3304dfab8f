"""The `rtl` back end counts every way in which the Verilog can differ from the golden model."""

import numpy as np
import pytest

from fadeloop.cli import main
from fadeloop.testbench.rtl import RtlReceiver, compiled

from .cases import SMALL


@pytest.mark.parametrize(
    ("spoil", "mismatches"),
    [
        (lambda words: words, 0),
        (lambda words: words ^ (np.arange(len(words)) == 7)[:, None], 1),
        (lambda words: words[:-3], 3),
        (lambda words: np.concatenate([words, words[:2]]), 2),
    ],
    ids=["sound", "a wrong word", "words too many", "words missing"],
)
def test_a_difference_is_counted(rng, spoil, mismatches):
    modem = SMALL.modem()
    block = modem.link.transmit(20, rng)
    streams, _ = modem.trace(block)
    streams["decisions"] = spoil(streams["decisions"])
    assert RtlReceiver(modem, compiled(modem))(block).mismatches == mismatches


def test_verilog_says_when_the_pace_is_missed(tmp_path, capsys):
    for clocks, warns in ((3.25, True), (1000, False)):
        pace = f"--set=hardware.clocks_per_sample={clocks}"
        assert (
            main(
                ["verilog", *SMALL.options, "--estimator=dual-kalman", pace, "--out", str(tmp_path)]
            )
            == 0
        )
        assert ("misses hardware.clocks_per_sample" in capsys.readouterr().err) == warns
