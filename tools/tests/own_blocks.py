"""Blocks of a user's own, for the tests of a block in a radio. `--block` runs this file."""

from dataclasses import dataclass

import numpy as np
from amaranth import Module, Signal

from fadeloop import blocks, hdl

WIDE = blocks.Port(
    (blocks.Field("low", 40), blocks.Field("mark", 1, signed=False), blocks.Field("high", 38))
)
COUNT = blocks.Port((blocks.Field("count", 2, signed=False),))


@dataclass(frozen=True, kw_only=True)
class Repeater(blocks.Block):
    """Gives each wide beat 0 to 3 times with `key` in it, and passes the counts on."""

    key: int = 0x5A_1234_5678

    @property
    def inputs(self):
        return {"i": WIDE, "times": COUNT}

    @property
    def outputs(self):
        return {"o": WIDE, "counts": COUNT}

    @property
    def registers(self):
        return {"key": blocks.Register(39, self.key, "XORed into `low`.")}

    def __call__(self, streams, saturations):
        made = np.repeat(streams["i"] ^ [self.key, 0, 0], streams["times"][:, 0], axis=0)
        return {"o": made, "counts": streams["times"]}


class RepeaterHardware(hdl.Component[Repeater]):
    def elaborate(self, platform):
        m, given = Module(), Signal(2)
        both, done = self.i.valid & self.times.valid, given == self.times.payload.count
        passes = self.counts.valid & self.counts.ready
        m.d.comb += [
            self.o.payload.eq(self.i.payload.as_value() ^ self.key),
            self.o.valid.eq(both & ~done),
            self.counts.payload.eq(self.times.payload),
            self.counts.valid.eq(both & done),
            self.i.ready.eq(passes),
            self.times.ready.eq(passes),
        ]
        with m.If(self.o.valid & self.o.ready):
            m.d.sync += given.eq(given + 1)
        with m.If(passes):
            m.d.sync += given.eq(0)
        # The top bits of the key choose a fault, so that one build has them all.
        with m.If((self.key[-2:] == 1) & (self.i.payload.high == -(1 << 37))):
            m.d.comb += self.o.payload.high.eq(0)
        with m.If((self.key[-2:] == 3) & (self.i.payload.as_value() == 0)):
            m.d.comb += self.counts.valid.eq(0)
        return m


class Twin(Repeater):
    """The same ports, and other logic."""


class TwinHardware(hdl.Component[Twin]):
    def elaborate(self, platform):
        m = Module()
        m.d.sync += self.saturated.eq(self.i.valid)
        return m


twin = Twin()
repeater = Repeater()
wrong = Repeater(key=1 << 37)
hangs = Repeater(key=3 << 37)
