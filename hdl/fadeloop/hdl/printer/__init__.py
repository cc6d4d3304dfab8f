"""From Amaranth's RTLIL to Verilog-2005 that is meant to be read.

`rtlil` parses the text, and `reading` makes a `graph` of each module. `simplifying` takes out what
does nothing, `naming` gives the source's names to what is left, and `modules` prints it.
"""

from fadeloop.hdl.printer.modules import Printed, printed

__all__ = ["Printed", "printed"]
