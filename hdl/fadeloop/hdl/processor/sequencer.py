"""Running a program on its units, for whichever component steps through it."""

from collections.abc import Sequence
from typing import Any

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring

from fadeloop.fixed.graph.nodes import Node
from fadeloop.hdl.lib.cost import Cost, fifo, rom
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import buffered, memory, skidded, table, write
from fadeloop.hdl.processor.operations import Instruction, Kind, Operations
from fadeloop.hdl.processor.program import Program
from fadeloop.hdl.processor.unit import STAGES, Unit


class Sequencer:
    """Lane l lives in unit l mod U, whose register file holds its state.

    Arithmetic runs in all units at once. Loads and stores take the lanes one by one. A load
    takes its value only as it reaches the register file, and holds everything up until it comes.
    That hold reaches every register of every unit, so it is decided a clock ahead.

    `ports` is the component: its streams `i` and `o`, its registers and `saturated`, and the stream
    `noise` if the graph has a shared input. The FIFO on `i` holds `queued` beats.
    """

    def __init__(
        self, program: Program, instructions: Sequence[Instruction], ports: Any, queued: int
    ) -> None:
        self.program, self._instructions = program, list(instructions)
        self._ports, self._queued = ports, queued

    @property
    def cost(self) -> Cost:
        program, queue = self.program, fifo(len(self._ports.i.payload.as_value()), self._queued)
        skid = len(self._ports.o.payload.as_value()) * (program.units == 1)  # or it shares LUTs
        return (
            program.cost
            + rom(program.instruction.size, len(self._instructions))
            + Cost(lut=150 + skid)
            + queue
        )

    def run(self, m: Module, p: Pipeline, address: Value) -> None:
        """`p` says whether the address is `valid`, and whether its step is the `first` or `last`.

        The address may move on when `p` advances.
        """
        self._decode(m, p, address)
        self._execute(m, self._issue(m, Signal(name="advance", init=1), p))

    def _decode(self, m: Module, p: Pipeline, address: Value) -> None:
        program, instructions = self.program, self._instructions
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

    def _issue(self, m: Module, advance: Signal, fetched: Pipeline) -> Pipeline:
        """Repeat each instruction for every lane, and form its addresses."""
        program = self.program
        instruction, loads, by_lane = (fetched[n] for n in ("instruction", "loads", "lane_by_lane"))
        slot = Signal(range(program.lanes_per_unit))
        unit = Signal(range(program.units))
        issues = fetched["valid"]
        imag = Signal()

        last_slot, last_unit = divmod(program.lanes - 1, program.units)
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
        program, ports = self.program, self._ports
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

        bits = len(ports.o.payload.real)
        results = {
            f"result_{i}": Cat(p[f"{name}_{i}"].mantissa[-bits:] for name in "ab")
            for i in range(len(units))
        }
        # The choice comes after the registers, since a block RAM's word is late in its clock.
        output = Pipeline(m, p.advance, valid=p["valid"], unit=p["unit"])
        output.clock(**results)
        result = Array(output[name] for name in results)[output["unit"]]
        # No output is on offer during a wait for input, since a routine's stores follow its loads
        # by a whole pipeline, and those of the one before have left.
        made = stream.Signature(ports.o.payload.shape()).create()
        m.d.comb += [made.payload.eq(result), made.valid.eq(output["valid"])]
        wiring.connect(m, skidded(m, "output", made), wiring.flipped(ports.o))

        p.stage += STAGES - 1
        loaded, will_starve = self._load(m, p)
        m.d.sync += p.advance.eq(~will_starve & (ports.o.ready | ~ports.o.valid))
        for i, (unit, file) in enumerate(zip(units, files, strict=True)):
            writes = p["arithmetic_valid"] | p["shared_valid"] | p["load_valid"] & (p["unit"] == i)
            last = Pipeline(m, p.advance, target=p["target"], write_valid=writes)
            last.clock(word=Mux(p["arithmetic_valid"], unit.result, loaded))
            write(m, file, last["target"], last["word"], last["write_valid"] & p.advance)

        # Lanes that do not divide among the units leave the last units idle in the last slot.
        overflows = Cat(unit.overflow for unit in units)
        in_last_slot = (program.lanes - 1) % program.units + 1
        counted = overflows[:in_last_slot].any() | overflows.any() & ~p["last_slot"]
        m.d.sync += ports.saturated.eq(p.advance & p["arithmetic_valid"] & counted)

    def _load(self, m: Module, p: Pipeline) -> tuple[Value, Value]:
        """One more stage. Gives its word from outside, and whether the next clock will lack that.

        No stream is read on two clocks in a row, so a beat that is there now will be there then.
        """
        program, ports = self.program, self._ports
        inputs = buffered(m, "inputs", wiring.flipped(ports.i), self._queued)
        streams = {"input_valid": inputs}
        coming = {"input_valid": p["load_valid"] & ~p["imag"]}
        if program.graph.shared:
            streams["noise_valid"] = ports.noise
            coming["noise_valid"] = p["shared_valid"] & (p["target"] == 0)
        p.clock(**coming)
        lacking = []
        for name, source in streams.items():
            m.d.comb += source.ready.eq(p.advance & p[name])
            lacking.append(Mux(p.advance, coming[name], p[name]) & ~source.valid)

        kept = Pipeline(m, p.advance)
        kept.clock(taken_imag=inputs.payload.imag)
        loaded = input_word(program, Mux(p["imag"], kept["taken_imag"], inputs.payload.real))
        if program.loaded:
            loaded = Mux(p["load_valid"], loaded, shared_word(program, ports, p["target"]))
        return loaded, Cat(lacking).any()


def input_word(program: Operations, part: Value) -> Value:
    """The real or the imaginary part of an input, as a register holds it."""
    routines = program.graph.routines.values()
    return _word(program, part, next(node for routine in routines for node in routine.inputs))


def shared_word(program: Operations, ports: Any, address: Value) -> Value:
    """The noise level or the parameter that belongs at an address."""
    values = [
        getattr(ports, name) if signed else Cat(getattr(ports, name), 0)
        for name, _, signed in program.graph.parameters.values()
    ]
    if program.graph.shared:
        values.insert(0, ports.noise.payload.value)
    words = Array(_word(program, *each) for each in zip(values, program.loaded, strict=True))
    return words[address[: (len(words) - 1).bit_length()]]


def _word(program: Operations, mantissa: Value, node: Node) -> Value:
    exponent = Const(node.format.exponents[1], program.word["exponent"].shape)
    return Cat(mantissa.shift_left(program.graph.wide - len(mantissa)), exponent)
