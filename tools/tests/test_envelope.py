"""The manual's table of the receiver's envelope is true."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from .envelope import KINDS, MOST_BEHIND_LS_DB, ROWS, SNRS_DB, channels_of, gaps_db

PAGE = (Path(__file__).parents[2] / "docs" / "figures.md").read_text()
_MOST_CHANNELS = 5  # the worst of the random profiles are among the first five
MISSES = {
    ("TDL-D, 475 ns", "fbmc", 10): 0.84,
    ("TDL-D, 475 ns", "ofdm", 10): 0.80,
    ("EVA, 900 Hz", "fbmc", 10): 0.63,
    ("EVA, 900 Hz", "ofdm", 10): 0.67,
}
"""The only figures that may lie above their targets. Bold print does not excuse another."""


def stated(name, kind):
    """A cell's figures, and which of them are in bold."""
    cells = re.search(rf"^\| {re.escape(name)} \|(.*)\|$", PAGE, re.M)[1].split("|")
    texts = [text.strip() for text in cells[KINDS.index(kind)].split(",")]
    figures = [np.nan if text == "-" else float(text.strip("*")) for text in texts]
    return np.array(figures), ["*" in text for text in texts]


def test_the_table_misses_its_targets_only_where_it_is_known_to_and_says_so():
    above, in_bold = {}, {}
    for (name, row), kind in product(ROWS.items(), KINDS):
        targets = row.targets or [np.inf] * len(SNRS_DB)
        for snr_db, target, figure, bold in zip(SNRS_DB, targets, *stated(name, kind), strict=True):
            above |= {(name, kind, snr_db): figure} if figure > target else {}
            in_bold |= {(name, kind, snr_db): figure} if bold else {}
    assert above == in_bold == MISSES


@pytest.mark.slow
@pytest.mark.parametrize("name", ROWS)
@pytest.mark.sample(name=["EVA, 250 Hz", "ETU", "TDL-D, 100 ns", "ETU, ±50 ppm", "EVA, 900 Hz"])
def test_a_row_has_its_figures_and_its_verdicts(name):
    """To save time, the rows take the two waveforms in turn, unless only one of them misses."""
    row, missing = ROWS[name], [kind for kind in KINDS if (name, kind, 10) in MISSES]
    kind = missing[0] if len(missing) == 1 else KINDS[list(ROWS).index(name) % 2]
    channels, (figures, _) = channels_of(row, kind), stated(name, kind)
    gaps, ls = np.array([gaps_db(row, each, kind) for each in channels[:_MOST_CHANNELS]]).T
    worst = gaps.max(axis=1)
    np.testing.assert_allclose(worst, figures, atol=0.02)
    assert not (gaps > ls + MOST_BEHIND_LS_DB).any()
    if row.targets:
        misses = [(name, kind, snr_db) in MISSES for snr_db in SNRS_DB]
        assert (worst.round(2) > row.targets).tolist() == misses
        assert not (gaps > ls).any()
