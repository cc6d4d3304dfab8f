"""Samples a second through `fadeloop decode` in float, against its receiver alone."""

import io
import json
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from benchmarks.measuring import Result, check, fastest
from fadeloop.arrays import Integers
from fadeloop.cli import main
from fadeloop.recordings.recording import CHUNK_SAMPLES
from fadeloop.scenario import load_scenario
from fadeloop.systems.grid.continuous import FloatStream
from fadeloop.systems.grid.link import GridLink
from fadeloop.systems.link import trial_rng
from fadeloop.systems.registry import link_of

_FRAMES, _SNR_DB, _ESTIMATOR = 100, 20, "subspace-kalman"


def measure() -> Result:
    link = link_of(load_scenario("fbmc-eva"))
    assert isinstance(link, GridLink)
    trials = (link.transmit(_SNR_DB, trial_rng(1, _SNR_DB, i)) for i in range(_FRAMES))
    samples = np.concatenate([trial.observation.samples for trial in trials])
    with tempfile.TemporaryDirectory() as name:
        file = Path(name) / "air.cs16"
        samples.astype("<i2").tofile(file)
        found = _decoded(link, file), _received(link, samples)
        check(found == (_FRAMES, _FRAMES), f"of {_FRAMES} frames, the two found {found}")
        ours, theirs = fastest(
            lambda: _decoded(link, file), lambda: _received(link, samples), repeats=3
        )
    return Result(
        ours=len(samples) / ours,
        theirs=len(samples) / theirs,
        unit="samples/s",
        details={"frames": _FRAMES, "estimator": _ESTIMATOR},
    )


def _decoded(link: GridLink, file: Path) -> int:
    rate = f"--rate={link.scenario.waveform.sample_rate_hz}"
    options = rate, f"--estimator={_ESTIMATOR}", f"--out={file.parent / 'out'}", "--json"
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()) as said:
        status = main(["decode", str(file), *options])
    check(status == 0, said.getvalue().strip())
    return int(json.loads(printed.getvalue())["frame_count"])


def _received(link: GridLink, samples: Integers) -> int:
    stream = FloatStream(link, _ESTIMATOR)
    starts = range(0, len(samples), CHUNK_SAMPLES)
    return sum(len(stream.push(samples[start : start + CHUNK_SAMPLES])) for start in starts)
