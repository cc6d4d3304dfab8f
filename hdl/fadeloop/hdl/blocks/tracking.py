"""The tracker: a sequencer that runs a kernel's program on one or more units."""

from typing import Any

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring

from fadeloop.blocks import tracking as model
from fadeloop.fixed.graph.nodes import Node, Op
from fadeloop.hdl.base import Component
from fadeloop.hdl.lib.cost import Cost, fifo, multiplier, ram, rom
from fadeloop.hdl.lib.counters import first_and_last
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import buffered, memory, table, write
from fadeloop.hdl.processor.program import Kind, Program
from fadeloop.hdl.processor.unit import STAGES, Unit


class Tracking(Component[model.Tracking]):
    """Lane l lives in unit l mod U, whose register file holds its state.

    Arithmetic runs in all units at once. Loads and stores take the lanes one by one. A load
    takes its word only as it reaches the register file, and holds everything up until it comes.
    """

    def __init__(self, block: model.Tracking) -> None:
        self.program = Program.of(block)
        super().__init__(block)

    @property
    def latency(self) -> int:
        return self.program.latency

    @property
    def clocks_per_period(self) -> int:
        return self.program.clocks_per_period

    @property
    def cost(self) -> Cost:
        """Every value is held in the width of the widest, and passes through the same units."""
        program = self.program
        block, graph, word = program.block, program.block.graph, program.word.size
        aligner = 7.3 * (graph.wide + graph.narrow)
        unit = Cost(lut=aligner + 9 * graph.wide + 17 * (word - graph.wide) + word)
        unit += multiplier(graph.wide, graph.narrow) + 3 * ram(word, program.depth)
        if graph.inverts:
            unit += rom(graph.table.entry.bits - 1, len(graph.table.entries))
        sequencer = rom(program.instruction.size, len(program.prologue + program.body)) + Cost(
            lut=147
        )
        return program.units * unit + sequencer + fifo(block.inputs["i"].bits, block.lanes)

    @property
    def constants(self) -> tuple[Any, ...]:
        block, graph = self.block, self.block.graph
        place = {node: index for index, node in enumerate(graph.nodes)}
        nodes = [
            (node.op, node.format, node.subtract, [place[each] for each in node.operands])
            for node in graph.nodes
        ]
        values = [graph.word(node, node.value) for node in graph.nodes_of(Op.CONSTANT)]
        ends = [
            place[n] for n in (*graph.updates.values(), *graph.filtered, *(graph.smoothed or ()))
        ]
        sizes = block.lanes, block.along_frequency, self.program.units, graph.wide
        return 1, nodes, values, ends, sizes, graph.table.entries if graph.inverts else ()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        advance = Signal()
        fetch = Signal()
        p = self._issue(m, advance, self._fetch(m, fetch))
        self._execute(m, p)
        return m

    def _fetch(self, m: Module, fetch: Signal) -> Pipeline:
        """The instructions, each with whether its step is the first or the last."""
        program, block = self.program, self.program.block
        instructions = program.prologue + program.body
        address = Signal(range(len(instructions)))
        step_ends = address == len(instructions) - 1
        steps = block.lanes if block.along_frequency else self.periods
        first, last = first_and_last(m, "step", steps, fetch & step_ends)
        with m.If(fetch):
            m.d.sync += address.eq(Mux(step_ends, Mux(last, 0, len(program.prologue)), address + 1))
        p = Pipeline(m, fetch, valid=Const(1), first=first, last=last)
        p.read("instruction", table(m, "program", program.instruction, instructions), address)
        p.clock()
        kind = p["instruction"].kind
        stores = [
            kind == each for each in (Kind.STORE, Kind.STORE_UNLESS_FIRST, Kind.STORE_IF_LAST)
        ]
        p.clock(
            loads=kind == Kind.LOAD,
            loads_shared=kind == Kind.LOAD_SHARED,
            lane_by_lane=(kind == Kind.LOAD) | Cat(stores).any(),
            emits=stores[0] | stores[1] & ~p["first"] | stores[2] & p["last"],
        )
        return p

    def _issue(self, m: Module, advance: Signal, fetched: Pipeline) -> Pipeline:
        """Repeat each instruction for every lane, and form its addresses."""
        program = self.program
        instruction, loads, by_lane = (fetched[n] for n in ("instruction", "loads", "lane_by_lane"))
        slot = Signal(range(program.lanes_per_unit))
        unit = Signal(range(program.units))
        issues = fetched["valid"]
        imag = Signal()

        last_slot, last_unit = divmod(program.block.filters - 1, program.units)
        lane_ends = ~loads | imag
        ends = lane_ends & (slot == last_slot) & (~by_lane | (unit == last_unit))
        m.d.comb += fetched.advance.eq(advance & (ends | ~issues))
        with m.If(advance & issues):
            m.d.sync += imag.eq(~lane_ends)
            with m.If(ends):
                m.d.sync += [slot.eq(0), unit.eq(0)]
            with m.Elif(lane_ends & by_lane & (unit != program.units - 1)):
                m.d.sync += unit.eq(unit + 1)
            with m.Elif(lane_ends):
                m.d.sync += [slot.eq(slot + 1), unit.eq(0)]

        def address(operand: Any) -> Value:
            return (operand.base + Mux(operand.per_lane, slot, 0))[: len(operand.base)]

        arithmetic = instruction.kind[-1]
        loaded = Mux(imag, instruction.b, instruction.a)
        target = instruction.result.shape()(Mux(arithmetic, instruction.result, loaded))
        p = Pipeline(m, advance, kind=instruction.kind, unit=unit)
        p.add(subtract=instruction.subtract, format=instruction.format)
        p.clock(
            **{name: address(instruction[name]) for name in "abc"},
            target=address(target),
            imag=imag,
            last_slot=slot == last_slot,
            arithmetic_valid=issues & arithmetic,
            shared_valid=issues & fetched["loads_shared"] & (slot == 0),
            load_valid=issues & loads,
            valid=issues & fetched["emits"],
        )
        return p

    def _execute(self, m: Module, p: Pipeline) -> None:
        program = self.program
        files = [
            memory(m, f"registers_{i}", program.word, program.depth, program.shared_words)
            for i in range(program.units)
        ]
        for i, file in enumerate(files):
            for name in "abc":
                p.read(f"{name}_{i}", file, p[name])
        p.clock()
        units = [Unit(program) for _ in files]
        for i, unit in enumerate(units):
            m.submodules[f"unit_{i}"] = unit
            m.d.comb += unit.advance.eq(p.advance)
            m.d.comb += [getattr(unit, name).eq(p[name]) for name in ("kind", "subtract", "format")]
            m.d.comb += [getattr(unit, name).eq(p[f"{name}_{i}"]) for name in "abc"]

        bits = len(self.o.payload.real)
        estimates = Array(
            Cat(p[f"{name}_{i}"].mantissa[-bits:] for name in "ab") for i in range(len(units))
        )
        output = Pipeline(m, p.advance, valid=p["valid"])
        output.clock(estimate=estimates[p["unit"]])
        # No estimate is on offer during a wait for input, since a step's stores follow its loads
        # by a whole pipeline, and those of the step before have left.
        m.d.comb += [self.o.payload.eq(output["estimate"]), self.o.valid.eq(output["valid"])]

        p.stage += STAGES - 1
        p.clock(noise_valid=p["shared_valid"] & (p["target"] == 0))
        loaded, starved = self._load(m, p)
        m.d.comb += p.advance.eq(~starved & (self.o.ready | ~self.o.valid))
        for i, (unit, file) in enumerate(zip(units, files, strict=True)):
            writes = p["arithmetic_valid"] | p["shared_valid"] | p["load_valid"] & (p["unit"] == i)
            last = Pipeline(m, p.advance, target=p["target"], write_valid=writes)
            last.clock(word=Mux(p["arithmetic_valid"], unit.result, loaded))
            write(m, file, last["target"], last["word"], last["write_valid"] & p.advance)

        # Lanes that do not divide among the units leave the last units idle in the last slot.
        overflows = Cat(unit.overflow for unit in units)
        in_last_slot = (program.block.filters - 1) % program.units + 1
        counted = overflows[:in_last_slot].any() | overflows.any() & ~p["last_slot"]
        m.d.sync += self.saturated.eq(p.advance & p["arithmetic_valid"] & counted)

    def _load(self, m: Module, p: Pipeline) -> tuple[Value, Value]:
        """The word that comes from outside at this stage, and whether it is yet to arrive."""
        program, graph = self.program, self.program.block.graph
        observations = buffered(m, "observations", wiring.flipped(self.i), program.block.lanes)
        m.d.comb += [
            observations.ready.eq(p.advance & p["load_valid"] & p["imag"]),
            self.noise.ready.eq(p.advance & p["noise_valid"]),
        ]

        def word(mantissa: Value, node: Node) -> Value:
            exponent = Const(node.format.exponents[1], program.word["exponent"].shape)
            return Cat(mantissa.shift_left(graph.wide - len(mantissa)), exponent)

        observation = observations.payload
        observed = word(Mux(p["imag"], observation.imag, observation.real), graph.observation[0])
        codes = [Cat(getattr(self, node.format.name), 0) for node in graph.parameters]
        shared = Array(map(word, [self.noise.payload.value, *codes], program.loaded))
        given = shared[p["target"][: (len(shared) - 1).bit_length()]]
        starved = p["load_valid"] & ~observations.valid | p["noise_valid"] & ~self.noise.valid
        return Mux(p["load_valid"], observed, given), starved
