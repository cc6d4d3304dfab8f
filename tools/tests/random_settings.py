"""Look for cliffs: `fixed` parting from `float`, or a BER that rises with the SNR.

`python -m tools.tests.random_settings 300` tries every estimator of every system with its default
settings, and then 300 random scenarios. The exit status is 1 if a cliff comes with no warning.

Only a warning about the settings counts, since it tells the user the cause. The warnings that a run
draws from its own results would excuse every cliff. The word lengths are always the default ones.
"""

import json
import shlex
import sys
from functools import cache
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from fadeloop.errors import InfeasibleGammaError, InputError
from fadeloop.scenario import load_scenario
from fadeloop.sim.backends import Pair, receiver
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of

SNRS_DB = 5, 20, 35, 50, 80
FAR_DB, FAR_CODED_DB = 1, 3
"""A cliff is a ratio of BERs above this. A code's curve is so steep that 3 dB is little SNR."""
FEWEST_ERRORS = 10
"""Beyond those that the ratio allows."""
FIRST_LOOK, SECOND_LOOK = range(4), range(4, 36)
"""What the first blocks suggest, the others must show with this confidence."""
CONFIDENCE = 0.975

MODULATIONS = {"waveform.modulation": ["qpsk", "16qam", "64qam"]}
RADIOS = {
    "channel.carrier_offset_hz": [-300, 100],
    "channel.phase_noise_deg": [1, 3],
    "channel.iq_gain_db": [0.2],
    "channel.amplifier_backoff_db": [9],
    "adc.bits": [8, 10, 14, 16],
    "adc.backoff_db": [12, 24, 30],
}
TRACKERS = {
    "estimator.order": [1, 3, 4],
    "estimator.step": [0.3, 1.2],
    "estimator.forgetting": [0.3, 0.6],
    "estimator.bias": [1e-5, 1e-2],
    "estimator.gamma": [3, 100, 1e4],
    "estimator.parameter_forgetting": [0.9, 0.995, 1],
    "estimator.driving_forgetting": [0.8, 0.99],
    "estimator.initial_pole": [0, 0.8, 0.99],
}
GRID = {
    **MODULATIONS,
    **RADIOS,
    **TRACKERS,
    "waveform.subcarriers": [32, 128, 256],
    "waveform.spacing_hz": [7.5e3, 30e3],
    "waveform.overlap": [2, 3],
    "pilots.every_subcarriers": [2, 3, 6],
    "pilots.every_symbols": [1, 3, 4],
    "channel.profile": ["awgn", "flat", "epa", "etu", "tdl-a", "tdl-d"],
    "channel.doppler_hz": [0, 10, 100, 600, 900],
    "channel.carrier_offset_hz": [-2000, 500],
    "channel.clock_offset_ppm": [-50, 20],
    "adc.dc_offset": [0.02],
    "receiver.synchronise": [False],
    "estimator.smooth": [False],
    "estimator.axis": ["frequency"],
    "estimator.interpolation": ["linear", "spline", "low-pass"],
}
CODED = GRID | {
    "waveform.kind": ["ofdm"],
    "coding.rate": ["2/3", "3/4"],
    "coding.packet_periods": [2, 4, 16],
}
SMALL_GRID = {"waveform.subcarriers": 64, "waveform.symbols": 64}
SCENARIOS = {
    "fbmc-eva": (SMALL_GRID, GRID),
    "ofdm-eva": (SMALL_GRID, GRID),
    "fbmc-coded": (SMALL_GRID, CODED),
    "fbmc-comb": (
        {"waveform.subcarriers": 256, "waveform.symbols": 12},
        {
            **MODULATIONS,
            **TRACKERS,
            "waveform.model": ["real"],
            "waveform.subcarriers": [64, 512],
            "pilots.pattern": ["block", "rectangular"],
            "pilots.every_subcarriers": [3, 4, 8],
            "pilots.every_symbols": [2, 3, 6],
            "pilots.preamble": ["iam-r", "pop"],
            "channel.profile": ["awgn", "flat", "eva"],
            "channel.rate": [0.005, 0.05],
            "channel.doppler_hz": [0, 50, 800],
            "estimator.smooth": [True],
            "estimator.interpolation": ["linear", "spline"],
        },
    ),
    "ofdm-jakes": (
        {"waveform.subcarriers": 16},
        {
            **MODULATIONS,
            **TRACKERS,
            "pilots.training_symbols": [16, 64],
            "pilots.every_symbols": [8, 20],
            "channel.doppler": [0, 0.005, 0.03, 0.15],
            "channel.fading": ["dent", "ar"],
            "channel.impulse_probability": [0.01],
            "estimator.feedback": ["decisions"],
            "estimator.noise_error_db": [-6, 6],
        },
    ),
    "ofdm-fast": (
        {
            "waveform.subcarriers": 32,
            "waveform.prefix": 8,
            "waveform.symbols": 10,
            "channel.delays_ns": [0, 3000],
            "channel.powers_db": [0, -3],
            "estimator.iterations": 4,
        },
        {
            **MODULATIONS,
            **RADIOS,
            "pilots.every_subcarriers": [2, 8],
            "pilots.leading_symbols": [0, 1],
            "channel.delays_ns": [[0, 500], [0, 9000]],
            "channel.powers_db": [[0, 0], [0, -15]],
            "channel.doppler": [0, 0.02, 0.1, 0.5],
            "estimator.terms": [1, 2, 4],
            "estimator.order": [1, 3],
            "estimator.iterations": [1, 2],
            "estimator.pilot_rows": [False],
            "estimator.mode": ["data-aided"],
            "knowledge.extra_paths": [-1, 1],
            "knowledge.delay_error_samples": [0.02],
            "knowledge.doppler_error": [-0.3, 0.5],
            "knowledge.power_error": [-0.5, 1],
        },
    ),
    "ofdm-prefix": (
        {"waveform.subcarriers": 32, "waveform.prefix": 8, "waveform.symbols": 50},
        {
            **MODULATIONS,
            **RADIOS,
            "waveform.prefix": [4, 16],
            "pilots.leading_symbols": [4],
            "pilots.every_symbols": [0, 4],
            "channel.taps": [1, 2, 3],
            "channel.doppler": [0, 0.002, 0.03],
            "estimator.mode": ["training"],
            "estimator.redetect": [False],
            "estimator.order": [1, 3],
            "estimator.bias": [1e-7, 1e-3],
            "estimator.kalman_variances": ["estimated"],
            "estimator.parameter_forgetting": [0.95, 1],
            "estimator.driving_forgetting": [0.7, 1],
            "estimator.initial_pole": [0, 0.99],
        },
    ),
    "ofdma-uplink": (
        {"waveform.subcarriers": 128, "waveform.symbols": 8},
        {
            **MODULATIONS,
            **RADIOS,
            "waveform.subcarriers": [64, 256],
            "waveform.users": [1, 2, 8],
            "channel.taps": [1, 4],
            "channel.offsets": ["normal"],
            "channel.offset_spread": [0, 0.05, 0.3],
            "estimator.start": ["coarse"],
            "estimator.iterations": [1, 3],
            "estimator.gamma": [30, 1e6],
            "estimator.weight": [0.1, 10],
            "estimator.initial_var": [0.05],
            "estimator.carry_variance": [False],
            "estimator.noise_error_db": [-6, 6],
        },
    ),
}
"""For each: the settings that make it small, and the other values that a setting may be given."""
CHANCE_OF_A_CHANGE = 0.3


