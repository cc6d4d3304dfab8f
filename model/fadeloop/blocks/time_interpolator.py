"""Interpolation in time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fadeloop.arrays import Complex, Integers
from fadeloop.blocks.block import ComplexBlock, Evaluation, FoldingBlock, require_count, shaped
from fadeloop.blocks.matrix_filter import MatrixFilterFormats
from fadeloop.blocks.ports import Register, Streams, frame_length
from fadeloop.compiling import compiled
from fadeloop.estimators.interpolation import interpolate_in_time
from fadeloop.fixed.format import Format, Quantizer, Saturations, check_exact, quantized
from fadeloop.fixed.probe import Paired, Probe


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeInterpolator(FoldingBlock, ComplexBlock):
    """Interpolates the channel linearly in time, from one estimate in each pilot period.

    It gives the channel for each row, which is a symbol or a half-symbol. The last period is
    extrapolated.
    """

    subcarriers: int
    """The number of values in each row."""
    period: int
    """Rows from one estimate to the next."""
    periods: int = 8
    """The pilot periods in a frame. The hardware takes that from a register."""
    weight: Format = MatrixFilterFormats.default("weight")
    """The format of the interpolation's weights."""
    skipped: tuple[bool, ...] = ()
    """In a receiver, the pilots' subcarriers, which are left out of a period's first rows."""
    reserved_rows: int = 0
    """The number of those first rows."""
    axes: int = 1
    """In a receiver, each estimate is given once for each axis of the data."""

    takes = "For each pilot period, the channel on each subcarrier."
    gives = "Row by row, the channel at each resource element that has data."

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, least in ("subcarriers", 2), ("period", 1), ("periods", 2):
            require_count(name, getattr(self, name), least)
        check_exact(self.input, self.weight, growth=(1, 1))

    @property
    def registers(self) -> dict[str, Register]:
        return frame_length(self.periods)

    @property
    def frame_beats(self) -> int:
        return self.periods * self.subcarriers

    @property
    def weights(self) -> Integers:
        """For each row of a period."""
        return self.weight.nearest(np.arange(self.period) / self.period)

    @property
    def sum_fraction_bits(self) -> int:
        return self.input.fraction_bits + self.weight.fraction_bits

    @property
    def port_beats(self) -> dict[str, float]:
        return {"i": self.subcarriers, "o": len(self._given)}

    def apply(self, evaluation: Evaluation, /, estimates: ArrayLike) -> Complex:
        """(..., periods, subcarriers) to (..., periods * period, subcarriers)."""
        estimates = shaped("estimates", estimates, "periods", self.subcarriers)
        block = replace(self, periods=estimates.shape[-2])
        frames = estimates.reshape(-1, *estimates.shape[-2:])
        rows = np.array([evaluation.stream(block, i=each)["o"] for each in frames])
        return rows.reshape(*estimates.shape[:-2], -1, self.subcarriers)

    def reference(self, estimates: ArrayLike) -> Complex:
        """Turn `estimates`, (periods, subcarriers), into (periods * period, subcarriers)."""
        estimates = shaped("estimates", estimates, "periods", self.subcarriers).astype(complex)
        frames = np.ascontiguousarray(estimates).reshape(-1, *estimates.shape[-2:])
        rows = np.array([interpolate_in_time(each, self.period, continued=True) for each in frames])
        return rows.reshape(*estimates.shape[:-2], -1, self.subcarriers)

    def on_grid(self, beats: Integers, saturations: Saturations | None = None) -> Integers:
        """The channel at every resource element, (rows, subcarriers, 2)."""
        columns = np.ascontiguousarray(beats, np.int64).reshape(-1, 2 * self.subcarriers)
        quantizer = self.output.quantizer(self.sum_fraction_bits)
        rows = _lines(columns, self.weights, self.weight.fraction_bits, quantizer)
        return self.output.counted(rows, saturations).reshape(-1, self.subcarriers, 2)

    def compute(self, beats: Integers, saturations: Saturations) -> Integers:
        periods = self.on_grid(beats, saturations).reshape(-1, self.period * self.subcarriers, 2)
        return periods.take(self._given, axis=1)

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        weights = probe.table(self.weight, np.arange(self.period) / self.period, self.weights)
        columns = signals["i"].reshape(2, -1, 1, self.subcarriers)
        rise = np.diff(columns, axis=1, append=2 * columns[:, -1:] - columns[:, -2:-1])
        periods = (columns + rise * weights[:, None, :, None]).reshape(2, columns.shape[1], -1)
        return {"o": probe.rounded(self.output, periods[..., self._given], raw["o"])}

    @cached_property
    def _given(self) -> Integers:
        """The places in a period that leave, counted row by row."""
        given = np.ones((self.period, self.subcarriers), bool)
        given[: self.reserved_rows, np.flatnonzero(self.skipped)] = False
        return np.repeat(np.flatnonzero(given), self.axes)


@compiled
def _lines(
    columns: Integers, weights: Integers, point: int, quantizer: Quantizer
) -> tuple[Integers, int]:
    """The last period continues the line of the one before it."""
    (periods, width), overflows = columns.shape, 0
    rows = np.empty((periods, len(weights), width), np.int64)
    for period in range(periods):
        first = max(min(period, periods - 2), 0)
        column, before, after = (
            columns[period],
            columns[first],
            columns[min(first + 1, periods - 1)],
        )
        for i, weight in enumerate(weights):
            for k in range(width):
                total = (column[k] << point) + (after[k] - before[k]) * weight
                rows[period, i, k], overflow = quantized(total, quantizer)
                overflows += overflow
    return rows, overflows
