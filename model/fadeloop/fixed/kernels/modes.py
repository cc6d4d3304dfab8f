"""The kernel that follows another's on each mode of the delay subspace."""

from fadeloop.estimators.modes import LEAST_POWER, NOISE_MEMORY, POWER_MEMORY
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.step import Estimates


def shrunk(k: Kernel, estimates: Estimates, bulge: float) -> Estimates:
    """The weight carries the gain of the bulge's middle tap, which saves two operations."""
    power, noise, gain = k.state("variance", 0.0), k.state("variance", 0.0), 1 + 2 * bulge
    power = k.update(power, LEAST_POWER + POWER_MEMORY * power + k.observation.power())
    noise = k.update(noise, NOISE_MEMORY * noise + k.noise_var)
    # In silence this goes far below zero, and needs the widest range of the gains.
    weight = k.signal("ar_gain", gain - noise * k.reciprocal("inverse", power))
    weight = k.select("gain", weight, 0, weight)
    filtered, late = estimates
    now = k.signal("gain", weight / gain) * filtered
    if late is None:
        return Estimates(now)

    before, begun = k.state("tap", 0j), k.state("tap", -1.0)
    bulged = k.signal("tap", late - bulge / gain * k.signal("partial_sum", filtered + before))
    real, imag = (
        k.select("tap", begun, first, later)
        for first, later in ((filtered.real, late.real), (filtered.imag, late.imag))
    )
    k.update(before, real + 1j * imag)
    k.update(begun, 0)
    return Estimates(now, weight * bulged)
