"""Judging a design by its bit errors against float's, on blocks that the search never saw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fadeloop.link.statistics import FEWEST_BLOCKS
from fadeloop.studies.quantisation.conditions import Condition
from fadeloop.studies.quantisation.rig import Rig, Sample
from fadeloop.studies.quantisation.trials import Trial, Variant

Verdict = Literal["holds", "likely", "too few errors", "fails"]

FEWEST_ERRORS = 100
"""A ratio of BERs with fewer says nothing."""
_FIRST_FRAMES = 16
_BITS_AT_A_TENTH_DB, _BITS_RANGE = 24e6, (4e6, 64e6)
"""How far a check may go on. A tighter limit takes more bits to tell."""


@dataclass(frozen=True)
class Check:
    condition: Condition
    seed: int
    bits: int
    trial: Trial
    verdict: Verdict


def confirm(
    rig: Rig,
    variant: Variant,
    conditions: Sequence[Condition],
    seed: int,
    limit_db: float,
    likely_db: float,
) -> list[Check]:
    """A check for each condition, up to the first that fails.

    Blocks are added until the loss's interval lies on one side of the limit. If it has not when
    they run out, the loss itself must be at most `likely_db`.
    """
    checks, most_bits = [], float(np.clip(_BITS_AT_A_TENTH_DB * 0.1 / limit_db, *_BITS_RANGE))
    for condition in conditions:
        trial = Trial(condition.snr_db)
        blocks = max(FEWEST_BLOCKS, rig.blocks(condition, _FIRST_FRAMES * rig.scenario.frame.bits))
        most = max(rig.blocks(condition, most_bits), 3 * blocks)
        verdict = None
        while verdict is None:
            sample = Sample(condition, seed, tuple(range(len(trial.errors), blocks)))
            trial.extend(rig.run([(sample, [variant])])[0][0])
            verdict = judge(trial, most, limit_db, likely_db)
            blocks = min(blocks * 3 // 2, most)
        bits = len(trial.errors) * rig.under(condition).frame.bits
        checks.append(Check(condition, seed, bits, trial, verdict))
        if verdict == "fails":
            break
    return checks


def judge(trial: Trial, most_blocks: int, limit_db: float, likely_db: float) -> Verdict | None:
    """None asks for more blocks."""
    loss, errors, floats = trial.loss, sum(trial.errors), sum(trial.float_errors)
    if trial.refusal or (loss and loss.low_db > limit_db):
        return "fails"
    share = len(trial.errors) / most_blocks
    if floats < FEWEST_ERRORS:
        if floats > FEWEST_ERRORS * share:
            return None
        allowed = floats * 10 ** (limit_db / 10)
        return "fails" if errors > allowed + 3 * (allowed + 1) ** 0.5 else "too few errors"
    if loss is None or loss.high_db <= limit_db:  # with no loss, fixed made no error at all
        return "holds"
    if share < 1:
        return None
    return "likely" if loss.db <= likely_db else "fails"
