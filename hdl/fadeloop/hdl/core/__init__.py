"""The modem core: the receiver and the transmitter behind AXI ports."""

from fadeloop.hdl.core.accessor import Accessor
from fadeloop.hdl.core.listings import c_header, markdown_table
from fadeloop.hdl.core.registers import RegisterMap
from fadeloop.hdl.core.top import Core

__all__ = ["Accessor", "Core", "RegisterMap", "c_header", "markdown_table"]
