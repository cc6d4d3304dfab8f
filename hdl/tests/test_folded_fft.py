"""Each architecture of the FFT against the one model, and against what it states."""

from collections import Counter

import numpy as np
import pytest

from fadeloop import blocks, hdl
from fadeloop.errors import InputError
from fadeloop.fixed import Format
from fadeloop.hdl.fft.in_memory import InMemory
from fadeloop.hdl.fft.streaming import Streaming
from fadeloop.hdl.lib.rotation import rotation_within
from fadeloop.hdl.measuring import latency_in, play

FORMATS = {
    "input": Format("sample", 10, 2),
    "inner": Format("fft", 9, 2, rounding="half-even"),
    "output": Format("bin", 8, 2),
}


def built_as(monkeypatch, kind, clocks, size):
    block, folding = blocks.Fft(size=size, **FORMATS), rotation_within(clocks)
    monkeypatch.setattr(type(hdl.component(block)), "architecture", kind(block, folding))
    return block


@pytest.mark.parametrize(
    ("kind", "clocks", "size"),
    [
        (Streaming, 1, 8),
        (Streaming, 2, 16),
        (Streaming, 3, 32),
        (InMemory, 1, 8),
        (InMemory, 2, 32),
        (InMemory, 3, 16),
    ],
)
def test_each_gives_the_models_bins_when_it_says(monkeypatch, kind, clocks, size, rng):
    block = built_as(monkeypatch, kind, clocks, size)
    samples, saturations = rng.integers(-400, 400, (3 * size, 2)), Counter()
    expected = block.outputs["o"].pack(block({"i": samples}, saturations)["o"])
    assert saturations["bin"]
    passed, part = play(block, {"i": samples}, {"i": 1, "o": len(samples)}), hdl.component(block)
    assert passed["o"].words == expected.tolist()
    assert latency_in(block, passed) == part.latency
    assert set(np.diff(passed["o"].clocks[::size])) == {round(size * part.clocks_per_sample)}


def test_more_clocks_never_cost_a_multiplier_and_the_rate_is_kept():
    allowed = 1, 1.9, 2, 4, 4.3, 8.6, 17, 1000
    parts = [hdl.component(blocks.Fft(size=256, clocks_per_sample=n, **FORMATS)) for n in allowed]
    assert [part.cost.dsp for part in parts] == [9, 9, 6, 3, 3, 2, 1, 1]
    assert all(part.clocks_per_sample <= n for part, n in zip(parts, allowed, strict=True))
    with pytest.raises(InputError, match=r"clocks_per_sample is 0\.5"):
        blocks.Fft(size=256, clocks_per_sample=0.5, **FORMATS)
