"""DC removal. `fadeloop.estimators.synchronisation` is its reference."""

from dataclasses import dataclass, replace

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.blocks.block import ComplexBlock
from fadeloop.blocks.ports import Streams
from fadeloop.compiling import compiled
from fadeloop.fixed.format import Saturations
from fadeloop.fixed.probe import Paired, Probe


@dataclass(frozen=True, eq=False, kw_only=True)
class DcBlocker(ComplexBlock):
    """Subtracts a running mean. The output has one more integer bit, and is exact."""

    shift: int
    continuous = True

    takes = "ADC samples in time order."
    gives = "Samples in time order, less their running mean."

    def compute(self, beats: Integers, saturations: Saturations) -> Integers:
        return self.resume(beats, np.zeros(2, np.int64))

    def resume(self, beats: Integers, totals: Integers) -> Integers:
        """Go on from these accumulators, and update them."""
        return _centred(beats, self.shift, totals)

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        from scipy.signal import lfilter  # which takes a second to import

        rate = 2.0**-self.shift
        centred = signals["i"] - lfilter([0, rate], [1, rate - 1], signals["i"])
        return {"o": probe.rounded(replace(self.output, name="centred"), centred, raw["o"])}


@compiled
def _centred(beats: Integers, shift: int, totals: Integers) -> Integers:
    centred, real, imag = np.empty(beats.shape, np.int64), totals[0], totals[1]
    for n in range(len(beats)):
        less_real, less_imag = beats[n, 0] - (real >> shift), beats[n, 1] - (imag >> shift)
        centred[n, 0], centred[n, 1] = less_real, less_imag
        real, imag = real + less_real, imag + less_imag
    totals[0], totals[1] = real, imag
    return centred
