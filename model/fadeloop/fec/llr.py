"""Max-log likelihood ratios of Gray-coded levels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def max_log(weighted: NDArray[Any], weight: NDArray[Any], bits: int) -> NDArray[Any]:
    """(..., bits) LLRs, positive for a one, of an axis x whose levels are the odd integers.

    `weighted` is x times `weight`, so that no fade is divided by. For y = h u x + n, with n of
    variance N0, the weight is 4 u^2 |h|^2 / N0. Integers give integers.
    """
    llrs = []
    for place in reversed(range(bits)):
        size = np.abs(weighted)
        # Each threshold that x has passed brings a farther level nearest, and steepens the line.
        passed = sum(np.maximum(size - 2 * k * weight, 0) for k in range(1, 1 << place))
        llrs.append(weighted + np.sign(weighted) * passed)
        weighted = (1 << place) * weight - size  # the next Gray bit folds the axis in two
    return np.stack(llrs, axis=-1)
