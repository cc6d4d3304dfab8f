"""Why a recording gave no good frame. A cause is named only if mending it gives one."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, product

import numpy as np

from fadeloop.arrays import Real
from fadeloop.dot11a.standard import BANDWIDTHS_HZ
from fadeloop.errors import InputError
from fadeloop.recordings import columns, raw
from fadeloop.recordings.decoding import Choice, Decoding, Dot11aDecoding
from fadeloop.recordings.opening import open_recording
from fadeloop.recordings.recording import Chunk, Recording, Request, as_complex, evened

_PIECE, _FEWEST_PIECES, _MOST_PIECES = 1 << 14, 4, 128
_SEARCHED_PIECES = 256  # of a file that is opened again in another way
_BINS = 1024
_OCCUPIED, _SHIFT_STEPS = 0.82, 40  # of a receiver's sample rate
_USUAL_RATES_HZ = 20e6, 25e6, 30.72e6, 40e6, 50e6, 61.44e6, 80e6, 100e6
_WAVEFORMS = {20e6: "dot11a", 10e6: "dot11p", 5e6: "dot11p --bandwidth-hz 5e6"}

_Guess = tuple[str, Recording, Choice]
"""A cause with its remedy, and the excerpt and choice that the remedy would give."""


def likely_cause(decoding: Decoding) -> str | None:
    """For one that has run. None if it found frames and no remedy betters them."""
    choice = decoding.choice._replace(backend="float", gain=None)
    excerpt = _excerpt(decoding, decoding.recording)
    samples = next(excerpt.read())
    if not np.ptp(samples, axis=0).all():
        return "Its I or its Q never changes; check the recorder and --columns."
    for cause, mended, mended_choice in _guesses(decoding, excerpt, choice):
        with suppress(InputError):  # such as a rate beyond the receiver's
            request = Request(decoding.request.path, salvage=True)
            kind = Dot11aDecoding if mended_choice.bandwidth_hz else decoding.again
            trial = kind(request, mended, mended_choice)
            if any(trial.good for _ in trial.frames(lambda _: None)):
                return cause
    if decoding.found:
        return None
    if skipped := decoding.summary().get("skipped"):
        return f"It has preambles, which were skipped: {', '.join(skipped)}."
    levels = _spectrum(samples)
    if len(samples) < 4 * _BINS:
        return f"It has only {len(samples):,} samples."
    if levels.max() < 3:
        return "Its spectrum is flat, as that of noise; check the gain, the tuning and the format."
    band = levels > levels.max() / 2
    rate_hz, centre = excerpt.rate_hz or 0, np.fft.fftfreq(_BINS)[band].mean()
    return (
        f"Its strongest signal fills {band.mean() * rate_hz / 1e6:.2g} MHz about "
        f"{centre * rate_hz / 1e6:+.2f} MHz, and this waveform would fill about "
        f"{_OCCUPIED * decoding.rate_hz / 1e6:.2g} MHz; check --waveform, --scenario and --rate."
    )


def _guesses(decoding: Decoding, excerpt: Recording, choice: Choice) -> Iterator[_Guess]:
    request, rate_hz, own = decoding.request, excerpt.rate_hz or 0, choice.bandwidth_hz
    levels = _spectrum(next(excerpt.read()))
    others = [each for each in BANDWIDTHS_HZ if each != own and each <= 2 * rate_hz]
    # Once frames are found, the signal is where it should be, and as wide.
    for bandwidth_hz, swap in product([own] if decoding.found else [own, *others], (False, True)):
        width_hz = bandwidth_hz or decoding.rate_hz
        step_hz = width_hz / _SHIFT_STEPS
        steps = round(_centre(levels, _OCCUPIED * width_hz / rate_hz) * rate_hz / step_hz)
        nearby = () if decoding.found else (0, -2, 2) if bandwidth_hz == own else (0,)
        shifts = [(steps + n) * step_hz * (-1 if swap else 1) for n in nearby]
        for shift_hz in dict.fromkeys([choice.shift_hz, -choice.shift_hz * swap, *shifts]):
            faults = {}
            if bandwidth_hz and bandwidth_hz != own:
                fault = f"it is 802.11 in a {bandwidth_hz / 1e6:g} MHz channel"
                faults[fault] = f"with --waveform {_WAVEFORMS[bandwidth_hz]}"
            if swap:
                faults["I and Q are swapped"] = f"with{'out' * request.swap_iq} --swap-iq"
            if shift_hz != choice.shift_hz:
                fault = f"the signal lies at an offset of {shift_hz / 1e6:+g} MHz"
                faults[fault] = f"with --shift-hz {shift_hz / 1e6:g}e6"
            if faults:
                mended = choice._replace(shift_hz=shift_hz, bandwidth_hz=bandwidth_hz)
                if not own and bandwidth_hz:
                    mended = mended._replace(estimator=None)
                yield _sentence(faults), excerpt.swapped() if swap else excerpt, mended

    for fault, remedy, changed in _other_readings(request, decoding.recording):
        with suppress(InputError):
            recording = open_recording(replace(changed, salvage=True, notes=[]))
            yield (
                _sentence({fault: remedy}),
                _excerpt(decoding, recording, _SEARCHED_PIECES),
                choice,
            )

    for other_hz in _USUAL_RATES_HZ if own else [decoding.rate_hz * n for n in (1, 2, 4)]:
        if other_hz != rate_hz and not decoding.found:
            faults = {
                f"its rate is not {rate_hz / 1e6:g} MS/s": f"with --rate {other_hz / 1e6:g}e6"
            }
            yield _sentence(faults), replace(excerpt, rate_hz=other_hz), choice


def _other_readings(request: Request, recording: Recording) -> Iterator[tuple[str, str, Request]]:
    if name := raw.datatype(recording.format.removeprefix("SigMF ")):
        for other in *raw.DATATYPES.split(", "), "cu16_le", "ci32_le", "cf64_le":
            if other != name:
                changed = replace(request, format=other)
                yield f"its samples are not {name}", f"with --format {other}", changed
    elif recording.format in ("hex", "binary") and not request.columns:
        changed = replace(request, columns=columns.INTERLEAVED)
        yield "its words are I and Q in turn", f"with --columns {columns.INTERLEAVED}", changed


def _sentence(faults: dict[str, str]) -> str:
    return f"It seems that {', and '.join(faults)}: it decodes {' and '.join(faults.values())}."


def _excerpt(decoding: Decoding, recording: Recording, searched: int | None = None) -> Recording:
    """Long enough for a whole frame on either side of its loudest part."""
    wanted = 2 * decoding.longest_frame * (recording.rate_hz or 0) / decoding.rate_hz
    count = min(max(math.ceil(wanted / _PIECE) + 1, _FEWEST_PIECES), _MOST_PIECES)
    recent: deque[Chunk] = deque(maxlen=count // 2 + 1)
    kept: list[Chunk] = []
    loudest = -1.0
    for piece in islice(evened(recording.read(), _PIECE), searched):
        with np.errstate(invalid="ignore"):  # a wrong format makes NaN
            piece = piece.astype(float)
        piece[~(np.abs(piece) < 1e50)] = 0
        recent.append(piece)
        if len(kept) < count:
            kept.append(piece)
        if (power := as_complex(piece).var()) > 1.25 * loudest:
            loudest, kept = power, list(recent)
    if not kept:
        raise InputError("no samples")
    samples = np.concatenate(kept)
    return Recording(format="", read=lambda: iter([samples]), rate_hz=recording.rate_hz)


def _spectrum(samples: Chunk) -> Real:
    """In dB over its floor, in the FFT's order. Medians keep spurs out of it."""
    from scipy.ndimage import median_filter

    values = as_complex(samples - samples.mean(axis=0))
    segments = np.pad(values, (0, -len(values) % _BINS)).reshape(-1, _BINS) * np.hanning(_BINS)
    powers = median_filter(np.mean(np.abs(np.fft.fft(segments)) ** 2, axis=0), 15, mode="wrap")
    # More than 25 dB down, a signal's skirts would count as much as its band.
    floor = max(np.quantile(powers, 0.05), powers.max() * 10**-2.5, np.finfo(float).tiny)
    return 10 * np.log10(np.maximum(powers / floor, 1))


def _centre(levels: Real, width: float) -> float:
    """Of the strongest band that is so wide, both in cycles a sample."""
    from scipy.ndimage import uniform_filter1d

    sums = uniform_filter1d(levels, max(round(min(width, _OCCUPIED) * _BINS), 1), mode="wrap")
    return float(np.fft.fftfreq(_BINS)[sums.argmax()])
