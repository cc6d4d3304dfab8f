"""The words on the core's AXI streams: how a host makes them, and how it reads them."""

from fadeloop.core.records import Capture, Gap, ReceivedFrame, RecordFormat
from fadeloop.core.words import pack_labels, pack_samples, prbs_labels, unpack_samples

__all__ = [
    "Capture",
    "Gap",
    "ReceivedFrame",
    "RecordFormat",
    "pack_labels",
    "pack_samples",
    "prbs_labels",
    "unpack_samples",
]
