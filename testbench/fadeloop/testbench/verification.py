"""Checking Verilog against golden vectors, block by block."""

import json
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fadeloop.errors import FadeloopError
from fadeloop.hdl.verilog import Design
from fadeloop.testbench import simulators
from fadeloop.testbench.simulators import TOP, WAVEFORM, Simulator
from fadeloop.testbench.vectors import MANIFEST, VARIATION

_BENCH = "fadeloop.testbench.bench"


@dataclass(frozen=True)
class Verdict:
    name: str
    words: int
    mismatches: int
    first: str | None
    """The first mismatch: the word and both values."""
    waveform: str | None = None


@dataclass(frozen=True, kw_only=True)
class Verification:
    designs: Sequence[Design]
    verilog: Mapping[str, str]
    """Each design's source, by the design's name."""
    vectors: Path
    simulator: Simulator
    waveforms: Path
    """Where a failing block leaves NAME.vcd."""

    def run(self, jobs: int, advance: Callable[[], object] = lambda: None) -> list[Verdict]:
        """All designs share one build. One that fails is traced up to its first mismatch."""
        command = self._build(self.designs, waves=False)

        def check(design: Design) -> Verdict:
            verdict = self._simulate(command, design)
            if verdict.mismatches:
                waveform = self.waveforms / f"{design.name}.vcd"
                self._simulate(self._build([design], waves=True), design, waveform)
                verdict = replace(verdict, waveform=str(waveform))
            advance()
            return verdict

        with ThreadPoolExecutor(jobs) as pool:
            # The whole receiver is listed last and takes longest, so it starts first.
            return list(pool.map(check, reversed(self.designs)))[::-1]

    def _build(self, designs: Sequence[Design], waves: bool) -> list[str]:
        sources = {f"{design.module}.v": self.verilog[design.name] for design in designs}
        return simulators.build(
            self.simulator, sources | {f"{TOP}.v": top_module(designs)}, waves=waves
        )

    def _reset_sweep(self, design: Design) -> int:
        """What a reset leaves in a tracker depends on the instruction that it falls on."""
        many = design.runs_a_program and self.simulator == "verilator"
        return design.slowest_block if many else 0

    def _simulate(
        self, command: list[str], design: Design, waveform: Path | None = None
    ) -> Verdict:
        manifest = json.loads((self.vectors / MANIFEST).read_text())
        with tempfile.TemporaryDirectory(prefix="fadeloop-") as scratch:
            folder = Path(scratch)
            outcome = folder / "outcome.json"
            block = next(each for each in manifest["blocks"] if each["name"] == design.name)
            if self.simulator == "icarus":  # which would take minutes over these last frames
                block["frames"] = [f for f in block["frames"] if not f.startswith(VARIATION)]
            plan: dict[str, Any] = {
                "block": block,
                "vectors": str(self.vectors.absolute()),
                "seed": manifest["settings"]["run"]["seed"],
                "reset_sweep": self._reset_sweep(design),
                "patience": design.longest_silence,
                "stop_at_first": waveform is not None,
            }
            (folder / "plan.json").write_text(json.dumps(plan))
            log = simulators.simulate(command, _BENCH, folder)
            # A simulator can exit normally after a failed test, so only the bench's word counts.
            if not outcome.exists():
                kept = self.waveforms / f"{design.name}.log"
                kept.write_text(log)
                raise FadeloopError(f"the bench of {design.name} did not finish; see {kept}")
            if waveform is not None:
                shutil.move(folder / WAVEFORM, waveform)
            return Verdict(design.name, **json.loads(outcome.read_text()))


def top_module(designs: Sequence[Design]) -> str:
    """The designs side by side, each with a clock of its own so that the others cost nothing."""
    ports, instances = [], []
    for design in designs:
        wires = {"clk": "input", "rst": "input"}
        for name, (signal, kind) in design.ports.items():
            wires[name] = f"{kind} [{len(signal) - 1}:0]" if len(signal) > 1 else kind
        ports += [f"{kind} {design.name}_{name}" for name, kind in wires.items()]
        connections = [f".{name}({design.name}_{name})" for name in wires]
        instances.append(f"  {design.module} {design.name} ({', '.join(connections)});\n")
    return (
        f"module {TOP} (\n  " + ",\n  ".join(ports) + "\n);\n" + "".join(instances) + "endmodule\n"
    )
