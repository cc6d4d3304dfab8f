"""Judging a design against float, on blocks that the search never steered by."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from fadeloop.systems.conditions import Condition
from fadeloop.systems.quantisation import Variant
from fadeloop.systems.statistics import FEWEST_BLOCKS, FEWEST_BLOCKS_TO_STOP
from fadeloop.wordlength.measurements import Measurement, Refusal
from fadeloop.wordlength.rig import Rig, Sample

Verdict = Literal["holds", "likely", "too few errors", "fails"]

FEWEST_ERRORS = 100
"""A ratio of BERs with fewer says nothing."""
_BITS_AT_A_TENTH_DB, _BITS_RANGE = 24e6, (4e6, 64e6)
"""How far a check may go on. A tighter limit takes more bits to tell."""
_FINEST = 0.1
"""Nor does it go on once its interval reaches only this part of the limit to either side."""
_NMSE_EFFORT = 0.25
"""The part of that way which it goes for an NMSE whose interval spans the limit."""


class Limits(NamedTuple):
    loss_db: float
    """Of the BER over float's."""
    error_db: float
    """Of the NMSE over float's, and of the noise on the equalised symbols."""


class Standard(NamedTuple):
    """How a check ends whose interval has not come to lie on one side of the limit."""

    likely: float
    """It passes with a loss within this part of the limit,"""
    effort: float
    """once it has gone this part of the way that a check may go."""
    guarded: float
    """The part of `Limits.error_db` that is allowed."""


STRICT = Standard(likely=0.8, effort=1, guarded=0.9)
"""For the design that is returned. The rest of each limit is margin for other seeds."""
LENIENT = Standard(likely=1, effort=0.25, guarded=1)
"""A baseline gets the benefit of the doubt, so that a saving is not overstated."""
SURE = Standard(likely=-math.inf, effort=1, guarded=1)


class Check(NamedTuple):
    sample: Sample
    measurement: Measurement | Refusal
    verdict: Verdict
    reason: str = ""
    """Why it fails."""

    def __str__(self) -> str:
        return f"{self.sample.condition}, {self.reason or self.verdict}"


def confirm(
    rig: Rig,
    variant: Variant,
    conditions: Sequence[Condition],
    seed: int,
    limits: Limits,
    standard: Standard,
) -> list[Check]:
    """A check for each condition, up to the first that fails. Each adds blocks until it knows."""
    checks = []
    most_bits = float(np.clip(_BITS_AT_A_TENTH_DB * 0.1 / limits.loss_db, *_BITS_RANGE))
    for condition in conditions:
        blocks = max(FEWEST_BLOCKS, rig.blocks(condition, frames=FEWEST_BLOCKS_TO_STOP))
        most = max(rig.blocks(condition, bits=most_bits), 3 * blocks)
        while True:
            sample = Sample(condition, seed, range(blocks))
            measurement = rig.measure(sample, variant)
            if judged := judge(measurement, blocks / most, limits, standard):
                break
            blocks = min(blocks * 3 // 2, most)
        checks.append(Check(sample, measurement, *judged))
        if checks[-1].verdict == "fails":
            break
    return checks


def judge(
    measured: Measurement | Refusal, progress: float, limits: Limits, standard: Standard
) -> tuple[Verdict, str] | None:
    """The verdict, and why it fails. None asks for more blocks, until `progress` is 1."""
    if isinstance(measured, Refusal):
        return "fails", measured.reason
    loss, errors, floats = measured.loss, measured.point.errors, measured.reference.errors
    limit_db, reason = limits.loss_db, f"fixed makes {errors:,} errors where float makes {floats:,}"
    if loss:
        reason = f"the loss is {loss.loss_db:.3g} dB ({loss.low_db:.3g} to {loss.high_db:.3g})"
    if loss and loss.low_db > limit_db:
        return "fails", reason
    # One frame in which the two receivers place their delay windows apart can sway the NMSE.
    doubt_db = measured.nmse_margin_db if progress < _NMSE_EFFORT else 0
    if broken := broken_guard(measured, standard.guarded * limits.error_db, doubt_db):
        return "fails", broken
    nmse_db = measured.nmse_loss_db or 0
    if nmse_db > min(standard.guarded * limits.error_db, limits.error_db - doubt_db):
        return None
    if floats < FEWEST_ERRORS:
        if floats > FEWEST_ERRORS * progress:
            return None
        exceeds = _surely_more(errors, floats * 10 ** (limit_db / 10))
        return ("fails", reason) if exceeds else ("too few errors", "")
    if loss is None or loss.high_db <= limit_db:  # with no loss, fixed made no error at all
        return "holds", ""
    progress = max(progress, (_FINEST * limit_db / (loss.high_db - loss.loss_db)) ** 2)
    if progress >= standard.effort and loss.loss_db <= standard.likely * limit_db:
        return "likely", ""
    return ("fails", reason) if progress >= 1 else None


def broken_guard(measured: Measurement, limit_db: float, doubt_db: float = 0) -> str | None:
    """What is wrong with the receiver's outputs other than its bits, if anything is."""
    if (worse_db := measured.nmse_loss_db or 0) > limit_db + doubt_db:
        return f"the NMSE is {worse_db:.3g} dB above float's"
    if (worse_db := measured.symbol_loss_db or 0) > limit_db:
        return f"the equalised symbols are {worse_db:.3g} dB noisier than float's"
    own, floats = (x.lost_frames + x.false_frames for x in (measured.point, measured.reference))
    if _surely_more(own, floats):
        return f"{own:,} frames are lost or false, against float's {floats:,}"
    return None


def _surely_more(count: int, allowed: float) -> bool:
    return count > allowed + 3 * math.sqrt(allowed + 1)
