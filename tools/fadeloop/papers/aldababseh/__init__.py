"""Aldababseh 2013: dual Kalman filters along the subcarriers of FBMC/OQAM."""

from fadeloop.papers.aldababseh import error_rates, pilots, tracking, waveform
from fadeloop.papers.experiment import Paper

PAPER = Paper(
    title="FBMC/OQAM with dual Kalman filters along frequency",
    citation=(
        "M. Aldababseh, Channel Estimation for FBMC/OQAM Wireless System Based on Kalman Filter, "
        "M.Sc. thesis, Al-Quds University, 2013"
    ),
    experiments=(
        waveform.spectrum,
        waveform.multiplications,
        waveform.against_ofdm,
        tracking.envelopes,
        tracking.parameters,
        error_rates.estimators,
        error_rates.pilot_count,
        error_rates.interpolation,
        error_rates.doppler_rate,
        pilots.real_waveform,
        pilots.patterns,
        pilots.preambles,
        error_rates.fixed_point,
    ),
)
