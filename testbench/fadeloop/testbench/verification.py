"""Checking HDL against golden vectors, block by block."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fadeloop.blocks.block import Block, require_count
from fadeloop.blocks.fft import Fft
from fadeloop.errors import FadeloopError, InputError, require
from fadeloop.hdl.verilog import Design, default_name
from fadeloop.testbench import coverage, simulators
from fadeloop.testbench.alignment import LIKE, TEMPLATE_BEATS, Match, best_match
from fadeloop.testbench.criteria import Criterion
from fadeloop.testbench.messages import Messages
from fadeloop.testbench.plans import STIMULI, Plan, Step, stimuli
from fadeloop.testbench.project import ORDERS, Files, Parameter, Ports, Project
from fadeloop.testbench.report import Report, frame_errors
from fadeloop.testbench.scoreboard import Tolerance
from fadeloop.testbench.simulators import WAVEFORM, Simulator
from fadeloop.testbench.sources import Sources
from fadeloop.testbench.vectors import Vectors, golden_vectors, has_hardware
from fadeloop.testbench.wiring import PIN
from fadeloop.testbench.wrappers import Dut, direct_model, with_top
from fadeloop.writing import naming, write_file

_DIRECT, _COCOTB = "fadeloop.testbench.direct", "fadeloop.testbench.cocotb_bench"
_OUT = "out/verify"

Simulate = Callable[[Path], str]
"""Runs the bench in a folder, and gives its log."""


def verify(
    block: Block,
    *,
    sources: Files | None = None,
    top: str | None = None,
    simulator: Simulator | None = None,
    ports: Ports = None,
    parameters: Mapping[str, Parameter] | str | None = None,
    include: Files | None = None,
    define: Mapping[str, object] | Iterable[str] | str | None = None,
    flags: Iterable[str] | str | None = None,
    latency: int | None = None,
    clocks_per_sample: int | None = None,
    flush: bool | None = None,
    order: str | None = None,
    tolerance: Tolerance = 0,
    min_sqnr_db: float | None = None,
    stimulus: Any = None,
    seed: int = 1,
    reset_clocks: int = 1,
    patience: int | None = None,
    out: str | os.PathLike[str] = "out/verify",
) -> Report:
    """Check Verilog, SystemVerilog or VHDL against a block's golden model, under random stalls.

    Args:
        block: The block whose model the design must match.
        sources: Your files, `.f` lists of files, and VHDL files as "library:file". Without them,
            the generated Verilog is checked.
        top: The top module, if there are several.
        simulator: "verilator", "icarus" or "ghdl". The default is Verilator, or GHDL for VHDL.
        ports: Your top's names for the generated ports, as a dict or like "axis,rst=reset". `~`
            means active low, and "none" a wire that it lacks. `axis` stands for AXI4-Stream's usual
            names. A stream maps to a prefix, a field such as `i_real` to a port or some of its
            bits, `ce` to a clock enable, and another input of the top to the number that it is tied
            to.
        parameters: The top's parameters or generics.
        include: Folders of headers and tables.
        define: Macros.
        flags: Options for the simulator.
        latency: The clocks from a beat to its result. It is checked if the output has a valid. If
            the output has none, it is by default found by correlation.
        clocks_per_sample: Offer a beat exactly this often, with no random gaps.
        flush: Send more input at the end, for a design that holds its last beats back.
        order: "natural" for a design that puts in order what the model gives bit-reversed.
        tolerance: The LSBs by which every signed field may differ, or a dict by the fields' names.
        min_sqnr_db: In place of a tolerance, the SQNR that each frame must reach.
        stimulus: As for `golden_vectors`, or the kinds of frame to play, such as "random,zero".
        seed: The seed of the random frames and stalls.
        reset_clocks: The length of a reset.
        patience: The number of clocks with no beat after which the design is taken to have hung.
        out: The folder in which a failure leaves its waveform.
    """
    by_name = isinstance(stimulus, str)
    vectors = golden_vectors(block, stimulus=None if by_name else stimulus, seed=seed)
    design = Design(default_name(block), block)
    project = Project.if_given(
        sources=sources,
        top=top,
        ports=ports,
        parameters=parameters,
        include=include,
        define=define,
        flags=flags,
        latency=latency,
        clocks_per_sample=clocks_per_sample,
        flush=flush,
        order=order,
    )
    criterion, kinds = Criterion(tolerance, min_sqnr_db), stimuli(stimulus) if by_name else STIMULI
    criterion.limits(block.outputs)
    if project:
        dut, simulator = own_dut(design, project, simulator)
    else:
        dut, simulator = Dut.generated(design), simulator_for(None, simulator)
    verification = Verification(
        duts=[dut],
        vectors={design.name: vectors},
        simulator=simulator,
        waveforms=Path(out),
        seed=seed,
        criterion=criterion,
        kinds=kinds,
        reset_clocks=reset_clocks,
        patience=patience,
    )
    return verification.run()[0]


def own_dut(design: Design, project: Project, simulator: Any) -> tuple[Dut, Simulator]:
    sources = Sources.read(project, design.module)
    simulator = simulator_for(sources, simulator)
    return Dut.own(design, project, sources, simulator), simulator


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
    """Without that waveform and the search for a cause, a failure takes half as long."""
    thorough: bool = True
    """With the trials of registers and overflows, and with toggle coverage."""
    seed: int = 1
    criterion: Criterion = field(default_factory=Criterion)
    kinds: Collection[str] = STIMULI
    reset_clocks: int = 1
    patience: int | None = None

    def __post_init__(self) -> None:
        require_count("reset_clocks", self.reset_clocks)
        require_count("patience", 1 if self.patience is None else self.patience)

    def run(self, jobs: int = 1, advance: Callable[[], object] = lambda: None) -> list[Report]:
        """All designs share one build. One that fails is traced up to its first mismatch."""
        plans = [self.plan(dut) for dut in self.duts]
        simulate = self._built(self.duts)

        def check(plan: Plan) -> Report:
            report = self._check(simulate, plan)
            advance()
            return report

        with ThreadPoolExecutor(jobs) as pool:
            # The whole receiver is listed last and takes longest, so it starts first.
            return list(pool.map(check, reversed(plans)))[::-1]

    def plan(self, dut: Dut) -> Plan:
        design = dut.design
        is_slow = self.simulator == "icarus" and has_hardware(design.block) and design.slowest_block
        vectors = self.vectors[design.name]
        return Plan(dut, vectors, self.kinds, self.criterion, self.thorough, bool(is_slow))

    def record(self, plan: Plan, simulate: Simulate | None = None) -> list[Any]:
        """The beats of the first output, with no stalls. An unknown one is None."""
        simulate = simulate or self._built([plan.dut])
        recorded: list[Any] = self._simulate(simulate, plan, [("record", 0)], 0)["recorded"]
        return recorded

    def _check(self, simulate: Simulate, plan: Plan) -> Report:
        dut, latency = plan.dut, 0
        if plan.counts_beats and dut.project:
            given = dut.project.latency
            latency = (
                find_latency(plan, self.record(plan, simulate)).delay if given is None else given
            )
        outcomes: list[dict[str, Any]] = []
        for steps in plan.runs:
            outcomes.append(self._simulate(simulate, plan, steps, latency))
            if outcomes[-1]["mismatches"] or outcomes[-1]["messages"].errors:
                break
        report = _report(plan, outcomes)
        if report.passed or not self.traces:
            return report
        waveform = self._kept(f"{report.name}.vcd")
        self._simulate(self._built([dut], waves=True), plan, steps, latency, waveform=waveform)
        hints = "".join(f" ({each})" for each in self._hints(simulate, plan, outcomes[-1], latency))
        return replace(report, waveform=waveform, first_mismatch=f"{report.first_mismatch}{hints}")

    def _hints(
        self, simulate: Simulate, plan: Plan, outcome: Mapping[str, Any], latency: int
    ) -> Iterable[str]:
        """Why a sound design of the user's may have failed."""
        wiring, project = plan.dut.wiring, plan.dut.project
        if wiring.forgotten:
            yield f"`ports` leaves out {', '.join(wiring.forgotten)}, held low"
        if project and outcome["mismatches"] and not outcome["beats"]:
            for name, bits in wiring.driven.items():
                if bits[0].wire == "rst":
                    port, is_low = name.removeprefix(PIN), bits[0].inverted
                    level, other = ("low", port) if is_low else ("high", f"~{port}")
                    yield f"`{port}` was taken as active {level}; if it is not, give rst={other}"
        if project and outcome["cause"]:
            yield outcome["cause"]
        if outcome.get("has_taken_all") and project and not plan.flush:
            yield "if the core needs more input to give its last beats, give --flush"
        is_fft = isinstance(plan.block, Fft)
        if not (project and outcome["mismatches"] and (is_fft or plan.counts_beats)):
            return
        recorded, name = self.record(plan, simulate), next(iter(plan.block.outputs))
        usual = project.order or ORDERS[0]
        matches = {
            order: best_match(recorded, plan.beats(plan.main, name, order))
            for order in (ORDERS if is_fft else [usual])
        }
        order = max(matches, key=lambda each: matches[each].correlation)
        delay, correlation, gain = matches[order]
        if correlation < LIKE:
            yield f"at no delay are its first {len(recorded):,} beats like the model's"
            return
        if order != usual:
            yield f"its beats are like the model's with --order {order}"
        if plan.counts_beats and order == usual and delay != latency:
            yield f"its beats are like the model's with --latency {delay}"
        if abs(gain - 1) > 0.1:
            yield f"its values are {gain:.3g} times the model's"

    def _built(self, duts: Sequence[Dut], *, waves: bool = False) -> Simulate:
        if self.simulator == "verilator" and not waves:
            return partial(
                simulators.run_python, _DIRECT, direct_model(duts, coverage=self.thorough)
            )
        command = simulators.build(
            self.simulator, with_top(duts), duts[0].sources.flags, waves=waves
        )
        return partial(simulators.simulate, command, _COCOTB)

    def _simulate(
        self,
        simulate: Simulate,
        plan: Plan,
        steps: list[Step],
        latency: int,
        *,
        waveform: Path | None = None,
    ) -> dict[str, Any]:
        """The bench's outcome, with the simulator's messages and its counts of toggles."""
        sweeps = self.simulator == "verilator"
        told = plan.for_the_bench(latency=latency, patience=self.patience, sweeps=sweeps)
        told |= {"steps": steps, "seed": self.seed, "reset_clocks": self.reset_clocks}
        with tempfile.TemporaryDirectory(prefix="fadeloop-") as scratch:
            folder = Path(scratch)
            text = json.dumps(told | {"waves": waveform is not None}, default=np.generic.item)
            write_file(folder / "plan.json", text)
            log = simulate(folder)
            messages = Messages.of(log)
            # A simulator can exit normally after a failed test, so only the bench's outcome counts.
            if not (folder / "outcome.json").exists():
                write_file(kept := self._kept(f"{told['name']}.log"), log)
                cause = messages.ending or "the design may have called $finish or $stop"
                raise FadeloopError(
                    f"the bench of {told['name']} did not finish: {cause}; see {kept}"
                )
            if waveform is not None:
                with naming(waveform):
                    shutil.move(folder / WAVEFORM, waveform)
            outcome: dict[str, Any] = json.loads((folder / "outcome.json").read_text())
            with suppress(FileNotFoundError):
                outcome["toggles"] = (folder / coverage.COUNTS).read_text(errors="replace")
            return outcome | {"messages": messages}

    def _kept(self, name: str) -> Path:
        self.waveforms.mkdir(parents=True, exist_ok=True)
        return self.waveforms / name


