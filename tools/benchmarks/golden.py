"""The bit-true dual Kalman filter, against the same recursion on APyTypes arrays."""

from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.measuring import Result, check, fastest, installed
from fadeloop.arrays import Complex, Integers
from fadeloop.blocks.settings import Fixed
from fadeloop.channels.fading import jakes
from fadeloop.channels.noise import complex_gaussian
from fadeloop.estimators import DualKalman
from fadeloop.fixed.graph.bit_true import run_bit_true
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.nodes import Graph
from fadeloop.fixed.graph.step import Estimates, trace
from fadeloop.fixed.kernels.autoregressive import dual

# The pilots of the default scenario, and enough for Python's share of the peer's time to vanish.
_LANES = (50, 4096)
_STEPS, _DOPPLER, _NOISE_RMS = 96, 0.02, 0.125
# APyTypes has no two's-complement format that floats. These ranges suit this one SNR.
_INTEGER_BITS = {
    "partial_sum": 8,
    "correction": 4,
    "covariance": 4,
    "variance": 4,
    "inverse": 8,
    "gain": 3,
    "factor_d": 3,
    "ar_inverse": 9,
    "ar_gain": 6,
}
_DEFAULT = Fixed()
_CELL, _NOISE = _DEFAULT.format("cell"), int(_DEFAULT.format("noise").nearest(_NOISE_RMS))


def fixed_point_graph() -> Graph:
    """The dual Kalman kernel, with nothing that floats but each divisor on its way to the table."""

    def step(k: Kernel) -> Estimates:
        invert = k.reciprocal
        # The constants' format floats and is as long as a variance, so the copy is exact.
        k.reciprocal = lambda word, value: invert(word, k.signal("constant", value))  # type: ignore
        return dual(DualKalman(), k)

    words = {name: {"integer_bits": n, "exponent_bits": 0} for name, n in _INTEGER_BITS.items()}
    return trace(step, Fixed.model_validate({"words": words}), _CELL, smooth=False)


def fading_pilots(lanes: int) -> tuple[Complex, Integers]:
    """A channel, (steps, lanes), and its noisy observations as raw integers."""
    rng = np.random.default_rng(1)
    channel = jakes(rng, lanes, _STEPS, _DOPPLER).T
    return channel, _CELL.nearest(channel + complex_gaussian(rng, channel.shape, _NOISE_RMS**2))


def ours(graph: Graph, raw: Integers) -> Integers:
    return run_bit_true(graph, raw, np.full(len(raw), _NOISE), [*graph.filtered], Counter())


def theirs(graph: Graph) -> Callable[[Integers], Integers]:
    import apytypes

    from benchmarks.apytypes_peer import track

    apytypes.reset_thread_pool(1)
    return partial(track, graph, noise=_NOISE)


def measure() -> Result:
    """Ours has the default formats, and the first number of lanes. The rest is in the details."""
    peer_version = installed("apytypes")
    graph = fixed_point_graph()
    default = trace(partial(dual, DualKalman()), _DEFAULT, _CELL, smooth=False)
    peer, speeds = theirs(graph), []
    for lanes in _LANES:
        _, raw = fading_pilots(lanes)
        check(np.array_equal(ours(graph, raw), peer(raw)), "APyTypes gives other values")
        works = partial(ours, default, raw), partial(peer, raw), partial(ours, graph, raw)
        times = fastest(*works, repeats=max(5, 2000 // lanes))
        rates = (_STEPS * lanes / seconds for seconds in times)
        names = "ours", "theirs", "ours_with_their_formats"
        speeds.append({"lanes": lanes, **dict(zip(names, rates, strict=True))})
    return Result(
        ours=speeds[0]["ours"],
        theirs=speeds[0]["theirs"],
        unit="updates/s",
        details={
            "peer": f"APyTypes {peer_version}",
            "lanes": _LANES[0],
            "operations_an_update": len(graph.arithmetic),
            "by_lanes": speeds,
        },
    )
