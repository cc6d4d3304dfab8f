"""A user's script, which test_installation.py runs from an installed wheel."""

from pathlib import Path

import numpy as np

from fadeloop import blocks, hdl, sim, testbench
from fadeloop.estimators import DualKalman
from fadeloop.fixed import Format
from fadeloop.waveforms import FilterBank


def running_mean(observations, noise_var):
    return np.cumsum(observations, axis=-1) / np.arange(1, observations.shape[-1] + 1)


if __name__ == "__main__":
    results = sim.run(
        "fbmc-eva",
        estimators=["ls", "subspace-kalman", running_mean],
        backends=["float"],
        snr_db=[10, 20],
        bits=1e4,
        seed=1,
        jobs=2,
        settings={"channel.profile": "etu"},
        vary={"channel.doppler_hz": [10, 300]},
    )
    assert len(results.rows()) == 12
    assert results.plot().axes
    results.save("out")
    assert sim.load("out").rows() == results.rows()

    q = Format("sample", bits=16, integer_bits=4)
    fft = blocks.Fft(size=64, input=q, output=q)
    bank = blocks.AnalysisBank(subcarriers=64, overlap=4, input=q, output=q)
    tracker = blocks.Tracking(DualKalman(order=2), lanes=8)

    rng, floating = np.random.default_rng(1), FilterBank(subcarriers=64, overlap=4)
    d = rng.choice([-0.5, 0.5], (8, 64))
    samples = floating.synthesize(d)
    assert abs(bank.run(samples).real - d).max() < 0.02
    assert abs(fft.run(samples[:64]) - fft.reference(samples[:64])).max() < 0.01
    observations = np.exp(0.1j * np.arange(50)) * np.ones((8, 1))
    track = DualKalman(order=2).track(observations, noise_var=0.01)
    assert track.coefficients.shape == (8, 50, 2)
    assert abs(tracker.run(observations, noise_var=0.01) - track.filtered).max() < 0.02

    assert {"i", "o"} <= set(hdl.component(fft).signature.members)
    Path("my_fft.v").write_text(hdl.to_verilog(fft, name="my_fft"))
    report = testbench.verify(fft, sources=["my_fft.v"], top="my_fft")
    assert report.passed, report.first_mismatch
