"""Latency and throughput, from the clocks at which beats pass."""

from itertools import accumulate, cycle, islice

import pytest

from fadeloop.testbench import pace


def timed(gaps, frames=(256,) * 4, start=()):
    return pace.Timed([*accumulate(islice([*start, *islice(cycle(gaps), 1024)], 1024))], frames)


@pytest.mark.parametrize(
    ("taken", "given", "clocks"),
    [
        (timed([4], start=[1, 1, 1]), timed([4]), 4),
        (timed([1, 1, 5]), timed([1, 1, 5]), 7 / 3),
        (timed([65] + [1] * 255), timed([65] + [1] * 255), 1.25),
        (timed([1]), timed([5], frames=(51, 52, 51, 51)), 1),
        (timed([1]), timed([4]), 4),
        (timed([3], frames=[9], start=[1]), timed([3], frames=[9]), 3),
    ],
    ids=["a skid buffer", "bursts", "a gap a frame", "a decimator", "a deep FIFO", "one frame"],
)
def test_the_steady_pace_is_exact(taken, given, clocks):
    assert pace.clocks_per_sample([taken], [given]) == clocks
