"""Judging a design by its bit errors against float's, on blocks that the search never saw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fadeloop.systems.quantisation import Condition, Variant
from fadeloop.systems.statistics import FEWEST_BLOCKS
from fadeloop.wordlength.measurements import Measurement
from fadeloop.wordlength.rig import Rig, Sample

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
    measurement: Measurement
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
        measurement = Measurement(condition.snr_db)
        blocks = max(FEWEST_BLOCKS, rig.blocks(condition, _FIRST_FRAMES * rig.bits_per_block()))
        most = max(rig.blocks(condition, most_bits), 3 * blocks)
        verdict = None
        while verdict is None:
            sample = Sample(condition, seed, tuple(range(len(measurement.errors), blocks)))
            measurement.extend(rig.run([(sample, [variant])])[0][0])
            verdict = judge(measurement, most, limit_db, likely_db)
            blocks = min(blocks * 3 // 2, most)
        bits = len(measurement.errors) * rig.bits_per_block(condition)
        checks.append(Check(condition, seed, bits, measurement, verdict))
        if verdict == "fails":
            break
    return checks


def judge(
    measurement: Measurement, most_blocks: int, limit_db: float, likely_db: float
) -> Verdict | None:
    """None asks for more blocks."""
    loss, errors, floats = measurement.loss, sum(measurement.errors), sum(measurement.float_errors)
    if measurement.refusal or (loss and loss.low_db > limit_db):
        return "fails"
    share = len(measurement.errors) / most_blocks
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
