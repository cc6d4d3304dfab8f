"""Where word lengths must hold: the scenario as it is, and around it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from fadeloop.estimators.synchronisation import MOST_TURNS_A_REPEAT
from fadeloop.systems.grid.config import GridScenario

_SLOWER, _FASTER = 5, 2
# The synchroniser's gain steps reach so far either way.
_LOUDER_DB, _WEAKER_DB = 6, 12
_LONGER = 16


class Condition(NamedTuple):
    name: str
    snr_db: float
    settings: tuple[tuple[str, Any], ...] = ()
    """Overrides of the scenario, which float is given too."""

    def __str__(self) -> str:
        return f"{self.name} at {self.snr_db:g} dB"


def as_given(snrs_db: Sequence[float]) -> list[Condition]:
    """The highest SNR comes first, since it is the likeliest to fail."""
    return [Condition("as given", float(snr_db)) for snr_db in sorted(set(snrs_db), reverse=True)]


def around(scenario: GridScenario, snr_db: float) -> list[Condition]:
    """Other levels and Doppler rates, and a long run."""
    return [
        weak(scenario, snr_db),
        *dopplers(scenario, snr_db),
        *long_run(scenario, snr_db),
        loud(scenario, snr_db),
    ]


def weak(scenario: GridScenario, snr_db: float) -> Condition:
    backoff_db = min(scenario.adc.backoff_db + _WEAKER_DB, 60)
    return Condition("weak signal", snr_db, (("adc.backoff_db", backoff_db),))


def loud(scenario: GridScenario, snr_db: float) -> Condition:
    """The carrier is off as well, so that every phasor is used."""
    settings = [("adc.backoff_db", max(scenario.adc.backoff_db - _LOUDER_DB, 0))]
    if scenario.receiver.synchronise and not scenario.channel.carrier_offset_hz:
        repeat_s = scenario.preamble.length / scenario.waveform.sample_rate_hz
        settings.append(("channel.carrier_offset_hz", round(MOST_TURNS_A_REPEAT / 2 / repeat_s, 3)))
    return Condition("loud signal", snr_db, tuple(settings))


def dopplers(scenario: GridScenario, snr_db: float) -> list[Condition]:
    given_hz, spacing_hz = scenario.channel.doppler_hz, scenario.waveform.spacing_hz
    rates_hz = {
        "slow fading": given_hz / _SLOWER,
        "fast fading": min(given_hz * _FASTER or spacing_hz / 100, spacing_hz / 2),
    }
    return [
        Condition(name, snr_db, (("channel.doppler_hz", rate_hz),))
        for name, rate_hz in rates_hz.items()
        if scenario.channel.fades and rate_hz != given_hz
    ]


def long_run(scenario: GridScenario, snr_db: float) -> list[Condition]:
    """Trackers restart with each frame, so only a long frame lets their errors build up."""
    waveform = scenario.waveform
    symbols = min(_LONGER * waveform.symbols, waveform.most_symbols)
    longer = Condition("long frames", snr_db, (("waveform.symbols", symbols),))
    return [longer] if symbols > waveform.symbols else []
