"""The whole receiver that trains on its cyclic prefix, from samples to decisions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fadeloop.blocks.tap_filter import TapFilter
from fadeloop.fixed.graph.kernel import Kernel
from fadeloop.fixed.graph.values import Value
from fadeloop.fixed.kernels import detection
from fadeloop.fixed.kernels.hermitian import eliminate
from fadeloop.fixed.kernels.sums import total
from fadeloop.fixed.kernels.taps import TapSteps
from fadeloop.waveforms.ofdm import Ofdm
from fadeloop.waveforms.qam import Qam

_LEAST_ENERGY = 2.0**-14
"""Of a row of the normal equations. The noise over it must fit the format `variance`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PrefixLoop(TapFilter):
    """Detects each symbol with the predicted taps, rebuilds its prefix, and learns from that.

    `symbol` takes the samples; then 1 and the prefix that was sent if that is known, or else
    zeros. It gives the taps, each subcarrier's decision, and then each one's equalised value.
    A filter that does not learn first wants `noise`, with the RMS.
    """

    ofdm: Ofdm
    qam: Qam
    redetect: bool
    """Detect each symbol again, once its prefix has updated the taps."""

    def kernel(self, k: Kernel) -> None:
        steps, prefix = TapSteps(k, self.model, self.learning), self.ofdm.prefix
        earlier = [k.state("regressor", 0j) for _ in range(self.model.taps - 1)]
        with steps.routine("symbol"):
            samples = [k.input() for _ in range(self.ofdm.hop)]
            is_known, *known = (k.input() for _ in range(1 + prefix))
            bins = _transform(k, samples[prefix:])
            for _ in steps.taps:
                steps.slide()
            steps.note_prediction()
            taps = steps.taps

            test = k.signal("regressor", -is_known.real)
            sent = earlier + [
                k.select("regressor", test, given, rebuilt)
                for given, rebuilt in zip(known, self._rebuilt(k, bins, taps), strict=True)
            ]
            for state, value in zip(earlier, sent[prefix:], strict=True):
                k.update(state, value)
            rows = [sent[first : first + len(taps)][::-1] for first in range(prefix)]
            self._train(k, steps, rows, samples[:prefix])
            self._give(k, bins, steps.taps if self.redetect else taps)
        self._take_noise(k, steps)

    def _rebuilt(self, k: Kernel, bins: list[Value], taps: list[Value]) -> list[Value]:
        """The prefix of the symbol that these taps detect."""
        decided = []
        for received, channel in zip(bins, self._response(k, taps), strict=True):
            if self.qam.levels == 2:  # only the signs matter
                soft = k.signal("matched", received * channel.conj())
            else:
                soft = detection.equalised(k, received, channel)
            decided.append(self._decided(k, soft).conj())
        body = _transform(k, decided)[-self.ofdm.prefix :]
        return [k.signal("regressor", each.conj() * len(bins) ** -0.5) for each in body]

    def _train(
        self, k: Kernel, steps: TapSteps, rows: list[list[Value]], received: list[Value]
    ) -> None:
        """The prefix's normal equations say all that its samples do, in one observation a tap."""

        def product(left: Sequence[Value], right: Sequence[Value], real: bool = False) -> Value:
            terms = [a.conj() * b for a, b in zip(left, right, strict=True)]
            return total(k, "information", [each.real if real else each for each in terms])

        columns = list(zip(*rows, strict=True))
        gram = [
            [product(column, columns[j], real=i == j) for j in range(i + 1)]
            for i, column in enumerate(columns)
        ]
        equations = eliminate(k, gram, [product(each, received) for each in columns], _LEAST_ENERGY)
        for each in equations:
            steps.observe(each.row, each.right, steps.noise_var.value * each.inverse)
        if self.learning:
            steps.note_residuals(rows, received)
            for each in equations:
                steps.note_fit(each.row, each.pivot)
            steps.learn()

    def _give(self, k: Kernel, bins: list[Value], taps: list[Value]) -> None:
        pairs = zip(bins, self._response(k, taps), strict=True)
        soft = [detection.equalised(k, received, channel) for received, channel in pairs]
        for value in *taps, *(self._decided(k, each) for each in soft):
            k.output(value)
        for each in soft:
            k.output(detection.limited(k, each.real) + 1j * detection.limited(k, each.imag))

    def _response(self, k: Kernel, taps: list[Value]) -> list[Value]:
        """On each subcarrier, with the gain that the bins have."""
        size = self.ofdm.subcarriers
        scaled = [k.signal("bin", tap * size**0.5) for tap in taps]
        response = _transform(k, scaled + [Value()] * (size - len(taps)))
        return [k.signal("regressor", each) for each in response]

    def _decided(self, k: Kernel, soft: Value) -> Value:
        real, imag = (detection.nearest(k, "bin", self.qam, x) for x in (soft.real, soft.imag))
        return real + 1j * imag


def _transform(k: Kernel, values: list[Value]) -> list[Value]:
    """The unscaled FFT of radix 2. Inputs of zero, and outputs that nothing reads, cost nothing."""
    if (size := len(values)) == 1:
        return values
    even, odd = _transform(k, values[::2]), _transform(k, values[1::2])
    twiddles = np.round(np.exp(-2j * np.pi * np.arange(size) / size), 12).tolist()
    return [k.signal("bin", a + b * w) for a, b, w in zip(even * 2, odd * 2, twiddles, strict=True)]
