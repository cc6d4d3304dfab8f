"""The core, or any block, inside an AD936x reference design, in the places of its FIR filters."""

from fadeloop.hdl.ad936x.design import BoardDesign
from fadeloop.hdl.ad936x.mailbox import Mailbox

__all__ = ["BoardDesign", "Mailbox"]
