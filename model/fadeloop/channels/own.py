"""A user's own channel or impairment: a function of the samples and a random generator."""

import numpy as np

from fadeloop.arrays import Complex
from fadeloop.errors import InputError
from fadeloop.own import Own


def called(own: Own, samples: Complex, rng: np.random.Generator) -> Complex:
    """What the function makes of a copy of the samples."""
    function = own.load()
    if not callable(function):
        raise InputError(f"{own.name} is no function; it must be one of (samples, rng)")
    with own.running():
        output = function(samples.copy(), rng)
        result = np.asarray(output)
    if result.dtype.kind not in "iufc":
        raise InputError(f"{own.name} gave {type(output).__name__}; it must give a complex array")
    if result.shape != samples.shape:
        raise InputError(
            f"{own.name} gave the shape {result.shape}; it must give as many samples as it took, "
            f"{samples.shape}"
        )
    if not (is_finite := np.isfinite(result)).all():
        raise InputError(f"{own.name} gave NaN or infinity, first at sample {is_finite.argmin()}")
    return result.astype(complex)
