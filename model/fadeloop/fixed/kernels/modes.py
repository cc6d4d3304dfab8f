"""The kernel that follows another's on each mode of the delay subspace."""

from fadeloop.estimators.modes import LEAST_POWER, ModeTracker
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.step import Estimates
from fadeloop.fixed.graph.values import Value


def shrunk(k: Kernel, estimates: Estimates, tracker: ModeTracker) -> Estimates:
    """The weight carries the gain of the bulge's middle tap, which saves two operations."""
    (filtered, late), gain = estimates, 1 + 2 * tracker.bulge
    measured, bulged = k.observation, None
    if late is not None:
        before, begun = k.state("tap", 0j), k.state("tap", -1.0)
        neighbours = k.signal("partial_sum", filtered + before)
        bulged = k.signal("tap", late - tracker.bulge / gain * neighbours)
        real, imag = (
            k.select("tap", begun, first, later)
            for first, later in ((filtered.real, late.real), (filtered.imag, late.imag))
        )
        smoothed = k.update(before, real + 1j * imag)
        k.update(begun, 0)
        if tracker.measures_track:
            measured = smoothed

    weight = _weight(k, measured, tracker.memories, gain)
    now = k.signal("gain", weight / gain) * filtered
    return Estimates(now) if bulged is None else Estimates(now, weight * bulged)


def _weight(k: Kernel, measured: Value, memories: tuple[float, float], most: float) -> Value:
    """It falls from `most`, by the share of noise in the power of what is measured."""
    power, noise = k.state("variance", 0.0), k.state("variance", 0.0)
    power = k.update(power, LEAST_POWER + memories[0] * power + measured.power())
    noise = k.update(noise, memories[1] * noise + k.noise_var)
    # In silence this goes far below zero, and needs the widest range of the gains.
    weight = k.signal("ar_gain", most - noise * k.reciprocal("inverse", power))
    return k.select("gain", weight, 0, weight)
