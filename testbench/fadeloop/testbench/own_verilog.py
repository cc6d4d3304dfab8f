"""A block whose hardware, wherever it is placed, is the user's own Verilog or VHDL."""

import json
import re
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from fadeloop.blocks.block import Block, with_attributes
from fadeloop.cache import cached
from fadeloop.errors import InputError, require
from fadeloop.hdl.base import Component, digest
from fadeloop.hdl.linking import Elaborated
from fadeloop.hdl.verilog import default_name
from fadeloop.testbench.cache import source_digest
from fadeloop.testbench.criteria import Criterion
from fadeloop.testbench.project import Files, Project
from fadeloop.testbench.replacement import Replaced, instantiated, own_design, replaced
from fadeloop.testbench.vectors import golden_vectors
from fadeloop.testbench.verification import Verification, simulator_for
from fadeloop.testbench.wrappers import Dut
from fadeloop.writing import write_file

_ANY_ERROR = 1 << 62
_ADAPTER_CLOCKS = 4


class InVerilog(Block):
    """Comes first among the bases of a model's class, so that its component is the one found."""

    original: Block
    project: Project
    wrapped: dict[int, Replaced]
    """For each state of its files that has been read."""


def with_verilog(block: Block, sources: Files, **arguments: Any) -> Block:
    """A block with the same model, and your own Verilog or VHDL as its hardware.

    Args:
        block: The model.
        sources: Your files. Paths start at the folder of the Python file that calls this.
        arguments: The arguments of `verify` that describe your files, such as `top` and `ports`.
    """
    require(
        isinstance(block, Block), "the block", block, "an instance of a `fadeloop.blocks.Block`"
    )
    caller = sys._getframe(1).f_globals.get("__file__")
    folder = Path(caller).absolute().parent if caller else Path.cwd()
    project = replace(Project.of({"sources": sources} | arguments), folder=folder)
    # Its formats are those of the Verilog's ports, so no setting may change them.
    return with_attributes(block, InVerilog, original=block, project=project, words={}, wrapped={})


class _Timing(NamedTuple):
    latency: int
    clocks_per_sample: float


class _Hardware(Component[InVerilog]):
    def __init__(self, block: InVerilog) -> None:
        super().__init__(block)
        project = block.project
        dut = own_design(default_name(block.original), block.original, project)
        # Two blocks may share their files, and differ in the parameters or the ports.
        self.files = digest(dut.sources.texts, dut.sources.top, project.options)
        if self.files not in block.wrapped:
            block.wrapped[self.files] = _wrapped(dut, self.files)
        self._own = block.wrapped[self.files]
        self.lacks_saturated = "saturated" in dut.wiring.absent

    @property
    def latency(self) -> int:
        return self._timing.latency + _ADAPTER_CLOCKS * bool(self._own.needs)

    @cached_property
    def clocks_per_sample(self) -> float:
        return self._timing.clocks_per_sample

    @property
    def longest_wait(self) -> int:
        return self.latency

    @property
    def constants(self) -> tuple[Any, ...]:
        return 1, self.files

    @cached_property
    def header_remarks(self) -> list[str]:
        return ["Its logic is your own, at the end of this file. Its timing was simulated."]

    def elaborate(self, platform: Any) -> Any:
        if isinstance(platform, Elaborated):
            platform.outside |= _whole_files(self._own.texts)
        return instantiated(self, self._own)

    @cached_property
    def _timing(self) -> _Timing:
        """Measured once, so that a chain can refuse a design that is too slow for its place."""
        block, project, dut = self.block.original, self.block.project, self._own.dut

        def measure(folder: Path) -> None:
            with tempfile.TemporaryDirectory() as scratch:
                report = Verification(
                    duts=[dut],
                    vectors={dut.design.name: golden_vectors(block)},
                    simulator=simulator_for(dut.sources, None),
                    waveforms=Path(scratch),
                    criterion=Criterion(_ANY_ERROR, None),
                    kinds=["random"],
                ).run()[0]
            if report.latency is None or report.clocks_per_sample is None:
                raise InputError(
                    f"{', '.join(project.sources)} does not give the model's beats: "
                    f"{report.first_mismatch}; `testbench.verify` shows more"
                )
            write_file(folder / "timing", json.dumps([report.latency, report.clocks_per_sample]))

        key = self.files, block.inputs, block.outputs, block.registers, source_digest()
        return _Timing(*json.loads((cached("timing", key, measure) / "timing").read_text()))


def _wrapped(dut: Dut, files: int) -> Replaced:
    for warning in dut.warnings:
        print(warning, file=sys.stderr)
    return replaced(dut, partial(golden_vectors, dut.design.block), f"_{files:08x}")


def _whole_files(texts: Mapping[str, str]) -> dict[str, str]:
    """Each with what it includes written into it."""

    def whole(text: str) -> str:
        return re.sub(r'`include "([^"]+)"', lambda found: whole(texts[found[1]]), text)

    return {name: whole(text) for name, text in texts.items() if not name.endswith(".vh")}
