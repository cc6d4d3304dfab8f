"""The samples that go before a block, so that the core meets it as the golden model does.

The model starts each block from reset, but the core has heard whatever came before.
"""

import math

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.systems.grid.link import GridLink


def guard(link: GridLink, *, outlasts_a_frame: bool = False) -> Integers:
    """(samples, 2) codes that leave the synchroniser in one state, from any state.

    A running mean's total moves by the input less the mean, and so stops anywhere within the one
    code at which they agree. Coming from below it stops at that code's lowest total. So -1 until
    the DC estimate is -1, and then zeros, leave it at exactly zero, as after a reset. The level
    meter cannot come from below. It is first lifted, and so always stops at its highest total that
    reads as zero. The last zeros also fill the correlator and see out any peak that is waiting.

    A frame in progress ends only by itself, which `outlasts_a_frame` allows for.
    """
    synchroniser, span = link.synchroniser, 1 << link.adc.bits
    assert synchroniser
    dc_shift, level_shift, wait = synchroniser.dc_shift, synchroniser.level_shift, synchroniser.wait
    lift = np.resize([link.adc.largest, -link.adc.largest], 1 << level_shift)
    approach = np.full(_settling(dc_shift, span // 2), -1)
    rest = _settling(dc_shift, 1) + max(_settling(level_shift, 2 * span), 2 * wait + link.frame.hop)
    if outlasts_a_frame:
        rest += link.frame.samples
    return np.concatenate([lift, approach, np.zeros(rest, np.int64)])[:, None].repeat(2, axis=1)


def _settling(shift: int, distance: int) -> int:
    """Samples for a running mean to cross so many codes. At d codes away, one takes 2^shift / d."""
    return math.ceil(2**shift * sum(1 / d for d in range(1, distance + 1))) + 1
