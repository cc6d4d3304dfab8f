"""The tracker: a sequencer that runs a kernel's program on one or more units."""

from typing import Any

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring

from fadeloop.fixed.blocks import tracker as model
from fadeloop.hdl.component import BlockComponent, first_and_last
from fadeloop.hdl.pipeline import Pipeline
from fadeloop.hdl.storage import buffered, memory, table, write
from fadeloop.hdl.tracker.program import Kind, Program
from fadeloop.hdl.tracker.unit import STAGES, Unit


class Tracker(BlockComponent):
    """Lane l lives in unit l mod U, whose register file holds its state.

    Arithmetic runs in all units at once. Loads and stores take the lanes one by one.
    """

    def __init__(self, block: model.Tracker, clocks_per_period: float) -> None:
        self.program = Program.within(block, clocks_per_period)
        self.clocks_per_period = self.program.clocks_per_period
        super().__init__(block)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        advance, fetch = Signal(), Signal()
        p = self._issue(m, advance, self._fetch(m, fetch))
        self._execute(m, p)
        return m

    def _fetch(self, m: Module, fetch: Signal) -> Pipeline:
        """The instructions, each with whether its step is the first or the last."""
        program, block = self.program, self.program.block
        instructions = program.prologue + program.body
        address = Signal(range(len(instructions)))
        step_ends = address == len(instructions) - 1
        steps = block.column if block.along_frequency else self.periods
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
            loads_noise=(kind == Kind.LOAD_SHARED) & (p["instruction"].a.base == 0),
            lane_by_lane=(kind == Kind.LOAD) | Cat(stores).any(),
            emits=stores[0] | stores[1] & ~p["first"] | stores[2] & p["last"],
        )
        return p

    def _issue(self, m: Module, advance: Signal, fetched: Pipeline) -> Pipeline:
        """Repeat each instruction for every lane, and form its addresses."""
        program, graph = self.program, self.program.block.graph
        observations = buffered(m, "observations", wiring.flipped(self.i), program.block.column)
        instruction, loads, by_lane = (fetched[n] for n in ("instruction", "loads", "lane_by_lane"))
        slot, unit, imag = (
            Signal(range(program.lanes_per_unit)),
            Signal(range(program.units)),
            Signal(),
        )

        takes_noise = fetched["loads_noise"] & (slot == 0)
        waits = loads & ~observations.valid | takes_noise & ~self.noise.valid
        issues = fetched["valid"] & ~waits
        last_slot, last_unit = divmod(program.block.lanes - 1, program.units)
        lane_ends = ~loads | imag
        ends = lane_ends & (slot == last_slot) & (~by_lane | (unit == last_unit))
        m.d.comb += [
            fetched.advance.eq(advance & (issues & ends | ~fetched["valid"])),
            observations.ready.eq(advance & imag),
            self.noise.ready.eq(advance & fetched["valid"] & takes_noise),
        ]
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

        def word(mantissa: Value, exponent: Value | int) -> Value:
            exponent = exponent | Const(0, program.word["exponent"].shape)
            bits = Cat(mantissa.shift_left(graph.wide - len(mantissa)), exponent)
            return bits[: program.word.size]

        observation = observations.payload
        observed = word(
            Mux(imag, observation.imag, observation.real), graph.observation[0].format.exponents[1]
        )
        codes = [Cat(getattr(self, node.format.name), 0) for node in graph.parameters]
        shared = Array(
            word(code, node.format.exponents[1])
            for code, node in zip([self.noise.payload.value, *codes], program.loaded, strict=True)
        )
        told = shared[instruction.a.base[: (len(shared) - 1).bit_length()]]
        arithmetic = instruction.kind[-1]
        loaded = Mux(imag, instruction.b, instruction.a)
        target = instruction.result.shape()(Mux(arithmetic, instruction.result, loaded))
        p = Pipeline(m, advance, kind=instruction.kind, unit=unit)
        p.add(subtract=instruction.subtract, format=instruction.format)
        p.clock(
            **{name: address(instruction[name]) for name in "abc"},
            target=address(target),
            loaded=Mux(loads, observed, told),
            arithmetic=arithmetic,
            all_write_valid=issues & (arithmetic | fetched["loads_shared"] & (slot == 0)),
            one_write_valid=issues & loads,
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
        output.drive(self.o, ("estimate",))

        p.stage += STAGES
        for i, (unit, file) in enumerate(zip(units, files, strict=True)):
            writes = p["all_write_valid"] | p["one_write_valid"] & (p["unit"] == i)
            last = Pipeline(m, p.advance, target=p["target"], write_valid=writes)
            last.clock(word=Mux(p["arithmetic"], unit.result, p["loaded"]))
            write(m, file, last["target"], last["word"], last["write_valid"] & p.advance)
