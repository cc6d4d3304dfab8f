"""The core inside an AD936x reference design, in the places of its two FIR filters."""

from fadeloop.hdl.board.design import BoardDesign
from fadeloop.hdl.board.mailbox import Mailbox

__all__ = ["BoardDesign", "Mailbox"]
