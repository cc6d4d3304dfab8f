"""The `[channel]` settings that a file stands for."""

from pathlib import Path
from typing import Any

import numpy as np

from fadeloop.arrays import Complex, Real
from fadeloop.channels.measured.matrices import TapsAlong, is_matrix_file, read_matrix
from fadeloop.channels.measured.measurement import MOST_GAINS, MOST_PATHS, Measurement
from fadeloop.channels.measured.spectrum import fit_taps
from fadeloop.channels.measured.tables import read_table
from fadeloop.errors import InputError

_LONGEST_PATH_LIST = 256  # a longer table is a sounder's, with noise before and after the paths
_QUIET_END = 1e-4  # of the energy


@np.errstate(over="ignore", invalid="ignore")  # what is not finite is refused as a setting
def read_paths(
    path: Path,
    *,
    tap_rate_hz: float | None = None,
    taps_along: TapsAlong | None = None,
    link_rate_hz: float | None = None,
    link_band_hz: float = 0.0,
) -> dict[str, Any]:
    """Its delays count from the earliest, and its times from the first."""
    is_matrix = is_matrix_file(path)
    found = (
        read_matrix(path, tap_rate_hz, link_rate_hz, taps_along) if is_matrix else read_table(path)
    )
    try:
        if not is_matrix and (tap_rate_hz or taps_along):
            raise InputError("a table has no use for channel.tap_rate_hz or channel.taps_along")
        return _settings(found, is_matrix, link_band_hz)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _settings(found: Measurement, is_matrix: bool, band_hz: float) -> dict[str, Any]:
    delays, values = found.places, found.values
    if found.kind != "profile":
        if not values.any():
            raise InputError("every gain in it is 0; one must be above zero")
        if found.kind == "spectrum":
            delays, values = fit_taps(found.places, values / np.abs(values).max(), band_hz)
        elif is_matrix or len(delays) > _LONGEST_PATH_LIST:
            delays, values = _trimmed(delays, values + 0j)
    if len(delays) > MOST_PATHS:
        raise InputError(f"it has {len(delays):,} delays; keep at most {MOST_PATHS:,}")
    if values.size > MOST_GAINS:
        raise InputError(
            f"it makes {len(values):,} responses of {len(delays):,} taps; keep at most "
            f"{MOST_GAINS // len(delays):,} responses"
        )
    settings = {"delays_ns": (delays - delays.min()).round(6).tolist(), "times_s": []}
    if found.kind == "profile":
        return settings | {"powers_db": values[0].tolist(), "responses": []}
    if found.times_s is not None and len(found.times_s) > 1:
        settings["times_s"] = (found.times_s - found.times_s[0]).tolist()
    responses = np.ascontiguousarray(values, complex).view(float).tolist()
    return settings | {"powers_db": [], "responses": responses}


def _trimmed(delays: Real, gains: Complex) -> tuple[Real, Complex]:
    """Without the taps that are always zero, and the two ends that hold next to no energy."""
    order = np.argsort(delays)
    delays, gains = delays[order], gains[:, order]
    energy = np.sum(np.abs(gains / np.abs(gains).max()) ** 2, axis=0)
    quiet = _QUIET_END * energy.sum()
    kept = (np.cumsum(energy) > quiet) & (np.cumsum(energy[::-1])[::-1] > quiet) & (energy > 0)
    return delays[kept], gains[:, kept]
