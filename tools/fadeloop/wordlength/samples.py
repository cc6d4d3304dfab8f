"""The conditions that a search confirms, and the blocks of each that it steers by."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fadeloop.errors import InputError
from fadeloop.systems.conditions import FAST, LONG, LOUD, SLOW, Condition
from fadeloop.systems.quantisation import Quantisation, Variant
from fadeloop.wordlength.confirmation import FEWEST_ERRORS
from fadeloop.wordlength.measurements import Refusal
from fadeloop.wordlength.rig import Rig, Sample

FEWEST_FRAMES = 2
_ERRORS_AT_A_TENTH_DB, _MOST_STEERING_BITS = 600, 2e6


class Samples(NamedTuple):
    steering: list[Sample]
    """The first is as given, at the highest SNR that has errors to count."""
    judged: list[Condition]
    watched: list[Sample]
    """Noise and level make the largest values, and their absence the smallest."""
    skipped: dict[str, str]
    """The conditions that do not apply, and why."""


def choose(
    rig: Rig, quantisation: Quantisation, longest: Variant, limit_db: float, trial_seed: int
) -> Samples:
    """Errors are counted on `trial_seed`, whose blocks the confirmation will need anyway."""
    seed, snrs_db = rig.scenario.run.seed, sorted(set(rig.scenario.run.snr_db), reverse=True)
    given = [Condition("as given", float(snr_db)) for snr_db in snrs_db]

    def sample(condition: Condition) -> Sample | None:
        blocks = _blocks_with_errors(rig, condition, longest, limit_db, trial_seed)
        return Sample(condition, seed, blocks) if blocks else None

    top = next(filter(None, map(sample, given)), None)
    if top is None:
        raise InputError(
            f"at {snrs_db[-1]:g} dB there are too few errors to measure a loss; "
            "give --snr a lower value too"
        )
    steering, around, skipped = [top], list[Condition](), {}
    unused = rig.scenario.unused_settings()
    for name, change in quantisation.conditions.items():
        if isinstance(change, str):
            skipped[name] = change
            continue
        if (key := next(iter(change))) in unused:
            skipped[name] = f"{key} has no effect {unused[key]}"
            continue
        condition = Condition(name, top.condition.snr_db, tuple(change.items()))
        try:
            steering.append(sample(condition) or _few(rig, condition, seed))
        except InputError as error:
            skipped[name] = f"the receiver cannot run there: {error}"
        else:
            around.append(condition)
    # The NMSE is hardest to keep at the highest SNR, even if that has no errors.
    ends = [each for each in dict.fromkeys([given[0], given[-1]]) if each != top.condition]
    steering += [sample(each) or _few(rig, each, seed) for each in ends]
    blocks = range(quantisation.watched_frames)
    watched = [Sample(each, seed, blocks) for each in _extremes(given, around)]
    return Samples(steering, [given[0], *around, *given[1:]], watched, skipped)


def _few(rig: Rig, condition: Condition, seed: int) -> Sample:
    return Sample(condition, seed, range(rig.blocks(condition, frames=FEWEST_FRAMES)))


def _extremes(given: Sequence[Condition], around: Sequence[Condition]) -> list[Condition]:
    high_db, low_db = given[0].snr_db, given[-1].snr_db
    moved = [each._replace(snr_db=low_db if each.name == LOUD else high_db) for each in around]
    # Slow and fast fading lie on either side of the scenario's own.
    own = given[-1:] if {SLOW, FAST} <= {each.name for each in around} else [given[0], given[-1]]
    return list(dict.fromkeys([*own, *(each for each in moved if each.name != LONG)]))


def _blocks_with_errors(
    rig: Rig, condition: Condition, longest: Variant, limit_db: float, seed: int
) -> range | None:
    """Enough to steer by, unless errors are too rare."""
    wanted = max(_ERRORS_AT_A_TENTH_DB * math.sqrt(0.1 / limit_db), FEWEST_ERRORS)
    blocks = rig.blocks(condition, frames=FEWEST_FRAMES)
    most = max(rig.blocks(condition, bits=_MOST_STEERING_BITS), blocks)
    while True:
        measured = rig.measure(Sample(condition, seed, range(blocks)), longest)
        if isinstance(measured, Refusal):
            raise InputError(f"{condition}: {measured.reason}")
        if measured.point.errors >= wanted or blocks == most:
            return range(blocks) if measured.point.errors >= FEWEST_ERRORS else None
        blocks = min(blocks + (blocks + 1) // 2, most)
