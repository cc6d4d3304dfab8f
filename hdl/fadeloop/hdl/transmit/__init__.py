"""The transmitter's components."""

from typing import Any

from fadeloop.fixed import transmit as model
from fadeloop.fixed.streams import Block
from fadeloop.hdl.transmit.auxiliary import Auxiliary
from fadeloop.hdl.transmit.mapper import Levels, Mapper
from fadeloop.hdl.transmit.preamble import PreambleInserter
from fadeloop.hdl.transmit.prefix import PrefixInserter
from fadeloop.hdl.transmit.synthesis import Synthesis

TRANSMITTER_COMPONENTS: dict[type[Block], Any] = {
    model.mapper.Mapper: Mapper,
    model.mapper.Levels: Levels,
    model.auxiliary.Auxiliary: Auxiliary,
    model.synthesis.Synthesis: Synthesis,
    model.prefix.PrefixInserter: PrefixInserter,
    model.preamble.PreambleInserter: PreambleInserter,
}
