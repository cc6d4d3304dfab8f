"""Additive noise."""

import numpy as np

from fadeloop.arrays import Complex


def complex_gaussian(rng: np.random.Generator, shape: tuple[int, ...], variance: float) -> Complex:
    """Circular white Gaussian noise; `variance` is that of the complex value."""
    return (rng.standard_normal((*shape, 2)) * np.sqrt(variance / 2)).view(complex)[..., 0]
