"""The manual's table of the receiver's envelope is true."""

import re
from pathlib import Path

import numpy as np
import pytest

from .envelope import KINDS, ROWS, channels_of, gaps_db

PAGE = (Path(__file__).parents[2] / "docs" / "figures.md").read_text()
_MOST_CHANNELS = 5


@pytest.mark.slow
@pytest.mark.parametrize("name", ROWS)
def test_a_row_has_its_figures_and_meets_its_targets_but_where_it_says_so(name):
    """To save time, the rows take the two waveforms in turn."""
    row, column = ROWS[name], list(ROWS).index(name) % 2
    cells = re.search(rf"^\| {re.escape(name)} \|(.*)\|$", PAGE, re.M)[1].split("|")
    texts = [text.strip() for text in cells[column].split(",")]
    stated = np.array([np.nan if text == "-" else float(text.strip("*")) for text in texts])
    channels = channels_of(row, KINDS[column])
    gaps, ls = np.array([gaps_db(row, each, KINDS[column]) for each in channels[:_MOST_CHANNELS]]).T
    assert not (stated + 0.02 < gaps.T).any()
    if len(channels) <= _MOST_CHANNELS:
        np.testing.assert_allclose(gaps.max(axis=1), stated, atol=0.02)
    if row.targets:
        assert ["*" in text for text in texts] == (stated > row.targets).tolist()
        assert not (gaps > ls).any()
