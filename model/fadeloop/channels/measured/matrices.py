"""A measured channel from a matrix in a MATLAB or NumPy file."""

import io
import re
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fadeloop.arrays import Complex, Real
from fadeloop.channels.measured.measurement import HERTZ, LARGEST_FILE, NANOSECONDS, Measurement
from fadeloop.errors import InputError
from fadeloop.text import read_bytes

TapsAlong = Literal["columns", "rows"]
Variables = dict[str, NDArray[Any]]

# Names in lower case and without underscores. One without a unit is in seconds or hertz.
_RATE = r"(?:fs|sr|(?:samp|sample|sampling|tap)(?:rate|freq|frequency))([kmg]?hz)?"
_DELAYS = r"(?:path|tap)?(?:delays?|tau)(ns|us|ms|s)?"
_TIMES = r"(?:t|times?|timestamps?)(ns|us|ms|s)?"
_FREQUENCIES = r"(?:f|freqs?|frequency|frequencies)([kmg]?hz)?"
_CLEAR_RATIO = 10


def is_matrix_file(path: Path) -> bool:
    head = read_bytes(path, 6) if path.is_file() else b""  # a pipe can be read only once
    return head in (b"MATLAB", b"\x93NUMPY") or path.suffix.lower() in (".mat", ".npy", ".npz")


def read_matrix(
    path: Path, rate_hz: float | None, link_rate_hz: float | None, along: TapsAlong | None
) -> Measurement:
    """The taps' rate is `rate_hz`, or else the file's own, or else the link's."""
    data = read_bytes(path, LARGEST_FILE + 1)
    try:
        if len(data) > LARGEST_FILE:
            raise InputError(f"larger than the limit of {LARGEST_FILE:,} bytes")
        return _measurement(_variables(data), rate_hz, link_rate_hz, along)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _variables(data: bytes) -> Variables:
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("it is in MATLAB's HDF5 form; save it with `save(..., '-v7')`")
    try:
        if data.startswith(b"\x93NUMPY"):
            found = {"the array": np.load(io.BytesIO(data))}
        else:
            found = dict((np.load if data.startswith(b"PK") else loadmat)(io.BytesIO(data)))
    except Exception as error:  # these readers raise a dozen kinds on a damaged file
        raise InputError(
            f"not a MATLAB or NumPy file of numbers that can be read: {error}"
        ) from None
    return {
        name: np.squeeze(value)
        for name, value in found.items()
        if isinstance(value, np.ndarray) and value.size and value.dtype.kind in "iufc"
    }


def _measurement(
    variables: Variables, rate_hz: float | None, link_rate_hz: float | None, along: TapsAlong | None
) -> Measurement:
    own_rate_hz = _take(variables, _RATE, HERTZ, "hz", dimensions=0)
    delays_ns = _take(variables, _DELAYS, NANOSECONDS, "s", dimensions=1)
    times_ns = _take(variables, _TIMES, NANOSECONDS, "s", dimensions=1)
    frequencies_hz = _take(variables, _FREQUENCIES, HERTZ, "hz", dimensions=1)
    gains = _gains(variables)
    if gains.ndim == 1 and delays_ns is None and frequencies_hz is None:
        delays_ns, times_ns = times_ns, None  # one response's time is its delay
    places = frequencies_hz if delays_ns is None else delays_ns
    gains = _by_response(gains, along, places, times_ns)
    times_s = None if times_ns is None else times_ns / NANOSECONDS["s"]
    if places is not None:
        return Measurement("spectrum" if delays_ns is None else "taps", places, gains, times_s)
    if rate_hz is None:
        rate_hz = link_rate_hz if own_rate_hz is None else float(own_rate_hz)
    if rate_hz is None or rate_hz <= 0:
        raise InputError("it has no sample rate above zero, such as Fs; set channel.tap_rate_hz")
    return Measurement("taps", np.arange(gains.shape[1]) * 1e9 / rate_hz, gains, times_s)


def _take(
    variables: Variables, pattern: str, units: dict[str, float], unit: str, dimensions: int
) -> Real | None:
    """Remove the real variable with such a name, and give it in the units' base."""
    for name, value in variables.items():
        match = re.fullmatch(pattern, name.lower().replace("_", ""))
        if match and value.ndim == dimensions and not np.iscomplexobj(value):
            if not np.isfinite(variables.pop(name)).all():
                raise InputError(f"{name} has a value that is not a finite number")
            return value.astype(float) * units[match[1] or unit]
    return None


def _gains(variables: Variables) -> Complex:
    arrays = [name for name, value in variables.items() if value.ndim]
    names = [name for name in arrays if np.iscomplexobj(variables[name])] or arrays
    if len(names) != 1:
        found = f"several, {', '.join(names)}" if names else "none"
        raise InputError(f"it must hold one matrix of taps, and has {found}")
    gains = variables[names[0]]
    if gains.ndim > 2:
        raise InputError(f"{names[0]} has the shape {gains.shape}; keep only taps and responses")
    if not np.isfinite(gains).all():
        raise InputError(f"{names[0]} has a value that is not a finite number")
    return gains.astype(complex)


def _by_response(
    gains: Complex, along: TapsAlong | None, places: Real | None, times: Real | None
) -> Complex:
    """(responses, taps), by the user's word, the lengths of the axes' variables, or the powers."""
    if gains.ndim == 1:
        choices = [gains[None]]
    else:
        choices = {"rows": [gains], "columns": [gains.T], None: [gains, gains.T]}[along]
    for axis, values in enumerate((times, places)):
        if values is not None:
            choices = [each for each in choices if each.shape[axis] == len(values)]
            if not choices:
                what = "delays or frequencies" if axis else "times"
                raise InputError(f"its {len(values)} {what} do not fit a matrix of {gains.shape}")
    if len(choices) == 1:
        return choices[0]
    # The mean power differs from tap to tap far more than from response to response.
    flatter, steeper = sorted(choices, key=_unevenness)
    if _unevenness(steeper) <= _CLEAR_RATIO * _unevenness(flatter):
        raise InputError(
            f"in a matrix of {gains.shape[0]} rows and {gains.shape[1]} columns, the taps might "
            "run either way; set channel.taps_along to columns or rows"
        )
    return steeper


def _unevenness(gains: Complex) -> float:
    """The variance of the columns' mean powers, scaled to be alike for any shape of pure noise."""
    powers = np.abs(gains / (np.abs(gains).max() or 1)) ** 2
    return float(powers.mean(axis=0).var(ddof=1) * len(powers))
