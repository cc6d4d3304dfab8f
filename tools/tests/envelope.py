"""The receiver's envelope. Run this file to print the table of docs/figures.md."""

import math
from typing import NamedTuple

import numpy as np

from fadeloop.scenario import load_scenario
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of, modem_of

SNRS_DB, KINDS = (10, 20, 30), ("fbmc", "ofdm")
MOST_BEHIND_LS_DB = 0.3
"""On any channel."""
_BITS, _BITS_WITHOUT_TARGETS, _FEWEST_ERRORS = 2_500_000, 1_000_000, 100
_ON_EVA, _NAMED, _ANY = (0.35, 0.5, 0.9), (0.6, 0.9, 1.5), (0.7, 1.2, 2.0)
_RADIO = "clock_offset_ppm", "phase_noise_deg", "iq_gain_db", "iq_phase_deg"


class Row(NamedTuple):
    channels: list[dict]
    """Of several, the table has the worst."""
    targets: tuple[float, ...] | None
    symbols: int = 192
    ideal_radio: bool = False
    """`perfect` is spared the radio's faults, so that their whole cost shows."""


def random_profile(seed):
    """In turn scattered, rising, in clusters and decaying, within 6 us and 300 Hz."""
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 13)
    delays, powers = rng.random(count), rng.uniform(-20, 0, count)
    if seed % 4 == 2:
        delays = rng.choice(delays[:3], count) + rng.exponential(0.03, count)
    delays = np.sort(delays - delays.min()) / np.ptp(delays)
    if seed % 2:
        powers = powers / 3 + (20 if seed % 4 == 1 else -20) * delays
    return {
        "delays_ns": (delays * rng.uniform(3000, 6000)).round().tolist(),
        "powers_db": powers.round(1).tolist(),
        "doppler_hz": round(rng.uniform(10, 300)),
    }


def _named(profile, **more):
    return [{"profile": profile, "doppler_hz": 300} | more]


def _two(delay_ns, later_db):
    return [{"delays_ns": [0, delay_ns], "powers_db": [0, later_db], "doppler_hz": 300}]


def falling(span_ns):
    """Sixteen evenly spaced paths, whose power falls by 20 dB."""
    delays, powers = np.linspace([0, 0], [span_ns, -20], 16).T.round(1).tolist()
    return [{"delays_ns": delays, "powers_db": powers, "doppler_hz": 300}]


def _drifting(profile):
    return [{"profile": profile, "clock_offset_ppm": ppm} for ppm in (50, -50)]


ROWS = {
    "EVA, 250 Hz": Row([{}], _ON_EVA),
    "flat": Row(_named("flat"), _NAMED),
    "EPA": Row(_named("epa"), _NAMED),
    "Vehicular A": Row(_named("vehicular-a"), _NAMED),
    "Pedestrian B, 10 Hz": Row(_named("pedestrian-b", doppler_hz=10), _NAMED),
    "ETU": Row(_named("etu"), _NAMED),
    "TU6": Row(_named("tu6"), _NAMED),
    "TDL-A, 620 ns": Row(_named("tdl-a", delay_spread_ns=620), _NAMED),
    "TDL-B, 1250 ns": Row(_named("tdl-b", delay_spread_ns=1250), _NAMED),
    "TDL-C, 690 ns": Row(_named("tdl-c", delay_spread_ns=690), _NAMED),
    "TDL-D, 100 ns": Row(_named("tdl-d"), _NAMED),
    "TDL-D, 475 ns": Row(_named("tdl-d", delay_spread_ns=475), _NAMED),
    "TDL-E, 290 ns": Row(_named("tdl-e", delay_spread_ns=290), _NAMED),
    "an echo at 2 us, 6 dB stronger": Row(_two(2000, 6), _ANY),
    "an equal echo at 6 us": Row(_two(6000, 0), _ANY),
    "worst of 20 random profiles": Row([random_profile(2001 + n) for n in range(20)], _ANY),
    "EVA, ±50 ppm": Row(_drifting("eva"), _NAMED, 1536),
    "ETU, ±50 ppm": Row(_drifting("etu"), _NAMED, 1536),
    "EVA, ±50 ppm †": Row(_drifting("eva"), _NAMED, 1536, True),
    "ETU, ±50 ppm †": Row(_drifting("etu"), _NAMED, 1536, True),
    "EVA, 900 Hz": Row([{"doppler_hz": 900}], (0.5, 1.2, 1.8)),
    "EVA, 1800 Hz": Row([{"doppler_hz": 1800}], None),
    "an echo at 7 us, 10 dB weaker": Row(_two(7000, -10), None),
    "an equal echo at 8 us": Row(_two(8000, 0), None),
    "an echo at 10 us, 20 dB weaker": Row(_two(10_000, -20), None),
    "an equal echo at 12 us": Row(_two(12_000, 0), None),
    "paths over 8 us": Row(falling(8000), None),
    "paths over 12 us": Row(falling(12_000), None),
    "1° of phase noise †": Row([{"phase_noise_deg": 1}], None, 192, True),
    "4° of phase noise †": Row([{"phase_noise_deg": 4}], None, 192, True),
    "IQ off by 0.1 dB, 1° †": Row([{"iq_gain_db": 0.1, "iq_phase_deg": 1}], None, 192, True),
    "IQ off by 0.5 dB, 3° †": Row([{"iq_gain_db": 0.5, "iq_phase_deg": 3}], None, 192, True),
}


