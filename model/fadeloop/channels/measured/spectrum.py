"""Taps that have a measured frequency response."""

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.errors import InputError

FEWEST_FREQUENCIES, MOST_FREQUENCIES = 4, 2048

_TAPS_A_RESOLUTION = 2
# A delay holds a path if its power is so far above the noise's, or so near the strongest's.
_OVER_NOISE, _SURE_POWER, _LEAST_POWER = 40, 1e-2, 1e-4
_RIDGE = 1e-6
_MOST_MISFIT = 0.25


def fit_taps(frequencies_hz: Real, responses: Complex, band_hz: float) -> tuple[Real, Complex]:
    """Delays in ns, and the taps of each response. `band_hz` is what the link occupies.

    The frequencies may be uneven. If all are on one side of zero, their middle is the carrier.
    """
    order = np.argsort(frequencies_hz)
    frequencies, responses = frequencies_hz[order], responses[:, order]
    if (
        not FEWEST_FREQUENCIES
        <= len(np.unique(frequencies))
        == len(frequencies)
        <= MOST_FREQUENCIES
    ):
        raise InputError(
            f"it has {len(frequencies):,} frequencies; it needs {FEWEST_FREQUENCIES} to "
            f"{MOST_FREQUENCIES:,}, all different"
        )
    if not frequencies[0] < 0 < frequencies[-1]:
        frequencies = frequencies - (frequencies[0] + frequencies[-1]) / 2
    spacing = float(np.median(np.diff(frequencies)))
    covered = 2 * (min(-frequencies[0], frequencies[-1]) + spacing)
    if covered < band_hz:
        raise InputError(
            f"it covers {covered / 1e6:.4g} MHz around the carrier, and the link occupies "
            f"{band_hz / 1e6:.4g}; check the frequencies' unit, or lower waveform.spacing_hz"
        )
    delays, powers = _occupied_delays(frequencies, responses, spacing)
    # Of all the taps that fit, these are the likeliest for that power at each delay.
    steering = np.exp(-2j * np.pi * np.outer(frequencies, delays)) * np.sqrt(powers)
    gram = steering.conj().T @ steering + _RIDGE * len(frequencies) * np.eye(len(delays))
    weights = np.linalg.solve(gram, steering.conj().T @ responses.T)
    misfit = np.linalg.norm(steering @ weights - responses.T) ** 2 / np.linalg.norm(responses) ** 2
    if misfit > _MOST_MISFIT:
        raise InputError(f"no taps fit this response: the best miss {misfit:.0%} of its power")
    return delays * 1e9, weights.T * np.sqrt(powers)


def _occupied_delays(frequencies: Real, responses: Complex, spacing: float) -> tuple[Real, Real]:
    """The shortest run of delays, in seconds, that holds every path, and the power at each.

    A response that is sampled every `spacing` cannot tell delays 1 / `spacing` apart.
    """
    width = np.ptp(frequencies) + 2 * spacing
    count = min(round(_TAPS_A_RESOLUTION * width / spacing), 4 * MOST_FREQUENCIES)
    taper = np.sin(np.pi * (frequencies - frequencies[0] + spacing) / width) ** 2
    tapered = responses * taper * np.gradient(frequencies)
    # A receiver's timing leaves the first path near zero, on either side.
    delays = (np.arange(count) - count // 4) / (count * spacing)
    impulses = tapered @ np.exp(2j * np.pi * np.outer(frequencies, delays))
    powers = np.mean(np.abs(impulses) ** 2, axis=0)
    powers /= powers.max()
    least = np.clip(_OVER_NOISE * np.quantile(powers, 0.25), _LEAST_POWER, _SURE_POWER)
    paths = np.flatnonzero(powers >= least)
    gaps = np.diff(paths, append=paths[0] + count)
    last = paths[gaps.argmax()]
    run = np.arange(last + gaps.max() - count, last + 1)
    return delays[0] + run / (count * spacing), powers[run]
