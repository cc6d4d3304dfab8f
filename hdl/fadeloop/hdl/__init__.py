"""The blocks as Amaranth components, and as Verilog."""

from fadeloop.hdl import blocks, chain  # noqa: F401 - they register their components
from fadeloop.hdl.base import Component, component
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.verilog import to_verilog

__all__ = ["Component", "Pipeline", "component", "to_verilog"]