def channels_of(row, kind):
    """The waveforms share out a long list; each gets every sort of profile."""
    if len(row.channels) <= 4:
        return row.channels
    return [each for n, each in enumerate(row.channels) if KINDS[(n + n // 4) % 2] == kind]


def gaps_db(row, channel, kind):
    """(SNRs, 2): of the worse subspace estimator, and of `ls`. NaN where errors are too few."""

    def link(settings):
        waveform = {"kind": kind, "symbols": row.symbols}
        return link_of(load_scenario("fbmc-eva", {"channel": settings, "waveform": waveform}))

    own = link(channel)
    ideal = link({key: value for key, value in channel.items() if key not in _RADIO})
    modems = [modem_of(own, name) for name in ("subspace-kalman", "subspace-hinf", "ls")]
    frames = math.ceil((_BITS if row.targets else _BITS_WITHOUT_TARGETS) / own.bits_per_block)
    errors = np.zeros((len(SNRS_DB), 4))
    for counts, snr_db in zip(errors, SNRS_DB, strict=True):
        for index in range(frames):
            trial = known = own.transmit(snr_db, trial_rng(1, snr_db, index))
            if row.ideal_radio:
                known = ideal.transmit(snr_db, trial_rng(1, snr_db, index))
            receptions = ((ideal if row.ideal_radio else own).receive(known, "perfect"),)
            receptions += tuple(modem(trial) for modem in modems)
            counts += [np.count_nonzero(each.bits != trial.bits) for each in receptions]
    errors[errors[:, 0] < _FEWEST_ERRORS] = np.nan
    return 10 * np.log10(
        np.column_stack([errors[:, 1:3].max(axis=1), errors[:, 3]]) / errors[:, :1]
    )


def cell(gaps, targets=None):
    """A figure above its target is in bold."""
    texts = ["-" if math.isnan(gap) else f"{gap:.2f}" for gap in gaps]
    misses = np.round(gaps, 2) > (targets or math.inf)
    return ", ".join(f"**{t}**" if miss else t for t, miss in zip(texts, misses, strict=True))


def line(name):
    row = ROWS[name]
    fbmc, ofdm = ([gaps_db(row, each, kind) for each in channels_of(row, kind)] for kind in KINDS)
    cells = [cell(np.max(each, axis=0)[:, 0], row.targets) for each in (fbmc, ofdm)]
    cells.append(cell(np.max(fbmc, axis=0)[:, 1]))
    return f"| {' | '.join([name, *cells])} |"


if __name__ == "__main__":
    for name in ROWS:
        print(line(name), flush=True)
