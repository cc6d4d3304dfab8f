"""Error rates, with intervals that allow for errors coming in bursts."""

import math
from dataclasses import dataclass

from scipy.special import betaincinv, stdtrit

FEWEST_BLOCKS = 4
"""A point runs at least so many independent blocks, or their spread would say nothing."""
FEWEST_BLOCKS_TO_STOP = 12
"""And so many before it stops at a target, which one deep fade could meet."""
_TAIL = 0.025


@dataclass
class ErrorCount:
    """Errors over independent blocks of equal length."""

    bits_per_block: int
    blocks: int = 0
    errors: int = 0
    sum_of_squares: int = 0

    def add(self, errors: int) -> None:
        self.blocks += 1
        self.errors += errors
        self.sum_of_squares += errors**2

    @property
    def bits(self) -> int:
        return self.blocks * self.bits_per_block

    @property
    def ber(self) -> float:
        return self.errors / self.bits

    def interval(self) -> tuple[float, float]:
        """The 95 % interval of Korn and Graubard.

        It is Clopper and Pearson's, for the number of independent bits that would spread as the
        blocks did. With no errors there is no spread to see, and the bound is the binomial one.
        """
        ber, trials = self.ber, float(self.bits)
        spread = self.blocks * self.sum_of_squares - self.errors**2
        if spread:
            variance = spread / (self.blocks - 1) / self.bits**2
            few_blocks = (stdtrit(trials, 1 - _TAIL) / stdtrit(self.blocks - 1, 1 - _TAIL)) ** 2
            trials = min(trials, ber * (1 - ber) / variance * few_blocks)
        wrong, right = ber * trials, (1 - ber) * trials
        low = betaincinv(wrong, right + 1, _TAIL) if wrong else 0.0
        high = betaincinv(wrong + 1, right, 1 - _TAIL) if right else 1.0
        return float(low), float(high)


def paired_ratio_db(
    count: ErrorCount, reference: ErrorCount, sum_of_products: int
) -> tuple[float, float]:
    """The ratio of two BERs on the same blocks, and the half-width of its 95 % interval.

    The fading that they share drops out. Both need errors, and `sum_of_products` is over the
    blocks, of one's errors times the other's.
    """
    ratio, blocks = count.errors / reference.errors, count.blocks
    residual = (
        count.sum_of_squares - 2 * ratio * sum_of_products + ratio**2 * reference.sum_of_squares
    )
    # Counts that happen to be equal are still unsure by one error.
    deviation = math.sqrt(max(residual * blocks / (blocks - 1), 1)) / count.errors
    half_width = 10 / math.log(10) * deviation * stdtrit(blocks - 1, 1 - _TAIL)
    return 10 * math.log10(ratio), float(half_width)
