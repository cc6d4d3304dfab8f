"""The tables of `Kernel.table` and `Kernel.phasor`, as integers."""

from fadeloop.fixed.datapath.flow import Signal
from fadeloop.fixed.graph.nodes import Op


def raw_entries(signal: Signal) -> list[int]:
    entries: list[int] = signal.format.nearest(signal.entries).tolist()
    return entries


def index_bits(signal: Signal) -> int:
    """The fraction bits of its argument that are a part of the address."""
    return 0 if signal.op is Op.TABLE else len(signal.entries).bit_length() - 1
