"""Abdo's thesis: dual Kalman and dual H-infinity tracking of each OFDM subcarrier."""

from fadeloop.papers.abdo import links, models
from fadeloop.papers.experiment import Paper

PAPER = Paper(
    title="Cross-coupled Kalman and H-infinity filters for OFDM fading channels",
    citation=(
        "A. Z. Abdo, Estimation of Autoregressive Time-Varying Fading Channels: Application to "
        "OFDM Systems, M.Sc. thesis, Al-Quds University, 2008"
    ),
    experiments=(
        models.generators,
        models.autoregressive_fits,
        models.convergence,
        links.orders,
        links.serial_against_dual,
        links.as_printed,
        links.real_decisions,
        links.fixed_point,
    ),
)
