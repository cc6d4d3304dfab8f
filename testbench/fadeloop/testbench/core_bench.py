"""Checking the core's Verilog against the golden receiver and transmitter."""

import pickle
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

from fadeloop.errors import FadeloopError
from fadeloop.hdl.core import CoreDesign
from fadeloop.testbench import core_driver, simulators
from fadeloop.testbench.core_driver import OUTCOME, PLAN, Outcome, Plan, Trial
from fadeloop.testbench.simulators import TOP, WAVEFORM, Simulator


@dataclass(frozen=True, kw_only=True)
class CoreSimulation:
    design: CoreDesign
    verilog: str
    simulator: Simulator
    folder: Path
    """Where a failure leaves core.vcd or core.log."""
    seed: int = 0

    def run(self, trials: list[Trial], *, waves: bool = False) -> Outcome:
        """The register test and then the trials, up to the first mismatch."""
        design = self.design
        sources = {f"{design.module}.v": self.verilog, f"{TOP}.v": self._top()}
        command = simulators.build(self.simulator, sources, waves=waves)
        outputs = [name for name, (_, kind) in design.ports.items() if kind == "output"]
        plan = Plan(
            registers=design.registers,
            trials=trials,
            outputs=outputs if self.simulator == "icarus" else [],
            seed=self.seed,
            patience=design.longest_silence,
        )
        with tempfile.TemporaryDirectory(prefix="fadeloop-") as name:
            scratch = Path(name)
            (scratch / PLAN).write_bytes(pickle.dumps(plan))
            log = simulators.simulate(command, core_driver.__name__, scratch)
            if not (scratch / OUTCOME).exists():
                kept = self.folder / "core.log"
                kept.write_text(log)
                raise FadeloopError(f"the bench of the core did not finish; see {kept}")
            if waves:
                shutil.move(scratch / WAVEFORM, self.folder / "core.vcd")
            return pickle.loads((scratch / OUTCOME).read_bytes())

    def _top(self) -> str:
        ports = self.design.ports
        wires = (
            f"{kind} [{len(signal) - 1}:0] {name}" if len(signal) > 1 else f"{kind} {name}"
            for name, (signal, kind) in ports.items()
        )
        connections = ", ".join(f".{name}({name})" for name in ports)
        instance = f"{self.design.module} core ({connections});"
        return f"module {TOP} ({', '.join(wires)});\n  {instance}\nendmodule\n"
