"""The conditions around a scenario's own, in which its word lengths must hold as well."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from fadeloop.systems.config import Scenario

WEAK, LOUD, SLOW, FAST, LONG = (
    *("weak signal", "loud signal"),
    *("slow fading", "fast fading", "long frames"),
)
SLOWER, FASTER = 5, 2
# The synchroniser's gain steps reach so far either way.
_LOUDER_DB, _WEAKER_DB = 6, 12
_LONGER = 16, 8, 4, 2

Change = Mapping[str, Any] | str
"""Overrides of the scenario, or why the condition does not apply to it."""


class Condition(NamedTuple):
    """Where word lengths must hold."""

    name: str
    snr_db: float
    settings: tuple[tuple[str, Any], ...] = ()
    """Overrides of the scenario, which float is given too."""

    def __str__(self) -> str:
        return f"{self.name} at {self.snr_db:g} dB"


def levels(backoff_db: float) -> dict[str, Change]:
    """A weak and a loud signal at the ADC."""
    return {
        WEAK: {"adc.backoff_db": min(backoff_db + _WEAKER_DB, 60)},
        LOUD: {"adc.backoff_db": max(backoff_db - _LOUDER_DB, 0)},
    }


def fading(key: str, rate: float, fastest: float) -> dict[str, Change]:
    """Slow and fast fading. A channel that stands still gets a fiftieth of the fastest rate."""
    slow, fast = rate / SLOWER, min(rate * FASTER or fastest / 50, fastest)
    return {
        SLOW: {key: slow} if rate else f"{key} is 0 already",
        FAST: {key: fast} if fast > rate else f"{key} is at its limit already",
    }


def long_frames(scenario: Scenario) -> Change:
    """Trackers restart with each frame, so only a long frame lets their errors build up."""
    waveform = dict(scenario)["waveform"]
    for factor in _LONGER:
        symbols = factor * waveform.symbols
        try:
            type(waveform).model_validate(dict(waveform) | {"symbols": symbols})
        except ValueError:
            continue
        return {"waveform.symbols": symbols}
    return "waveform.symbols is over half of its limit already"
