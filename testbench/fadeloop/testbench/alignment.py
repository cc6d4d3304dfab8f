"""Finding where the golden model's beats lie among those that a design gave."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fadeloop.arrays import Integers

TEMPLATE_BEATS = 512
LIKE = 0.8
"""The least correlation at which a design's beats count as the model's, with errors."""


class Match(NamedTuple):
    delay: int
    """In beats."""
    correlation: float
    gain: float
    """The design's values over the model's."""


def best_match(recorded: Sequence[Sequence[int] | None], due: Integers) -> Match:
    """By the correlation of the first beats, whatever the gain. An unknown beat counts as zero."""
    count, width = min(len(due), TEMPLATE_BEATS), due.shape[1]
    given = np.array([(each or [0] * width)[:width] for each in recorded], float).reshape(-1, width)
    template = due[:count] - due[:count].mean(axis=0)
    energy = np.square(template).sum()
    if len(given) < count or not energy:
        return Match(0, 0.0, 0.0)
    products, energies = np.zeros((2, len(given) - count + 1))
    for column, pattern in zip((given - given.mean(axis=0)).T, template.T, strict=True):
        sums, squares = (np.correlate(each, np.ones(count)) for each in (column, column**2))
        products += np.correlate(column, pattern)
        energies += squares - sums**2 / count
    correlations = products / np.sqrt(np.maximum(energies, 0.25) * energy)
    # A periodic output matches again and again, and the earliest is the true delay.
    delay = int(np.argmax(correlations >= correlations.max() - 1e-9))
    return Match(delay, float(correlations[delay]), float(products[delay] / energy))