def recording(plan: Plan) -> list[Any]:
    """`Verification.record`, for one design of the user's."""
    dut = plan.dut
    bench = Verification(
        duts=[dut], vectors={}, simulator=dut.simulator, waveforms=Path(_OUT), thorough=False
    )
    return bench.record(plan)


def find_latency(plan: Plan, recorded: Sequence[Any]) -> Match:
    """In beats, of a design with no valid out."""
    due = plan.beats(plan.main, next(iter(plan.block.outputs)))
    if not np.ptp(due[:TEMPLATE_BEATS], axis=0).any():
        raise InputError("a constant output does not show the core's latency; give --latency")
    return best_match(recorded, due)


def _report(plan: Plan, outcomes: Sequence[Mapping[str, Any]]) -> Report:
    """Only the last outcome can be a failure."""
    last, name = outcomes[-1], plan.dut.design.name
    errors = last["messages"].errors
    causes = [f"the design reports {each}" for each in errors[:1]] + [last["first_mismatch"]]
    warnings = list(plan.dut.warnings)
    for outcome in outcomes:
        warnings += outcome["messages"].warnings + outcome["warnings"]
        if outcome.get("needs_flush") and not outcome["mismatches"]:
            warnings.append("the core gives its last beats only when more input follows")
        # No failure, since a model may clip without counting it.
        if "stray_flag_ns" in outcome and not outcome["mismatches"]:
            warnings.append(
                f"`saturated` is not low at {outcome['stray_flag_ns']:.0f} ns, "
                "and the golden model counts no overflow in any frame"
            )
    frames = frame_errors(frame for outcome in outcomes for frame in outcome["frames"])
    toggles = coverage.toggles((each.get("toggles", "") for each in outcomes), f"dut_{name}")
    return Report(
        name,
        beats=sum(each["beats"] for each in outcomes),
        mismatches=last["mismatches"] + len(errors),
        first_mismatch="; and ".join(filter(None, causes)) or None,
        time_ns=last["time_ns"],
        largest_error=max(each.largest_error for each in frames),
        latency=None if errors else last.get("latency"),
        clocks_per_sample=None if errors else last.get("clocks_per_sample"),
        frames=frames,
        warnings=tuple(dict.fromkeys(warnings)),
        unchecked=plan.unchecked,
        toggle_coverage=toggles.share if toggles else None,
        untoggled=toggles.missed if toggles else (),
        architecture=None if plan.dut.project else plan.dut.design.architecture,
    )
