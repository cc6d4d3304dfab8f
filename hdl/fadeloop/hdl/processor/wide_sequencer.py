"""Running a wide program: every unit has its own operation, and reads any unit's register file."""

from typing import Any

from amaranth import Array, Cat, Module, Mux, Value
from amaranth.lib import wiring

from fadeloop.hdl.lib.cost import Cost, fifo, rom
from fadeloop.hdl.lib.pipeline import Pipeline
from fadeloop.hdl.lib.storage import buffered, memory, table, write
from fadeloop.hdl.processor.operations import Instruction, Kind
from fadeloop.hdl.processor.sequencer import input_word, shared_word
from fadeloop.hdl.processor.unit import STAGES, Unit
from fadeloop.hdl.processor.wide_program import WideProgram

_QUEUED = 2


class _FlipFlopPipeline(Pipeline):
    """The crossbar leaves a wide processor short of LUTs, so no delay takes one."""

    __getitem__ = Pipeline.by_flip_flops


class WideSequencer:
    """An instruction a clock. A missing input or a refused output holds all the units up.

    `ports` is the component: its streams `i` and `o`, its registers and `saturated`.
    """

    def __init__(self, program: WideProgram, ports: Any) -> None:
        self.program, self._ports = program, ports

    @property
    def cost(self) -> Cost:
        program, word = self.program, self.program.word.size
        length = sum(clocks - 1 for clocks in program.command_clocks.values())
        crossbar = Cost(lut=3 * word * ((program.units + 1) // 3) + 60)  # a LUT picks one of four
        unit = program.unit_cost(program.depth) + crossbar
        instructions = rom(program.units * program.instruction.size, length)
        queue = fifo(len(self._ports.i.payload.as_value()), _QUEUED)
        return program.units * unit + instructions + queue + Cost(lut=100)

    def run(self, m: Module, p: Pipeline, address: Value) -> None:
        """`p` says whether the address is `valid`. The address may move on when `p` advances."""
        program, ports = self.program, self._ports
        parts = self._fetch(m, p, address)
        files = [
            memory(m, f"registers_{i}", program.word, program.depth, program.shared_words)
            for i in range(program.units)
        ]
        for i, (file, part) in enumerate(zip(files, parts, strict=True)):
            p.add(**{f"{name}_{i}": part[name] for name in program.instruction.members})
            for name in "abc":
                p.read(f"port_{name}_{i}", file, part[name])
        p.clock(
            **{f"computes_{i}_valid": p["valid"] & part.kind[-1] for i, part in enumerate(parts)},
            **{
                f"loads_{i}_valid": p["valid"] & _any([part], Kind.LOAD, Kind.LOAD_SHARED)
                for i, part in enumerate(parts)
            },
            input_valid=p["valid"] & _any(parts[::2], Kind.LOAD),
            output_valid=p["valid"] & _any(parts[:1], Kind.STORE),
        )
        units = [self._unit(m, p, i) for i in range(program.units)]

        bits = len(ports.o.payload.real)
        with m.If(p.advance):
            m.d.sync += ports.o.payload.eq(
                Cat(x.mantissa[-bits:] for x in (units[0].a, units[0].b))
            )
        offered = p["output_valid"]
        m.d.sync += ports.o.valid.eq(Mux(p.advance, offered, ports.o.valid & ~ports.o.ready))

        p.stage += STAGES
        inputs = buffered(m, "inputs", wiring.flipped(ports.i), _QUEUED)
        starved = p["input_valid"] & ~inputs.valid
        m.d.comb += [
            inputs.ready.eq(p.advance & p["input_valid"]),
            p.advance.eq(~starved & (ports.o.ready | ~ports.o.valid)),
        ]
        loaded = [input_word(program, part) for part in (inputs.payload.real, inputs.payload.imag)]
        if program.loaded:
            shared = shared_word(program, ports, p.by_flip_flops("result_0"))
            loaded = [Mux(p["input_valid"], word, shared) for word in loaded]
        overflows = []
        for i, (unit, file) in enumerate(zip(units, files, strict=True)):
            computes, loads = p[f"computes_{i}_valid"], p[f"loads_{i}_valid"]
            target = p.by_flip_flops(f"result_{i}")
            last = Pipeline(m, p.advance, target=target, write_valid=computes | loads)
            last.clock(word=Mux(computes, unit.result, loaded[i % 2]))
            write(m, file, last["target"], last["word"], last["write_valid"] & p.advance)
            overflows.append(computes & unit.overflow)
        m.d.sync += ports.saturated.eq(p.advance & Cat(overflows).any())

    def _fetch(self, m: Module, p: Pipeline, address: Value) -> list[Any]:
        """Each unit's part of the instruction."""
        program, layout = self.program, self.program.instruction

        def packed(part: Instruction) -> int:  # many times faster than the layout's own `const`
            return sum(int(value) << layout[name].offset for name, value in part.items())

        words = [
            sum(packed(part) << unit * layout.size for unit, part in enumerate(instruction))
            for routine in program.routines.values()
            for instruction in routine
        ]
        p.read("instruction", table(m, "program", program.units * layout.size, words), address)
        p.clock()
        p.clock(instruction=p["instruction"])
        return [layout(p["instruction"].word_select(i, layout.size)) for i in range(program.units)]

    def _unit(self, m: Module, p: Pipeline, i: int) -> Unit:
        program = self.program
        m.submodules[f"unit_{i}"] = unit = Unit(program, _FlipFlopPipeline)
        m.d.comb += unit.advance.eq(p.advance)
        for name in "kind", "subtract", "format":
            m.d.comb += getattr(unit, name).eq(p[f"{name}_{i}"])
        for name in "abc":
            words = Array(Value.cast(p[f"port_{name}_{file}"]) for file in range(program.units))
            m.d.comb += getattr(unit, name).eq(words[p[f"{name}_file_{i}"]])
        return unit


def _any(parts: list[Any], *kinds: Kind) -> Value:
    return Cat(part.kind == kind for part in parts for kind in kinds).any()
