"""What the components have in common: stream ports that follow their model's."""

from amaranth import Module, Mux, Shape, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from fadeloop.fixed.streams import Block, Port


def layout(port: Port) -> data.StructLayout:
    return data.StructLayout({field.name: Shape(field.bits, field.signed) for field in port.fields})


class BlockComponent(wiring.Component):
    """A valid-ready stream for each of the model's ports, and an input for each of its settings.

    `saturated` is high for a clock now and then while words are overflowing.
    """

    clocks_per_period = 0
    """Of a component that works on whole columns of pilots."""

    def __init__(self, block: Block) -> None:
        members = {name: In(stream.Signature(layout(port))) for name, port in block.inputs.items()}
        for name, port in block.outputs.items():
            members[name] = Out(stream.Signature(layout(port)))
        for name, setting in block.settings.items():
            members[name] = In(setting.bits)
        super().__init__(members | {"saturated": Out(1)})


def counter(m: Module, name: str, length: int, step: Value) -> tuple[Signal, Value]:
    """A count from 0 to length - 1 and round again, and whether it is at its end."""
    count = Signal(range(length), name=name)
    last = count == length - 1
    with m.If(step):
        m.d.sync += count.eq(Mux(last, 0, count + 1) if length & length - 1 else count + 1)
    return count, last


def first_and_last(m: Module, name: str, length: Value | int, step: Value) -> tuple[Value, Value]:
    """Whether this is the first, and the last, of a run whose length may be set at run time."""
    count = Signal(Value.cast(length).shape(), init=1, name=name)
    first, last = Signal(init=1, name=f"first_{name}"), count == length
    with m.If(step):
        m.d.sync += [count.eq(Mux(last, 1, count + 1)), first.eq(last)]
    return first, last
