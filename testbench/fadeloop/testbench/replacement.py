"""A receiver with the user's own Verilog in the place of some of its blocks."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from amaranth import ClockSignal, Const, Instance, Module, ResetSignal, Signal, Value

from fadeloop.blocks.block import Block
from fadeloop.blocks.chain import Chain
from fadeloop.blocks.ports import Port, Register, Streams
from fadeloop.errors import InputError, require
from fadeloop.fixed.format import Saturations
from fadeloop.hdl.base import Component, component
from fadeloop.hdl.verilog import Design
from fadeloop.testbench.sources import Sources
from fadeloop.testbench.wiring import Wiring, connect

_PRINTING = re.compile(r"\$(display|write)\s*\((?!\s*\))")
_TO_STANDARD_ERROR = r"$f\1(32'h8000_0002, "


@dataclass(frozen=True, eq=False)
class Replaced(Block):
    """A block whose hardware is the user's."""

    block: Block
    sources: Sources
    wiring: Wiring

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

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        return self.block(streams, saturations)


class _Instance(Component[Replaced]):
    @property
    def clocks_per_period(self) -> int:
        """The original's, so that the chain's FIFOs stay as they are."""
        return component(self.block.block).clocks_per_period

    def elaborate(self, platform: Any) -> Module:
        m, wiring = Module(), self.block.wiring
        ours = {"clk": ClockSignal(), "rst": ResetSignal()}
        for path, _, value in self.signature.flatten(self):
            ours["_".join(path).replace("_payload", "_data")] = Value.cast(value)
        pins = [("i", n, Const(value, wiring.wires[n].bits)) for n, value in wiring.tied.items()]
        for name, key in wiring.joined.items():
            wire, inverted = ours[key.lstrip("~")], key.startswith("~")
            if wiring.wires[name].direction == "input":
                pins.append(("i", name, ~wire if inverted else wire))
            else:
                pins.append(("o", name, pin := Signal(len(wire), name=name)))
                m.d.comb += wire.eq(~pin if inverted else pin)
        m.submodules.own = Instance(self.block.sources.top, *pins)
        return m


def replacements(receiver: Chain, files: Mapping[str, Sequence[Path]]) -> dict[str, Replaced]:
    """Each top has the generated module's ports, or AXI4-Stream's."""
    blocks = {stage.name: stage.block for stage in receiver.stages} | {"receiver": receiver}
    made = {}
    for name, paths in files.items():
        if name not in blocks:
            raise InputError(
                f"the receiver has no block named {name!r}; it has {', '.join(blocks)}"
            )
        sources = Sources.read(paths, None, f"{Design.prefix}{name}")
        require(not sources.is_vhdl, f"the source for {name}", str(paths[0]), "Verilog, not VHDL")
        found = sources.wires("verilator")
        wiring = connect(blocks[name], sources.top, found, "axis" if "aclk" in found else None)
        made[name] = Replaced(blocks[name], sources, wiring)
    return made


def with_replacements(
    receiver: Chain, own: Mapping[str, Replaced]
) -> tuple[Design, dict[str, str]]:
    """The design, and the files of the modules that it lacks."""
    stages = [stage._replace(block=own.get(stage.name, stage.block)) for stage in receiver.stages]
    block = own.get("receiver") or replace(receiver, stages=stages)
    # The model runs in this process, where a print would spoil --json.
    texts = {
        name: _PRINTING.sub(_TO_STANDARD_ERROR, text)
        for each in own.values()
        for name, text in each.sources.texts.items()
    }
    return Design("receiver_with_replacements", block), texts
