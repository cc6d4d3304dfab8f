"""How many independent fades a run has met, and warnings when they are too few to trust.

A block holds as many as there are independent Rayleigh gains whose mean power would vary as the
block's does: the reciprocal of the mean squared correlation between its resource elements.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import j0

from fadeloop.arrays import Real
from fadeloop.channels.profiles import PROFILES, Profile
from fadeloop.sim.findings import describe, place_of
from fadeloop.sim.points import Point
from fadeloop.systems.config import Scenario
from fadeloop.systems.registry import system_name

FEWEST_FADES = 100
"""With a flat fade a block, the interval needs about so many to cover 93 % of runs."""


def fades_per_block(scenario: Scenario) -> float | None:
    """None if the channel does not fade, or is the user's own."""
    settings: Any = scenario
    waveform, channel = settings.waveform, settings.channel
    if getattr(channel, "function", None):
        return None
    match system_name(scenario):
        case "pilot-grid" if channel.fades:
            delays, powers = channel.paths.delays(waveform.spacing_hz), channel.paths.fading_powers
            across = _across(delays * waveform.used, powers)
            frame = settings.frame
            doppler = (
                channel.doppler_hz * frame.samples / waveform.sample_rate_hz / waveform.symbols
            )
        case "pilot-comb" if channel.profile != "awgn":
            across = _across(*channel.paths(waveform.subcarriers, waveform.spacing_hz))
            doppler = channel.doppler_hz / waveform.spacing_hz
        case "basis-expansion":
            own = channel.delays_ns and Profile(channel.delays_ns, channel.powers_db)
            paths = own or PROFILES[channel.profile]
            across = _across(paths.delays(waveform.spacing_hz * waveform.subcarriers), paths.powers)
            doppler = channel.doppler
        case "per-carrier":
            scored = int(settings.pilots.is_data(waveform.symbols).sum())
            return waveform.subcarriers * _along(channel.doppler, scored)
        case "prefix-training":
            across, doppler = channel.taps, channel.doppler
        case "uplink":
            return min(waveform.users * channel.taps, waveform.subcarriers)
        case _:
            return None
    return across * _along(doppler, waveform.symbols)


def warnings(points: Sequence[Point]) -> Iterator[str]:
    few = [point for point in points if point.fades and point.fades < FEWEST_FADES]
    if few:
        bits = max(point.bits * FEWEST_FADES / (point.fades or 1) for point in few)
        step = 10 ** max(math.floor(math.log10(bits)) - 1, 0)
        places = "; ".join(dict.fromkeys(describe(point.varied) for point in few))
        yield (
            f"Warning: a point has as few as {min(point.fades or 0 for point in few):.0f} "
            f"independent fades{places and f' ({places})'}. With under {FEWEST_FADES}, the BER and "
            f"its interval may both be far off. Use --bits {math.ceil(bits / step) * step} or more."
        )
    if lucky := [point for point in points if point.ber_high < (point.ber_theory or 0)]:
        yield (
            "Warning: an interval lies wholly below the theory for a known channel, at "
            f"{'; '.join(dict.fromkeys(map(place_of, lucky)))}. These blocks were milder than "
            "the average; use more --bits."
        )


def _along(doppler: float, symbols: int) -> float:
    """In time, for a Doppler shift in cycles a symbol."""
    lags = np.arange(1 - symbols, symbols)
    return float(symbols**2 / np.sum((symbols - abs(lags)) * j0(2 * np.pi * doppler * lags) ** 2))


def _across(delays: Real, powers: Real) -> float:
    """In frequency, for delays in units of one over the bandwidth."""
    return float(1 / (powers @ np.sinc(np.subtract.outer(delays, delays)) ** 2 @ powers))
