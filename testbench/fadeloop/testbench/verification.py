"""Checking HDL against golden vectors, block by block."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fadeloop.blocks.block import Block, require_count
from fadeloop.errors import FadeloopError, require
from fadeloop.hdl.verilog import Design, default_name
from fadeloop.testbench import simulators
from fadeloop.testbench.drivers import PATIENCE
from fadeloop.testbench.frames import VARIATION
from fadeloop.testbench.scoreboard import Tolerance, allowances
from fadeloop.testbench.simulators import WAVEFORM, Simulator
from fadeloop.testbench.sources import Files, Sources, read_sources
from fadeloop.testbench.vectors import Vectors, golden_vectors, has_hardware
from fadeloop.testbench.wiring import Ports
from fadeloop.testbench.wrappers import Dut, direct_model, with_top

_DIRECT, _COCOTB = "fadeloop.testbench.direct", "fadeloop.testbench.cocotb_bench"


@dataclass(frozen=True)
class Report:
    """What a bench found in one design."""

    name: str
    beats: int
    """How many it compared."""
    mismatches: int
    first_mismatch: str | None
    """The beat, both values and the simulation time."""
    time_ns: float | None = None
    largest_error: int = 0
    """In LSBs, of any field of a stream, whether or not the tolerance allows it."""
    waveform: Path | None = None
    """A VCD file that shows the first mismatch."""
    latency: int | None = None
    """Clocks from the first beat taken to the first given, with no stalls. None after a failure."""
    clocks_per_sample: float | None = None
    """For each beat of the first input, in the steady state of that same pass."""

    @property
    def passed(self) -> bool:
        return not self.mismatches


def verify(
    block: Block,
    *,
    sources: Files | None = None,
    top: str | None = None,
    simulator: Simulator | None = None,
    ports: Ports = None,
    parameters: Mapping[str, int] | None = None,
    tolerance: Tolerance = 0,
    stimulus: Any = None,
    seed: int = 1,
    reset_clocks: int = 1,
    patience: int | None = None,
    out: str | os.PathLike[str] = "out/verify",
) -> Report:
    """Check Verilog, SystemVerilog or VHDL against a block's golden model, under random stalls.

    Without `sources` it checks the generated Verilog. `parameters` are the top's. `simulator` is
    by default Verilator, or GHDL for VHDL. `stimulus` is as for `golden_vectors`.

    `ports` maps the generated names to the top's, with `~` for active low. A stream's name maps to
    an AXI4-Stream prefix, and another input of the top to the number that it is tied to. As a
    string it is like "axis,rst=reset", where `axis` means aclk, aresetn, s_axis and m_axis.

    `tolerance` is in LSBs, for every signed field or by a field's name. A design has hung after
    `patience` clocks with no beat. A failure leaves its waveform in the folder `out`.
    """
    vectors = golden_vectors(block, stimulus=stimulus, seed=seed)
    design = Design(default_name(block), block)
    own = read_sources(sources, top, design.module, ports, parameters)
    simulator = simulator_for(own, simulator)
    verification = Verification(
        duts=[Dut.own(design, own, ports, simulator) if own else Dut.generated(design)],
        vectors={design.name: vectors},
        simulator=simulator,
        waveforms=Path(out),
        seed=seed,
        tolerance=tolerance,
        reset_clocks=reset_clocks,
        patience=patience,
    )
    return verification.run()[0]


def simulator_for(own: Sources | None, wanted: Any) -> Simulator:
    """The one that is wanted, or else the usual one, if it is installed and can run the files."""
    vhdl = own is not None and own.is_vhdl
    able: list[Simulator] = ["ghdl"] if vhdl else ["verilator", "icarus"]
    need = f"{' or '.join(able)} for {'VHDL' if vhdl else 'Verilog'}"
    require(wanted in (None, *able), "the simulator", wanted, need)
    simulators.check_installed(wanted or able[0])
    return wanted or able[0]


@dataclass(frozen=True, kw_only=True)
class Verification:
    duts: Sequence[Dut]
    vectors: Mapping[str, Vectors]
    """By the design's name."""
    simulator: Simulator
    waveforms: Path
    """Where a failing block leaves NAME.vcd."""
    traces: bool = True
    """Without that waveform, a failure takes half as long."""
    seed: int = 1
    tolerance: Tolerance = 0
    reset_clocks: int = 1
    patience: int | None = None

    def __post_init__(self) -> None:
        require_count("reset_clocks", self.reset_clocks)
        require_count("patience", 1 if self.patience is None else self.patience)
        for dut in self.duts:
            allowances(dut.design.block.outputs, self.tolerance)

    def run(self, jobs: int = 1, advance: Callable[[], object] = lambda: None) -> list[Report]:
        """All designs share one build. One that fails is traced up to its first mismatch."""
        bench = self._built(self.duts)

        def check(dut: Dut) -> Report:
            report = self._simulate(bench, dut)
            if self.traces and not report.passed:
                waveform = self._kept(f"{report.name}.vcd")
                self._simulate(self._built([dut], waves=True), dut, waveform)
                first = str(report.first_mismatch)
                if dut.wiring.forgotten:
                    first += f" (`ports` leaves out {', '.join(dut.wiring.forgotten)}, held low)"
                report = replace(report, waveform=waveform, first_mismatch=first)
            advance()
            return report

        with ThreadPoolExecutor(jobs) as pool:
            # The whole receiver is listed last and takes longest, so it starts first.
            return list(pool.map(check, reversed(self.duts)))[::-1]

    def _built(self, duts: Sequence[Dut], *, waves: bool = False) -> Callable[[Path], str]:
        """What runs the bench in a folder, and gives its log."""
        if self.simulator == "verilator" and not waves:
            return partial(simulators.run_python, _DIRECT, direct_model(duts))
        command = simulators.build(self.simulator, with_top(duts), waves=waves)
        return partial(simulators.simulate, command, _COCOTB)

    def _plan(self, design: Design) -> dict[str, Any]:
        vectors, built = self.vectors[design.name], has_hardware(design.block)
        block = vectors.manifest(design.name)
        # Icarus would take minutes over the last frames of a block that works on whole columns.
        if self.simulator == "icarus" and built and design.slowest_block:
            block["frames"] = [each for each in block["frames"] if not each.startswith(VARIATION)]
        # What a reset leaves in a tracker depends on the instruction that it falls on.
        sweeps = built and design.runs_a_program and self.simulator == "verilator"
        return {
            "block": block,
            "files": vectors.hex_files(design.name),
            "seed": self.seed,
            "tolerance": allowances(design.block.outputs, self.tolerance),
            "reset_clocks": self.reset_clocks,
            "reset_sweep": design.slowest_block if sweeps else 0,
            "patience": self.patience or (design.longest_silence if built else PATIENCE),
        }

    def _simulate(
        self, bench: Callable[[Path], str], dut: Dut, waveform: Path | None = None
    ) -> Report:
        name, plan = dut.design.name, self._plan(dut.design) | {"waves": waveform is not None}
        with tempfile.TemporaryDirectory(prefix="fadeloop-") as scratch:
            folder = Path(scratch)
            outcome = folder / "outcome.json"
            (folder / "plan.json").write_text(json.dumps(plan, default=np.generic.item))
            log = bench(folder)
            # A simulator can exit normally after a failed test, so only the bench's outcome counts.
            if not outcome.exists():
                (kept := self._kept(f"{name}.log")).write_text(log)
                raise FadeloopError(f"the bench of {name} did not finish; see {kept}")
            if waveform is not None:
                shutil.move(folder / WAVEFORM, waveform)
            return Report(name, **json.loads(outcome.read_text()))

    def _kept(self, name: str) -> Path:
        self.waveforms.mkdir(parents=True, exist_ok=True)
        return self.waveforms / name
