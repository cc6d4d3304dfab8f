"""A receiver with the user's own HDL in the place of some of its blocks."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from amaranth import Cat, ClockSignal, Const, Instance, Module, ResetSignal, Signal, Value

from fadeloop.blocks.block import Block
from fadeloop.blocks.chain import Chain
from fadeloop.blocks.fft import Fft
from fadeloop.blocks.ports import Port, Register, Streams
from fadeloop.errors import InputError
from fadeloop.fixed.format import Saturations
from fadeloop.hdl.base import Component, component
from fadeloop.hdl.verilog import Design
from fadeloop.systems.modem import Modem
from fadeloop.testbench.adapter import Adapter, Needs
from fadeloop.testbench.alignment import LIKE
from fadeloop.testbench.frames import golden_frames
from fadeloop.testbench.plans import Plan, packet_beats
from fadeloop.testbench.project import Project
from fadeloop.testbench.sources import Sources
from fadeloop.testbench.translation import translated
from fadeloop.testbench.vectors import Vectors
from fadeloop.testbench.verification import find_latency, recording, simulator_for
from fadeloop.testbench.wrappers import Dut, with_top


@dataclass(frozen=True, eq=False)
class Replaced(Block):
    """A block whose hardware is the user's."""

    block: Block
    dut: Dut
    module: str
    """The one around the user's top, which has the block's wires."""
    texts: Mapping[str, str]
    packets: Mapping[str, int]
    """The beats in a frame, of each input that has a TLAST or a sync."""
    needs: Needs | None
    """None for a core with the whole handshake."""

    @property
    def inputs(self) -> dict[str, Port]:
        return self.block.inputs

    @property
    def outputs(self) -> dict[str, Port]:
        return self.block.outputs

    @property
    def registers(self) -> dict[str, Register]:
        return self.block.registers

    @property
    def feedback(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.block.feedback

    @property
    def port_beats(self) -> dict[str, float]:
        return self.block.port_beats

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        return self.block(streams, saturations)


class _Instance(Component[Replaced]):
    """It states the original's timing, so that the chain's FIFOs stay as they are."""

    def __init__(self, block: Replaced) -> None:
        super().__init__(block)
        try:
            original = component(block.block)
        except InputError:  # a model with no hardware of its own states nothing
            original = Component(block.block)
        self._original = original
        self.clocks_per_sample, self.lookahead_beats = (
            original.clocks_per_sample,
            original.lookahead_beats,
        )

    @property
    def overlaps_rounds(self) -> bool:  # type: ignore[override]
        return self._original.overlaps_rounds

    @property
    def burst_outputs(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._original.burst_outputs

    @property
    def latency(self) -> int | None:
        return self._original.latency

    @property
    def clocks_per_period(self) -> int:
        return self._original.clocks_per_period

    def elaborate(self, platform: Any) -> Module:
        return instantiated(self, self.block)


def instantiated(part: Component[Any], block: Replaced) -> Module:
    """The user's design on the ports of that component."""
    m, dut = Module(), block.dut
    ours = {"clk": ClockSignal(), "rst": ResetSignal()}
    for path, _, value in part.signature.flatten(part):
        ours["_".join(path).replace("_payload", "_data")] = Value.cast(value)
    if block.needs:
        ours |= _adapted(m, block, block.needs, ours)
    for name, beats in block.packets.items():
        place = Signal(range(beats))
        with m.If(ours[f"{name}_valid"] & ours[f"{name}_ready"]):
            m.d.sync += place.eq((place + 1) % beats)
        marks = {"tlast": place == beats - 1, "sync": place == 0}
        sidebands = (marks[each.kind] for each in dut.wiring.sidebands[name])
        ours[f"{name}_data"] = Cat(ours[f"{name}_data"], *sidebands)
    pins = []
    for key, (direction, bits, *_) in dut.wires.items():
        name = f"{dut.design.name}_{key}"
        if direction == "input":
            pins.append(("i", name, ours.get(key, Const(0, bits))))
        else:
            pins.append(("o", name, pin := Signal(bits, name=name)))
            m.d.comb += ours[key].eq(pin)
    m.submodules.own = Instance(block.module, *pins)
    return m


def _adapted(m: Module, block: Block, needs: Needs, ours: Mapping[str, Value]) -> dict[str, Value]:
    """Put an adapter on the block's streams, and give the wires that the core now has."""
    ((i, taken),), ((o, given),) = block.inputs.items(), block.outputs.items()
    m.submodules.adapter = adapter = Adapter(needs, taken.bits, given.bits)
    wires = {}
    for end in "data", "valid", "ready":
        into = getattr(adapter.i, end), ours[f"{i}_{end}"]
        out_of = ours[f"{o}_{end}"], getattr(adapter.o, end)
        for sink, source in into, out_of:
            m.d.comb += source.eq(sink) if end == "ready" else sink.eq(source)
        wires[f"{i}_{end}"] = getattr(adapter.to_core, end)
        wires[f"{o}_{end}"] = getattr(adapter.from_core, end)
    return wires


def read_replacements(receiver: Chain, projects: Mapping[str, Project]) -> dict[str, Dut]:
    blocks = {stage.name: stage.block for stage in receiver.stages} | {"receiver": receiver}
    duts = {}
    for name, project in projects.items():
        if name not in blocks:
            raise InputError(
                f"the receiver has no block named {name!r}; it has {', '.join(blocks)}"
            )
        duts[name] = own_design(name, blocks[name], project)
    return duts


def own_design(name: str, block: Block, project: Project) -> Dut:
    """With no `ports`, a top has the generated module's, or AXI4-Stream's."""
    design = Design(name, block)
    sources = Sources.read(project, design.module)
    simulator = simulator_for(sources, None)
    if project.ports is None and "aclk" in sources.elaborated(simulator).wires:
        project = replace(project, ports="axis")
    return Dut.own(design, project, sources, simulator)


def with_replacements(
    modem: Modem, duts: Mapping[str, Dut]
) -> tuple[Design, dict[str, str], list[str]]:
    """The design, the files of the modules that it lacks, and the flags for Verilator."""
    receiver, frames = modem.receiver, cache(partial(golden_frames, modem))
    own = {
        name: replaced(dut, partial(lambda name: Vectors.of(*frames()[name]), name))
        for name, dut in duts.items()
    }
    stages = [stage._replace(block=own.get(stage.name, stage.block)) for stage in receiver.stages]
    block = own.get("receiver") or replace(receiver, stages=stages)
    texts = {name: text for each in own.values() for name, text in each.texts.items()}
    flags = [flag for dut in duts.values() if not dut.sources.is_vhdl for flag in dut.sources.flags]
    return Design("receiver_with_replacements", block), texts, flags


def replaced(dut: Dut, make_vectors: Callable[[], Vectors], suffix: str = "") -> Replaced:
    """The vectors give the length of a frame and the latency, for a core that needs them.

    The `suffix` tells its module from that of another block of the same name.
    """
    block, wiring, project = dut.design.block, dut.wiring, dut.project
    assert project
    marked = [name for name in block.inputs if wiring.sidebands[name]]
    ends = {f"{name}_{end}" for name in block.inputs | block.outputs for end in ("valid", "ready")}
    is_plain = not (
        ends & wiring.absent
        or project.flush
        or project.clocks_per_sample
        or project.order == "natural"
    )
    module = f"fadeloop_around_{dut.design.name}{suffix}"
    if is_plain and not marked and not dut.sources.is_vhdl:
        return Replaced(block, dut, module, with_top([dut], module), {}, None)
    plan = Plan(dut, make_vectors(), has_trials=False)
    packets = {name: packet_beats(block, plan.main, name)[0] for name in marked}
    needs = None if is_plain else _needs(plan)
    if dut.sources.is_vhdl:
        texts = translated(plan, module, needs.skip if needs else 0)
    else:
        texts = with_top([dut], module)
    return Replaced(block, dut, module, texts, packets, needs)


def _needs(plan: Plan) -> Needs:
    block, project, name = plan.block, plan.dut.project, plan.dut.design.name
    assert project
    if len(block.inputs | block.outputs) > 2:
        raise InputError(
            f"{name} has several streams, so its replacement needs valid and ready on each"
        )
    unit = block.size if isinstance(block, Fft) else 1
    if project.order == "natural" and unit == 1:
        raise InputError(f"--order natural is for an FFT, and {name} is not one")
    # Filler would upset a block that remembers its beats, or counts them.
    takes_filler = unit > 1 or _works_beat_by_beat(plan.main)
    if not takes_filler and (
        plan.runs_freely or project.flush or (plan.counts_beats and not block.continuous)
    ):
        raise InputError(
            f"{name} depends on its earlier beats, so nothing can be sent to flush it; its "
            "replacement needs a valid on each side"
        )
    flush = "always" if plan.runs_freely else "when idle"
    return Needs(
        unit=unit,
        skip=_latency(plan) if plan.counts_beats else 0,
        interval=plan.interval or 1,
        flush=flush if plan.flush and takes_filler else None,
        reorders=project.order == "natural",
    )


def _works_beat_by_beat(vectors: Vectors) -> bool:
    block, frame = vectors.block, next(iter(vectors.frames.values()))
    (i,), (o,) = block.inputs, block.outputs
    if block.continuous or block.registers or len(frame[i]) != len(frame[o]):
        return False
    shuffled = np.random.default_rng(0).permutation(len(frame[i]))
    return np.array_equal(block({i: frame[i][shuffled]}, Counter())[o], frame[o][shuffled])


def _latency(plan: Plan) -> int:
    dut = plan.dut
    if dut.project and dut.project.latency is not None:
        return dut.project.latency
    delay, correlation, _ = find_latency(plan, recording(plan))
    if correlation < LIKE:
        raise InputError(
            f"at no latency are the beats of your {dut.design.name} like the model's; "
            "`fadeloop verify` may say why, or give --latency"
        )
    return delay
