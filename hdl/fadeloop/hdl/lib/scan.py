"""Counters that walk through a frame's resource grid."""

from amaranth import Module, Value

from fadeloop.hdl.lib.counters import counter, first_and_last, unordered_counter


class Scan:
    """Axis by axis, up the used subcarriers, row by row. It moves on when `step` is high."""

    def __init__(
        self,
        m: Module,
        periods: Value,
        step: Value,
        *,
        axes: int,
        used: int,
        period: int,
        reserved_rows: int,
    ) -> None:
        self.axis, self.last_axis = counter(m, "axis", axes, step)
        self.carrier, last_carrier = unordered_counter(m, "carrier", used, step & self.last_axis)
        """It serves tables that are `at_unordered_counts`."""
        self.last_in_row = self.last_axis & last_carrier
        self.row_ends = step & self.last_in_row
        self.row, last_row = counter(m, "row", period, self.row_ends)
        self.period_ends = self.row_ends & last_row
        _, self.last_period = first_and_last(m, "period", periods, self.period_ends)
        self.last_in_frame = self.last_in_row & last_row & self.last_period
        self.frame_ends = step & self.last_in_frame
        self.reserved = self.row < reserved_rows
        """This row has no data on the pilots' subcarriers."""