class Case(NamedTuple):
    scenario: str
    estimator: str
    settings: dict

    @property
    def link(self):
        return link_of(load_scenario(self.scenario, self.settings | {"run.snr_db": SNRS_DB}))

    def __str__(self):
        options = (f"--set={key}={json.dumps(value)}" for key, value in self.settings.items())
        return shlex.join([self.scenario, f"--estimator={self.estimator}", *options])


class Place(NamedTuple):
    backend: str
    snr_db: float


def default_cases():
    for scenario, (small, _) in SCENARIOS.items():
        for estimator in Case(scenario, "", small).link.estimators("float"):
            yield Case(scenario, estimator, small)


def random_case(seed):
    """The scenarios take turns. Settings that do not go together are drawn again."""
    rng, scenario = np.random.default_rng(seed), list(SCENARIOS)[seed % len(SCENARIOS)]
    small, choices = SCENARIOS[scenario]
    while True:
        changed = {
            key: values[rng.integers(len(values))]
            for key, values in choices.items()
            if key in MODULATIONS or rng.random() < CHANCE_OF_A_CHANGE
        }
        try:
            link = Case(scenario, "", small | changed).link
        except InputError:
            continue
        names = link.estimators("fixed") or link.estimators("float")
        return Case(scenario, names[rng.integers(len(names))], small | changed)


def cliffs(case):
    """A sentence on each. All SNRs and back ends meet the same bits, fading and shape of noise."""
    link = case.link
    backends = [each for each in ("float", "fixed") if case.estimator in link.estimators(each)]
    receiver_in = cache(lambda backend: receiver(link, Pair(case.estimator, backend), None))
    trial_at = cache(lambda snr_db, block: link.transmit(snr_db, trial_rng(1, 0, block)))
    allowed = 10 ** ((FAR_CODED_DB if getattr(link, "packets", None) else FAR_DB) / 10)

    @cache
    def errors(place, block):
        trial = trial_at(place.snr_db, block)
        return np.sum(receiver_in(place.backend)(trial).bits != trial.bits)

    def counts(place, blocks):
        return np.array([errors(place, block) for block in blocks])

    for worse, better in _comparisons(backends):
        try:
            if np.sum(counts(worse, FIRST_LOOK) - allowed * counts(better, FIRST_LOOK)) < 1:
                continue
            more, fewer = counts(worse, SECOND_LOOK), counts(better, SECOND_LOOK)
        except (InfeasibleGammaError, InputError):  # a run gives the cause in place of a figure
            continue
        if _is_sure(more - allowed * fewer):
            yield (
                f"{worse.backend} makes {more.sum()} errors at {worse.snr_db} dB, and "
                f"{better.backend} {fewer.sum()} at {better.snr_db} dB"
            )


def _comparisons(backends):
    """Pairs of places, of which the first should not be far worse than the second."""
    for backend in backends:
        for low, high in combinations(SNRS_DB, 2):
            yield Place(backend, high), Place(backend, low)
    for one, other in permutations(backends, 2):
        for snr_db in SNRS_DB:
            yield Place(one, snr_db), Place(other, snr_db)


def _is_sure(excess):
    """Student's test, on each block's errors beyond those allowed."""
    margin = stdtrit(len(excess) - 1, CONFIDENCE) * excess.std(ddof=1) / len(excess) ** 0.5
    return excess.sum() >= FEWEST_ERRORS and excess.mean() > margin


def silent_cliff(case):
    """The first, if there is one and the settings draw no warning."""
    return None if case.link.warnings(case.estimator) else next(cliffs(case), None)


def main(count):
    cases = [*default_cases(), *map(random_case, range(count))]
    warned = sum(bool(case.link.warnings(case.estimator)) for case in cases)
    failed = 0
    for case in cases:
        if found := silent_cliff(case):
            failed += 1
            print(f"fadeloop run {case}\n    {found}", flush=True)
    print(f"Of {len(cases)} cases, {warned} have a warning and {failed} a cliff without one.")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))
