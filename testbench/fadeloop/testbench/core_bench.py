"""Checking the Verilog of the core and the board against the golden receiver and transmitter."""

import pickle
import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np

from fadeloop.arrays import Integers
from fadeloop.core import pack_labels, pack_samples, prbs_labels
from fadeloop.errors import FadeloopError
from fadeloop.fixed.format import Saturations
from fadeloop.hdl.ad936x import BoardDesign
from fadeloop.hdl.core import Core
from fadeloop.hdl.pace import fastest_pace
from fadeloop.hdl.verilog import Design, VerilogModule
from fadeloop.systems.link import trial_rng
from fadeloop.systems.modem import Modem
from fadeloop.testbench import board_driver, core_driver, simulators
from fadeloop.testbench.core_driver import Case, Plan
from fadeloop.testbench.holding import holding_top
from fadeloop.testbench.messages import Messages
from fadeloop.testbench.outcome import OUTCOME, PLAN, Outcome
from fadeloop.testbench.simulators import TOP, WAVEFORM, Simulator
from fadeloop.testbench.verification import Report
from fadeloop.writing import naming, write_file

_SNR_DB = 25
_RUN = 0xA5
_LEAST_CLOCKS_PER_SAMPLE = 4


def verify_core(
    modem: Modem,
    design: Design,
    *,
    simulator: Simulator,
    waveforms: Path,
    verilog: str | None = None,
) -> Report:
    """Check the modem's core, or an edited copy. A mismatch leaves core.vcd in `waveforms`."""
    simulation = CoreSimulation(
        design=design,
        verilog=design.verilog if verilog is None else verilog,
        simulator=simulator,
        folder=waveforms,
        seed=modem.link.scenario.run.seed,
    )
    return simulation.report(partial(simulation.run, standard_cases(modem, design.part)))


def verify_board(
    modem: Modem,
    design: BoardDesign,
    *,
    simulator: Simulator,
    waveforms: Path,
    verilog: str | None = None,
) -> Report:
    """The same for the board wrapper, whose two clocks are unrelated."""
    seed, core = modem.link.scenario.run.seed, design.part
    samples = _received(modem, 0)
    plan = board_driver.Plan(
        registers=design.registers,
        case=golden_case("board", core, samples, 1, run=_RUN),
        sample_bits=core.sample_port.fields[0].bits,
        clocks_per_sample=max(_LEAST_CLOCKS_PER_SAMPLE, 1.25 * fastest_pace(modem)),
        settling=3 * modem.framing.preamble_samples,
        seed=seed,
        patience=design.longest_silence,
    )
    source = design.verilog if verilog is None else verilog
    simulation = Simulation(design=design, verilog=source, simulator=simulator, folder=waveforms)
    return simulation.report(partial(simulation.play, board_driver, plan))


def standard_cases(modem: Modem, core: Core) -> list[Case]:
    """Both directions at once, after each kind of reset with words in flight."""
    seed, format = modem.link.scenario.run.seed, core.records
    received = [_received(modem, index) for index in range(2)]
    shape = 2, format.periods * format.per_period, 1
    labels = list(np.random.default_rng(seed).integers(0, 1 << format.label_bits, shape))
    streamed = golden_case("streamed bits", core, np.concatenate(received), labels, run=_RUN)
    if not streamed.records:
        raise FadeloopError(f"the golden receiver finds no frame at {_SNR_DB} dB to check")
    prbs = replace(golden_case("PRBS", core, received[1], 1), reset="hard")
    cut = replace(streamed, name="interrupted", cut=True)
    return [cut, prbs, cut, streamed]


def _received(modem: Modem, index: int) -> Integers:
    link = modem.link
    trial = link.transmit(_SNR_DB, trial_rng(link.scenario.run.seed, _SNR_DB, index))
    return modem.stimulus(trial)[modem.receiver.roles.samples]


