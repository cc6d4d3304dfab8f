"""The manual's tables of IQ imbalance and of phase noise are true."""

import re
from pathlib import Path

import numpy as np
import pytest

from .impairments import (
    BANDWIDTHS_HZ,
    IQ_ROWS,
    KINDS,
    common_phase_losses_db,
    imbalance,
    iq_losses_db,
)

PAGE = (Path(__file__).parents[2] / "docs" / "receiver.md").read_text()
_MOST_LOSS_DB, _MOST_HARM_DB, _PHASE_NOISE_TARGET_DB = 0.3, 0.1, 1.8


def stated(name, kind):
    """A row's figures for that waveform."""
    cells = re.search(rf"^\| {re.escape(name)} \|(.*)\|$", PAGE, re.M)[1].split("|")
    return [float(cell.split(",")[KINDS.index(kind)]) for cell in cells]


@pytest.mark.parametrize("kind", KINDS)
def test_the_tables_say_what_the_text_claims(kind):
    assert max(stated(name, kind)[1] for name in ("10 dB", "20 dB", "30 dB")) <= _MOST_LOSS_DB
    assert max(stated(name, kind)[2] for name in IQ_ROWS) <= _MOST_HARM_DB
    assert stated("100 kHz", kind)[2] > _PHASE_NOISE_TARGET_DB


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", IQ_ROWS)
@pytest.mark.sample(name=["20 dB"])
@pytest.mark.sample(kind=["ofdm"])
def test_a_row_of_iq_imbalance(name, kind):
    settings, *run = IQ_ROWS[name]
    losses = iq_losses_db(settings | {"waveform.kind": kind}, *run)
    np.testing.assert_allclose(losses, stated(name, kind), atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", BANDWIDTHS_HZ)
@pytest.mark.sample(name=["100 kHz"])
@pytest.mark.sample(kind=["fbmc"])
def test_a_row_of_phase_noise(name, kind):
    losses = common_phase_losses_db(kind, BANDWIDTHS_HZ[name])
    np.testing.assert_allclose(losses, stated(name, kind), atol=0.1)


@pytest.mark.slow
def test_the_image_is_taken_out_before_the_carrier_offset_moves_it():
    settings = {"channel.carrier_offset_hz": 4000, "waveform.kind": "ofdm"}
    uncorrected, corrected = iq_losses_db(
        settings, 30, 8, [imbalance(-1, 6) | {"receiver.correct_iq": x} for x in (False, True)]
    )
    assert uncorrected > 4
    assert corrected < 1.5
