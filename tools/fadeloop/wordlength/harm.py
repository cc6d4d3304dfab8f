"""What shorter formats do to a receiver, in a measure that is steady enough to steer by.

The difference of two BERs is not: most decisions that fewer bits change are as likely to be mended
as broken. Their number is steady, and it measures the noise of the formats.
"""

import math

import numpy as np

from fadeloop.arrays import Real
from fadeloop.wordlength.confirmation import FEWEST_ERRORS, Limits
from fadeloop.wordlength.measurements import Measurement, Refusal

_REFUSED = 1e6


def harm(measured: Measurement | Refusal, limits: Limits, *, surely: bool = False) -> Real:
    """What it adds to the BER, the NMSE and the symbols' noise, each as a part of its limit.

    In Rayleigh fading, noise of r times the power that is there already adds r to the errors, and
    changes 4 sqrt(r) / pi as many decisions as there are errors. A fault that is no small noise,
    such as a tracker that sticks, shows in the errors themselves. `surely` counts only that.
    """
    if isinstance(measured, Refusal):
        return np.full(3, _REFUSED)
    errors, changes = measured.reference.errors, max(measured.changes, 0.5)
    added = (measured.point.errors - errors - 3 * math.sqrt(changes)) / max(errors, 1)
    if errors >= FEWEST_ERRORS and not surely:
        added = max(added, (math.pi / 4 * changes / errors) ** 2)
    others = _excess(measured.nmse_loss_db or 0), _excess(measured.symbol_loss_db or 0)
    allowed = [_excess(limits.loss_db), *[_excess(limits.error_db)] * len(others)]
    return np.clip(np.divide([added, *others], allowed), 0, _REFUSED)


def _excess(ratio_db: float) -> float:
    return 10 ** (ratio_db / 10) - 1
