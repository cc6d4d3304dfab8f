"""A block that is written once, as a kernel."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from fadeloop.arrays import Integers
from fadeloop.blocks.block import Block, Evaluation, changed_registers, plain, require_count
from fadeloop.blocks.kernel_program import KernelProgram
from fadeloop.blocks.ports import Port, Register, SignedRegister, Streams
from fadeloop.blocks.processor import register_of
from fadeloop.errors import InputError, require
from fadeloop.fixed.datapath.flow import Flow
from fadeloop.fixed.datapath.from_graph import flow_of
from fadeloop.fixed.datapath.lowering import lower
from fadeloop.fixed.datapath.model import Model, Readings, sum_points
from fadeloop.fixed.datapath.probing import probe_flow
from fadeloop.fixed.datapath.schedule import Schedule, schedule
from fadeloop.fixed.format import Format, Saturations
from fadeloop.fixed.graph.nodes import STEP
from fadeloop.fixed.graph.origins import Origin, refusal
from fadeloop.fixed.graph.streaming import PortFormats, Traced, trace_streams
from fadeloop.fixed.probe import Paired, Probe, Signal

_MOST_COUNT = 1 << 16
_FEWEST_TEST_BEATS, _FEWEST_TEST_OUTPUTS = 256, 16


@dataclass(frozen=True, eq=False, kw_only=True)
class KernelBlock(Block):
    """Its models, its hardware and its cost all follow from one function, its `kernel`.

    It keeps its state from frame to frame, until a reset.
    """

    input: PortFormats
    """One format for all the input streams, or a dict with a format for each."""
    output: PortFormats
    """The same for the output streams."""
    clocks_per_sample: int | None = None
    """The clocks from one beat in to the next. By default, the fewest that the kernel allows."""
    lanes: int = 1
    """The number of independent signals that take turns on each stream."""
    real: bool | Collection[str] = False
    """Whether the inputs are real, or the names of those that are."""
    formats: Mapping[str, Format] = field(default_factory=dict)
    """Formats that replace those of the same names in `words`."""

    continuous = True
    compiles_its_model: ClassVar[bool] = False
    """Its integer model gets a loop of its own, which is far faster but takes a second to make."""
    kernel: ClassVar[Callable[..., Any]]
    """A subclass gives it as a method, `kernel(self, k, x)`."""

    def __post_init__(self) -> None:
        clocks = 1 if self.clocks_per_sample is None else self.clocks_per_sample
        for name, count in ("lanes", self.lanes), ("clocks_per_sample", clocks):
            require_count(name, count)
            require(count <= _MOST_COUNT, name, count, f"at most {_MOST_COUNT:,}")
        for name, output in self.flow.outputs.items():
            if output.beats > 1 and self.lanes > 1:
                reason = f"`{name}` gives {output.beats} beats a step, which takes lanes=1"
                raise refusal(self.origin, reason + "; return a stream for each")
        if self.program is None:
            object.__setattr__(self, "clocks_per_sample", self.schedule.periods.full)

    def trace(self) -> Traced:
        return trace_streams(self.kernel, self.input, self.output, self.real, self.formats)

    @property
    def words(self) -> dict[str, Format]:
        """Every format that it uses, by name. Those of its ports are `input` and `output`."""
        return dict(self._traced.words)

    @property
    def architecture(self) -> str:
        """Which hardware it gets, and why."""
        if node := self._traced.floating:
            place = f"{Path(node.origin.file).name}:{node.origin.line}"
            return (
                f"It runs on the processor, since the format {node.format.name} at {place} "
                "has exponent_bits."
            )
        count = self.schedule.multiplier_count
        multipliers = f"{count or 'no'} multiplier{'s' * (count != 1)}"
        return f"It is a static datapath with {multipliers}, since every format is fixed point."

    @property
    def origin(self) -> Origin:
        return self._traced.end

    @cached_property
    def flow(self) -> Flow:
        traced = self._traced
        return flow_of(traced.graph, traced.inputs, traced.outputs, self.lanes, traced.end)

    @cached_property
    def schedule(self) -> Schedule:
        flow = self.flow
        for signal in flow.signals:
            if signal.sums:
                sum_points(signal)  # to refuse one that the model cannot hold
        return schedule(lower(flow), self.clocks_per_sample, flow.decimation, self.lanes)

    @cached_property
    def program(self) -> KernelProgram | None:
        """What the processor runs, if the kernel needs it."""
        if self._traced.floating is None:
            return None
        tuned = {
            node: self.registers[parameter.register].number
            for node, parameter in self._traced.graph.parameters.items()
            if parameter.register in self.registers
        }
        return KernelProgram.of(self._traced, self.lanes, tuned)

    @cached_property
    def inputs(self) -> dict[str, Port]:
        lanes = f" {self.lanes} signals take turns." if self.lanes > 1 else ""
        return {
            name: _port(parts[0].format, len(parts), f"A beat for each step.{lanes}")
            for name, parts in self.flow.inputs.items()
        }

    @cached_property
    def outputs(self) -> dict[str, Port]:
        ports = {}
        for name, output in self.flow.outputs.items():
            beats = f"{output.beats} beats" if output.beats > 1 else "A beat"
            steps = f"the first of every {self.flow.decimation} steps"
            text = f"{beats} for {steps if output.decimated else 'each step'}."
            ports[name] = _port(self._traced.outputs[name][0][0].format, output.parts, text)
        return ports

    @cached_property
    def registers(self) -> dict[str, Register]:
        return {
            name: register_of(signal.format, signal.value, signal.parameter)
            for name, signal in self.flow.parameters.items()
            if signal.parameter
        }

    def with_registers(self, values: Mapping[str, int]) -> Self:
        """A signed register also takes a negative integer."""
        block, values = copy(self), dict(values)
        for name, register in self.registers.items():
            value, span = values.get(name, 0), 1 << register.bits
            if isinstance(register, SignedRegister) and -span // 2 <= value < 0:
                values[name] = value + span
        vars(block)["registers"] = changed_registers(self, values)
        vars(block)["_tuned"] = self._tuned | {name: block.registers[name] for name in values}
        vars(block)["_models"] = {}
        del vars(block)["program"]
        return block

    def with_formats(self, formats: Mapping[str, Format]) -> Self:
        """The same kernel at the same rate, with other `formats` for some of its `words`."""
        block = replace(self, formats={**self.formats, **formats})
        signals = block.flow.parameters
        return block.with_registers(
            {
                name: register_of(each.format, number, each.parameter).value
                for name, number in self._tuned_values.items()
                if (each := signals[name]).parameter
            }
        )

    @property
    def parameters(self) -> dict[str, Any]:
        formats = {name: plain(each) for name, each in self.words.items()}
        return super().parameters | formats

    @property
    def frame_beats(self) -> int:
        """Whole steps of every lane, and enough of them to fill its delay lines."""
        flow = self.flow
        taps = [tap for each in flow.signals for tap in each.taps]
        taps += [tap for each in flow.outputs.values() for tap in each.taps]
        longest = max(tap.steps // (1 if tap.signal.decimated else flow.decimation) for tap in taps)
        group = flow.decimation * self.lanes
        return group * max(-(-_FEWEST_TEST_BEATS // group), _FEWEST_TEST_OUTPUTS, longest + 1)

    @property
    def port_beats(self) -> dict[str, float]:
        flow = self.flow
        given: dict[str, float] = {
            name: output.beats * self.lanes * (1 if output.decimated else flow.decimation)
            for name, output in flow.outputs.items()
        }
        return dict.fromkeys(self.inputs, flow.decimation * self.lanes) | given

    def __call__(self, streams: Streams, saturations: Saturations) -> Streams:
        if self.program is not None:
            ((name, port),) = self.outputs.items()
            made = self.program(self._commands(streams), saturations)["o"]
            return {name: np.ascontiguousarray(made[:, : len(port.fields)])}
        return self.resume(self.model(), streams, saturations)

    def resume(self, model: Model, streams: Streams, saturations: Saturations) -> Streams:
        """Go on from the state that a `model` of a static datapath holds, and update it."""
        return self._split(model.run(self._joined(streams), saturations))

    def resume_in_float(
        self, model: Model, values: Mapping[str, NDArray[Any]]
    ) -> dict[str, NDArray[Any]]:
        made = self._split(model.run(self._in_float(values), Counter()))
        return {name: _as_numbers(beats) for name, beats in made.items()}

    def apply(self, evaluation: Evaluation, /, *values: Any, **named: Any) -> Any:
        """An argument for each input. The rows of an array follow one another, as frames do."""
        given = self._arguments(values, named)
        return _shaped_like(given, evaluation.stream(self, **given))

    def reference(self, *values: Any, **named: Any) -> Any:
        """The same kernel in float64, where nothing is rounded and only accumulators wrap."""
        given = self._arguments(values, named)
        made = self.resume_in_float(self.model(floating=True), given)
        if self.program is not None:  # which gives nothing for a step that lacks some lanes
            made = {name: x[: len(x) - len(x) % self.lanes] for name, x in made.items()}
        return _shaped_like(given, made)

    def ranges(self, *values: Any, **named: Any) -> dict[str, Signal]:
        """The range of each format in a `run` on these `values` or `named` values.

        Each has `least`, `greatest`, `integer_bits_needed`, `saturations` and `sqnr_db`.
        """
        formats = {name: replace(each, name=name) for name, each in self.words.items()}
        block, probe = self.with_formats(formats), Probe("")
        given = self._arguments(values, named)
        evaluation, paired = block.evaluate(**given), {}
        for name, port in block.inputs.items():
            exact = given[name].reshape(-1).astype(complex if len(port.fields) > 1 else float)
            format, raw = block.flow.inputs[name][0].format, evaluation.inputs[name]
            paired[name] = probe.rounded(format, np.stack([exact, exact]), raw)
        block.probe(probe, paired, evaluation.inputs | evaluation.outputs)
        return {name: probe.signals[name] for name in formats if name in probe.signals}

    def probe(self, probe: Probe, signals: dict[str, Paired], raw: Streams) -> dict[str, Paired]:
        in_float = self._in_float({name: signals[name][1] for name in self.inputs})
        if self.program is None:
            probe_flow(self.flow, self._tuned_values, probe, self._joined(raw), in_float)
        else:
            commands = self._commands(raw)
            self.program.probe(probe, {}, commands | self.program(commands, Counter()))
        made = self._split(self.model(floating=True).run(in_float, Counter()))
        return {
            name: np.stack([port.decode(raw[name]), _as_numbers(made[name])[: len(raw[name])]])
            for name, port in self.outputs.items()
        }

    @cached_property
    def _traced(self) -> Traced:
        return self.trace()

    @cached_property
    def _tuned(self) -> dict[str, Register]:
        """The registers that `with_registers` has changed."""
        return {}

    @property
    def _tuned_values(self) -> dict[str, float]:
        return {name: register.number for name, register in self._tuned.items()}

    def model(self, *, floating: bool = False) -> Model:
        """Its graph after a reset."""
        if floating not in self._models:
            taps = [tap for output in self.flow.outputs.values() for tap in output.taps]
            tuned, unrolled = self._tuned_values, self.compiles_its_model
            model = Model(self.flow, taps, tuned, floating=floating, unrolled=unrolled)
            self._models[floating] = model
        return self._models[floating].copy()

    @cached_property
    def _models(self) -> dict[bool, Model]:
        """In float and in integers. Making one takes as long as running a frame through it."""
        return {}

    def _joined(self, streams: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
        beats = min(len(streams[name]) for name in self.inputs)
        return np.hstack([streams[name][:beats] for name in self.inputs])

    def _split(self, readings: Readings) -> dict[str, NDArray[Any]]:
        made, first = {}, 0
        for name, output in self.flow.outputs.items():
            rows = readings.values[readings.kept] if output.decimated else readings.values
            made[name] = rows[:, first : first + len(output.taps)].reshape(-1, output.parts)
            first += len(output.taps)
        return made

    def _commands(self, streams: Streams) -> Streams:
        """The processor takes a step only when every lane has its beat."""
        assert self.program
        given = self._joined(streams)
        steps = len(given) // self.lanes
        beats: Integers = np.zeros((steps * self.lanes, 2), np.int64)
        beats[:, : given.shape[1]] = given[: len(beats)]
        return {"command": np.full((steps, 1), self.program.commands.index(STEP)), "i": beats}

    def _in_float(self, given: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
        columns = {name: each.reshape(-1) for name, each in given.items()}
        return self._joined(
            {
                name: np.stack([each.real, each.imag], axis=1)[:, : len(self.inputs[name].fields)]
                for name, each in columns.items()
            }
        )

    def _arguments(self, values: tuple[Any, ...], named: dict[str, Any]) -> dict[str, NDArray[Any]]:
        given = dict(zip(self.inputs, values, strict=False)) | named
        if given.keys() != self.inputs.keys() or len(values) + len(named) != len(given):
            raise InputError(f"this block takes values for {', '.join(self.inputs)}")
        arrays = {name: np.atleast_1d(given[name]) for name in self.inputs}
        shape = next(iter(arrays.values())).shape
        for name, each in arrays.items():
            self.inputs[name].check(name, each)
            require(
                each.shape == shape, f"the shape of `{name}`", each.shape, f"{shape}, as the first"
            )
        if self.lanes > 1 and len(shape) > 1:
            need = f"(beats,) with the lanes in turn, or (steps, {self.lanes})"
            require(shape[-1] == self.lanes, "the shape of the values", shape, need)
        return arrays


@dataclass(frozen=True, eq=False, kw_only=True)
class UserKernel(KernelBlock):
    function: Callable[..., Any] = field(repr=False)

    @property
    def name(self) -> str:
        name = getattr(self.function, "__name__", "")
        return name if re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) else "kernel"

    def trace(self) -> Traced:
        return trace_streams(self.function, self.input, self.output, self.real, self.formats)


def from_kernel(
    kernel: Callable[..., Any],
    *,
    input: PortFormats,
    output: PortFormats,
    clocks_per_sample: int | None = None,
    lanes: int = 1,
    real: bool | Collection[str] = False,
    formats: Mapping[str, Format] | None = None,
) -> KernelBlock:
    """Make a block from a kernel. It keeps its state from frame to frame, until a reset.

    Args:
        kernel: A function of (k, x) that takes one beat of each input and returns the output.
        input: One format for all the input streams, or a dict with a format for each.
        output: The same for the output streams.
        clocks_per_sample: The clocks from one beat in to the next. By default, the fewest that the
            kernel allows.
        lanes: The number of independent signals that take turns on each stream.
        real: True if the inputs are real, or the names of those that are.
        formats: Formats that replace those of the same names in the kernel.
    """
    return UserKernel(
        function=kernel,
        input=input,
        output=output,
        clocks_per_sample=clocks_per_sample,
        lanes=lanes,
        real=real,
        formats=formats or {},
    )


def _port(format: Format, parts: int, description: str) -> Port:
    return (Port.complex if parts == 2 else Port.real)(format, description)


def _as_numbers(beats: NDArray[Any]) -> NDArray[Any]:
    return beats[:, 0] + 1j * beats[:, 1] if beats.shape[1] == 2 else beats[:, 0]


def _shaped_like(given: Mapping[str, NDArray[Any]], made: dict[str, NDArray[Any]]) -> Any:
    """An output keeps the inputs' shape if it has a beat for each of theirs."""
    like = next(iter(given.values()))
    made = {name: x.reshape(like.shape) if x.size == like.size else x for name, x in made.items()}
    return made if len(made) > 1 else made.popitem()[1]