def golden_case(
    name: str,
    core: Core,
    samples: Integers,
    frames: int | Sequence[Integers],
    *,
    loopback: bool = False,
    run: int = 0,
) -> Case:
    """What a core must do once it has this one's settings. It may be built with others.

    It is to receive `samples`, and to send so many PRBS frames, or frames of these symbol indices.
    """
    format, saturations = core.records, Saturations()
    pattern = prbs_labels(format.periods * format.per_period, format.label_bits)
    labels = [pattern] * frames if isinstance(frames, int) else frames
    tx, rx = core.transmitter.roles, core.receiver.roles
    sent = [core.transmitter({tx.data: each}, saturations)[tx.samples] for each in labels]
    looped = sent if loopback else []
    for _ in range(3):
        got = core.receiver({rx.samples: np.concatenate([*looped, samples])}, saturations)
        received = got[rx.data][:, 1:].reshape(-1, *pattern.shape)
        if len(received) == len(got[rx.detections]):
            break
        # The model gives nothing for a frame that is cut off, so let the last one run to its end.
        samples = np.pad(samples, ((0, core.framing.frame_samples), (0, 0)))
    else:
        raise FadeloopError("the receiver keeps finding frames in silence; raise its threshold")

    counters = {
        "frames_sent": len(labels),
        "frames_received": len(received),
        "prbs_bits": received.size * format.label_bits,
        "prbs_errors": int(np.bitwise_count(received ^ pattern).sum()),
    }
    bits = np.concatenate([pack_labels(each, format.label_bits) for each in labels])
    settings = {each.name: each.value for each in core.registers.of_kind("setting")}
    return Case(
        name=name,
        settings=settings | {"run": run},
        samples_in=pack_samples(samples).tolist(),
        loopback=loopback,
        bits=None if isinstance(frames, int) else bits.tolist(),
        records=format.pack(got[rx.detections], got[rx.data], run).tolist(),
        samples_out=pack_samples(np.concatenate(sent)).tolist(),
        # The hardware counts clocks and the model counts words, so they agree only on none.
        counters=counters if saturations.total() else counters | {"saturations": 0},
    )


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """One module under a bench that takes a pickled plan."""

    design: VerilogModule
    verilog: str
    simulator: Simulator
    folder: Path
    """Where a failure leaves NAME.vcd or NAME.log."""

    def report(self, run: Callable[..., Outcome]) -> Report:
        """A run that fails is made again, for its waveform."""
        outcome = run()
        report = Report(
            self.design.name, outcome.words, outcome.mismatches, outcome.first, outcome.time_ns
        )
        if not report.mismatches:
            return report
        run(waves=True)
        return replace(report, waveform=self.folder / f"{self.design.name}.vcd")

    def play(self, bench: ModuleType, plan: object, *, waves: bool = False) -> Outcome:
        design = self.design
        sources = {f"{design.module}.v": self.verilog, f"{TOP}.v": self._top()}
        command = simulators.build(self.simulator, sources, waves=waves)
        with tempfile.TemporaryDirectory(prefix="fadeloop-") as name:
            scratch = Path(name)
            write_file(scratch / PLAN, pickle.dumps(plan))
            log = simulators.simulate(command, bench.__name__, scratch)
            if errors := Messages.of(log).errors:
                raise FadeloopError(f"the {design.name} reports {errors[0]}")
            if not (scratch / OUTCOME).exists():
                kept = self.folder / f"{design.name}.log"
                write_file(kept, log)
                raise FadeloopError(f"the bench of the {design.name} did not finish; see {kept}")
            if waves:
                with naming(target := self.folder / f"{design.name}.vcd"):
                    shutil.move(scratch / WAVEFORM, target)
            return pickle.loads((scratch / OUTCOME).read_bytes())

    def _top(self) -> str:
        wires = {name: (way, len(signal)) for name, (signal, way) in self.design.ports.items()}
        edges = dict.fromkeys(self._held, "negedge aclk")
        return holding_top(TOP, self.design.module, wires, edges)

    @property
    def _held(self) -> list[str]:
        """The inputs that pass through a register on the falling edge."""
        return []


@dataclass(frozen=True, kw_only=True)
class CoreSimulation(Simulation):
    design: Design
    seed: int = 0

    @property
    def _held(self) -> list[str]:
        """Only Verilator gains by it."""
        inputs = [name for name, (_, kind) in self.design.ports.items() if kind == "input"]
        return [name for name in inputs if name != "aclk" and self.simulator == "verilator"]

    def run(self, cases: list[Case], *, waves: bool = False) -> Outcome:
        """The register test and then the cases, up to the first mismatch."""
        outputs = [name for name, (_, kind) in self.design.ports.items() if kind == "output"]
        plan = Plan(
            registers=self.design.part.registers,
            cases=cases,
            outputs=outputs if self.simulator == "icarus" else [],
            seed=self.seed,
            patience=self.design.longest_silence,
        )
        return self.play(core_driver, plan, waves=waves)
