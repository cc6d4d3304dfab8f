"""AXI ports, named as Vivado and cocotbext-axi expect, each as its master sees it."""

from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from fadeloop.core.words import WORD_BITS
from fadeloop.hdl.core.registers import ADDRESS_BITS, WORD_BYTES

STREAM = wiring.Signature({"tdata": Out(WORD_BITS), "tvalid": Out(1), "tready": In(1)})
PACKETS = wiring.Signature({**STREAM.members, "tlast": Out(1)})
LITE = wiring.Signature(
    {
        **{"awaddr": Out(ADDRESS_BITS), "awvalid": Out(1), "awready": In(1)},
        **{"wdata": Out(WORD_BITS), "wstrb": Out(WORD_BYTES), "wvalid": Out(1), "wready": In(1)},
        **{"bresp": In(2), "bvalid": In(1), "bready": Out(1)},
        **{"araddr": Out(ADDRESS_BITS), "arvalid": Out(1), "arready": In(1)},
        **{"rdata": In(WORD_BITS), "rresp": In(2), "rvalid": In(1), "rready": Out(1)},
    }
)
