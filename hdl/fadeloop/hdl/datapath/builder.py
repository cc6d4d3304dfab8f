"""A schedule as logic: its streams' handshakes, its multipliers, and a register for each result."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

from amaranth import Cat, Mux, Value

from fadeloop.fixed.datapath.flow import Flow
from fadeloop.fixed.datapath.operations import Gate, Kind, Logic, Operation
from fadeloop.fixed.datapath.schedule import Schedule
from fadeloop.hdl.datapath.lines import Line, Read
from fadeloop.hdl.datapath.logic import LogicBuilder
from fadeloop.hdl.datapath.multiplier import Multiplier
from fadeloop.hdl.datapath.netlist import Netlist, gate_luts, shape_of
from fadeloop.hdl.datapath.timing import Timing
from fadeloop.hdl.lib.cost import rom
from fadeloop.hdl.lib.pipeline import named
from fadeloop.hdl.lib.storage import table


def build(flow: Flow, schedule: Schedule, ports: Any) -> Netlist:
    """`ports` is the component: its streams, its registers and `saturated`."""
    return _Builder(flow, schedule, ports).net


def _as_restart(operation: Operation) -> tuple[Logic, bool, Logic] | None:
    """If it chooses between its initial value and another: the test, whether a negative test
    chooses the initial value, and the other value."""
    (whole,) = operation.operands
    choice = whole.operands[0] if whole.gate is Gate.LOW_BITS else whole
    if choice.gate is not Gate.CHOOSE:
        return None
    test, first, second = choice.operands
    for is_first, value, other in (True, first, second), (False, second, first):
        if value.gate is Gate.CONSTANT and value.number == operation.initial:
            return test, is_first, other if choice is whole else replace(whole, operands=(other,))
    return None


class _Builder:
    def __init__(self, flow: Flow, schedule: Schedule, ports: Any) -> None:
        self.net = net = Netlist()
        self._flow, self._schedule, self._ports = flow, schedule, ports
        self._logic = LogicBuilder(net, ports)
        self._advance = net.signal("advance", 1, "Low while an output waits, which holds all.")
        self._full = Timing(net, "", schedule.periods.full, self._advance)
        self._decimated = self._full
        if flow.decimation > 1:
            self._decimated = Timing(net, "kept_", schedule.periods.decimated, self._advance)
        self._flags: dict[tuple[Timing, int], list[Value]] = defaultdict(list)
        multipliers = [
            Multiplier(net, number, products, self._timing(products[0]))
            for number, products in enumerate(schedule.multipliers)
        ]
        self._multiplier_of = {product: each for each in multipliers for product in each.products}
        self._lines = self._plan_lines()

        self._take_inputs()
        for operation in schedule.operations:
            if operation.kind is Kind.LOGIC:
                self._register(operation)
            elif operation.kind is Kind.TABLE:
                self._lines[operation].build(self._looked_up(operation))
        for multiplier in multipliers:
            multiplier.build([self._operands(each) for each in multiplier.products])
            for product in multiplier.products:
                self._lines[product].build(multiplier.total)
        waits = [self._give(each) for each in schedule.operations if each.kind is Kind.OUTPUT]
        net.m.d.comb += self._advance.eq(~Cat(waits).any())
        self._report_overflows()

    def _timing(self, operation: Operation) -> Timing:
        return self._decimated if operation.decimated else self._full

    def _read(self, operation: Operation, place: int, delay: int, operand: Logic) -> Read:
        """`operand` is a read within the operation's input of that place."""
        port: Hashable = operation, place, operand.number
        if operation.kind is not Kind.LOGIC and operation.kind is not Kind.TABLE:
            port = self._multiplier_of.get(operation, operation), place
        time = self._schedule.times[operation] + delay
        return Read(time, operand.number, port, self._timing(operation))

    def _plan_lines(self) -> dict[Operation, Line]:
        schedule = self._schedule
        reads: dict[Operation, list[Read]] = {each: [] for each in schedule.operations}
        for operation in schedule.operations:
            for place, delay, operand in operation.timed_operands(schedule.periods.of(operation)):
                for each in operand.reads:
                    assert each.source
                    read = self._read(operation, place, delay, each)
                    if not self._is_fresh(each.source, read):
                        reads[each.source].append(read)
        return {
            source: Line(
                self.net,
                source,
                self._timing(source),
                schedule.ready(source) - (source.kind is not Kind.PRODUCT),
                own,
                self._flow.decimation,
            )
            for source, own in reads.items()
        }

    def _is_fresh(self, source: Operation, read: Read) -> bool:
        """A product is read from its multiplier, on the one clock that it is there."""
        return source.kind is Kind.PRODUCT and read.time == self._schedule.ready(source)

    def _register(self, operation: Operation) -> None:
        """A state that goes back to its initial value does so by its flip-flops' reset pins.

        Synthesis would otherwise put a LUT for each bit after the state's adder.
        """
        line, parts = self._lines[operation], _as_restart(operation)
        if parts is None or not line.can_restart:
            line.build(self._operands(operation)[0][1])
            return
        test, if_negative, other = parts
        negative, value = (self._operands(operation, each)[0][1] for each in (test, other))
        line.build(value, restart=negative[0] if if_negative else ~negative[0])

    def _operands(self, operation: Operation, part: Logic | None = None) -> list[tuple[int, Value]]:
        """Each with the clock on which it is read. `part` stands in for its only operand."""

        def wire_of(place: int, delay: int, each: Logic) -> Value:
            assert each.source
            read = self._read(operation, place, delay, each)
            if not self._is_fresh(each.source, read):
                return self._lines[each.source].wires[read]
            total = self._multiplier_of[each.source].total
            if operation.kind is Kind.PRODUCT and place == 2:
                return total  # whole, so that an accumulation is seen as one
            return self.net.once((id(total), each.bits), lambda: total[: each.bits].as_signed())

        timing, time = self._timing(operation), self._schedule.times[operation]
        flags, build = self._flags[timing, time], self._logic.build
        return [
            (time + delay, build(part or each, operation, partial(wire_of, place, delay), flags))
            for place, delay, each in operation.timed_operands(timing.period)
        ]

    def _take_inputs(self) -> None:
        """All the streams give a beat on the same clock."""
        net, flow, full = self.net, self._flow, self._full
        streams = {name: getattr(self._ports, name) for name in flow.inputs}
        has_room = full.enable(0)
        if flow.decimation > 1:
            beats = flow.decimation * flow.lanes
            place = net.signal("place", range(beats), "The beat's number within a decimation.")
            net.load(place, Mux(place == beats - 1, 0, place + 1), full.begins)
            is_kept = net.wire("is_kept", place < flow.lanes if flow.lanes > 1 else place == 0)
            if self._decimated.period > full.period:
                has_room = has_room & (~is_kept | self._decimated.at(0))
            net.m.d.comb += self._decimated.begins.eq(full.begins & is_kept)
            net.count(len(place) + 3)
        net.m.d.comb += full.begins.eq(
            has_room & Cat(each.valid for each in streams.values()).all()
        )
        net.count(len(streams))
        sources = iter(each for each in self._schedule.operations if each.kind is Kind.INPUT)
        for name, stream in streams.items():
            others = [each.valid for other, each in streams.items() if other != name]
            net.m.d.comb += stream.ready.eq(has_room & Cat(others).all() if others else has_room)
            for field, _ in stream.payload.shape():
                self._lines[next(sources)].build(stream.payload[field])

    def _looked_up(self, operation: Operation) -> Value:
        net, shape = self.net, shape_of(operation.limits)
        ((_, address),) = self._operands(operation)
        entries = table(net.m, f"{operation.name}_table", shape, list(operation.entries))
        net.allow_unused(entries)
        is_registered = operation.latency > 1
        port = entries.read_port(domain="sync" if is_registered else "comb")
        port.addr.name, port.data.name = f"{operation.name}_address", f"{operation.name}_entry"
        net.m.d.comb += port.addr.eq(address)
        if is_registered:
            net.m.d.comb += named(port, operation.name).en.eq(self._advance)
        net.cost += rom(shape.width, len(operation.entries))
        return port.data

    def _give(self, output: Operation) -> Value:
        """Load an output's register. Gives whether it is due while the last beat still waits."""
        net, timing, stream = self.net, self._timing(output), getattr(self._ports, output.name)
        operands, fields = self._operands(output), [name for name, _ in stream.payload.shape()]
        times = [time for time, _ in operands[:: len(fields)]]
        due = timing.any_of(times)
        loads = timing.enable(times[0]) if len(times) == 1 else self._advance & due
        for place, field in enumerate(fields):
            name = f"{output.name}_{field}"
            word = net.signal(name, stream.payload[field].shape(), output.origin, reset_less=True)
            net.load(word, timing.select(name, dict(operands[place :: len(fields)])), loads)
            net.m.d.comb += stream.payload[field].eq(word)
        is_real = timing.select(f"{output.name}_is_real", {at: timing.valid(at) for at in times})
        with net.m.If(loads):
            net.m.d.sync += stream.valid.eq(is_real)
        with net.m.Elif(stream.ready):
            net.m.d.sync += stream.valid.eq(0)
        net.count(1 + (timing.period > 1))
        return due & stream.valid & ~stream.ready

    def _report_overflows(self) -> None:
        flags = {when: own for when, own in self._flags.items() if own}
        counted = [
            timing.enable(time) & timing.valid(time) & Cat(own).any()
            for (timing, time), own in flags.items()
        ]
        if counted:
            self.net.m.d.sync += self._ports.saturated.eq(Cat(counted).any())
            self.net.count(gate_luts(sum(len(own) + 1 for own in flags.values()) + 1))
