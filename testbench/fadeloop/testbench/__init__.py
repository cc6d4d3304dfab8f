"""Checking HDL against a block's golden model: `verify`, vectors, and parts for cocotb tests."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fadeloop.testbench.drivers import StreamSink, StreamSource
    from fadeloop.testbench.own_verilog import with_verilog
    from fadeloop.testbench.report import Report
    from fadeloop.testbench.scoreboard import Scoreboard
    from fadeloop.testbench.vectors import Vectors, golden_vectors
    from fadeloop.testbench.verification import verify

__all__ = [
    "Report",
    "Scoreboard",
    "StreamSink",
    "StreamSource",
    "Vectors",
    "golden_vectors",
    "verify",
    "with_verilog",
]

_HOMES = {
    "drivers": ("StreamSink", "StreamSource"),
    "own_verilog": ("with_verilog",),
    "report": ("Report",),
    "scoreboard": ("Scoreboard",),
    "vectors": ("Vectors", "golden_vectors"),
    "verification": ("verify",),
}


def __getattr__(name: str) -> Any:
    """Quick commands import `cache` from here, and must not wait for cocotb and Amaranth."""
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
