"""The float analysis bank, against liquid-dsp's firpfbch2."""

import ctypes
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import MissingPeerError, Result, check, fastest
from fadeloop.arrays import Complex
from fadeloop.channels.noise import complex_gaussian
from fadeloop.errors import FadeloopError
from fadeloop.testbench import programs
from fadeloop.waveforms import FilterBank

_HALF_SYMBOLS = 4096
_TOLERANCE = 1e-5  # of outputs with unit power, in single precision


class Liquid:
    """firpfbch2 with the same prototype as a `FilterBank`."""

    def __init__(self, bank: FilterBank) -> None:
        self._bank, self._library = bank, _compiled_loop()
        self._library.version.restype = ctypes.c_char_p
        self.version: str = self._library.version().decode()
        # liquid convolves where we correlate.
        self._prototype = np.ascontiguousarray(bank.prototype[::-1], np.float32)

    def analyze(self, samples: Complex, channels: Complex) -> None:
        """Fill a row of complex64 `channels` for each hop of complex64 samples."""
        bank = self._bank
        self._library.analyze(
            bank.subcarriers,
            bank.overlap // 2,
            self._prototype.ctypes,
            len(channels),
            samples.ctypes,
            channels.ctypes,
        )

    def as_grid(self, channels: Complex) -> Complex:
        """Those rows in `FilterBank`'s convention: its start, scale and phases."""
        bank = self._bank
        whole = channels[2 * bank.overlap - 1 :]
        n, k = np.ogrid[: len(whole), : bank.subcarriers]
        turns = k / bank.subcarriers - (n + k) / 4 + k / 2
        return whole * bank.subcarriers * np.exp(2j * np.pi * turns)


def measure() -> Result:
    bank = FilterBank(subcarriers=256, overlap=4)
    liquid, count = Liquid(bank), bank.samples(_HALF_SYMBOLS)
    samples = complex_gaussian(np.random.default_rng(1), (count,), 1).astype(np.complex64)
    channels = np.empty((count // bank.hop, bank.subcarriers), np.complex64)
    ours, theirs = fastest(
        lambda: bank.analyze(samples), lambda: liquid.analyze(samples, channels), repeats=20
    )
    grid = bank.analyze(samples)
    difference = float(np.abs(grid - liquid.as_grid(channels)).max())
    check(grid.dtype == np.complex64, "the bank left single precision")
    check(difference < _TOLERANCE, f"liquid-dsp's channels differ from ours by {difference:.2g}")
    return Result(
        ours=count / ours,
        theirs=count / theirs,
        unit="samples/s",
        details={"peer": f"liquid-dsp {liquid.version}", "largest_difference": difference},
    )


def _compiled_loop() -> ctypes.CDLL:
    compiler, source = programs.compiler(), Path(__file__).with_name("liquid_loop.cpp").absolute()
    with tempfile.TemporaryDirectory(prefix="fadeloop-") as folder:
        options = "-O2", "-shared", "-fPIC", "-o", "loop.so", "-lliquid"
        try:
            programs.run([*compiler, source, *options], Path(folder))
        except FadeloopError as error:
            advice = "liquid-dsp is needed (on Debian: apt install libliquid-dev)"
            raise MissingPeerError(f"{advice}; {error}") from None
        return ctypes.CDLL(str(Path(folder, "loop.so")))
