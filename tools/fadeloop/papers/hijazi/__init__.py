"""Hijazi and Ros 2010: a polynomial basis, a Kalman filter and QR detection."""

from fadeloop.papers.experiment import Paper
from fadeloop.papers.hijazi import iterations, knowledge, model

PAPER = Paper(
    title="Joint data QR-detection and Kalman estimation for OFDM time-varying Rayleigh channel "
    "complex gains",
    citation="H. Hijazi and L. Ros, IEEE Transactions on Communications 58(1), 170-178, 2010",
    experiments=(
        model.polynomial_fit,
        model.transition_matrix,
        iterations.error_against_bound,
        iterations.ar_order,
        iterations.error_rate,
        iterations.doppler_and_pilots,
        knowledge.wrong_delays,
        knowledge.esprit,
        knowledge.wrong_path_count,
        knowledge.description_length,
        knowledge.wrong_statistics,
        iterations.fixed_point,
    ),
)
