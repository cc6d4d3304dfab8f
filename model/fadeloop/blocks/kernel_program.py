"""A streaming kernel that has floating formats, as a program for the processor."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from fadeloop.blocks.processor import Processor
from fadeloop.fixed.graph.multiply_add import for_processor
from fadeloop.fixed.graph.nodes import STEP, Graph, Node, Op, alone
from fadeloop.fixed.graph.origins import refusal
from fadeloop.fixed.graph.streaming import Traced
from fadeloop.fixed.settings import TrackerArithmetic


@dataclass(frozen=True, eq=False, kw_only=True)
class KernelProgram(Processor):
    """Its one routine takes a beat for each lane. A real stream has zero imaginary parts."""

    traced: Traced
    tuned: Mapping[Node, float]

    @classmethod
    def of(cls, traced: Traced, lanes: int, tuned: Mapping[Node, float]) -> "KernelProgram":
        if len(traced.inputs) > 1 or len(traced.outputs) > 1:
            assert traced.floating
            raise refusal(
                traced.floating.origin,
                f"the format {traced.floating.format.name} has exponent_bits, so the kernel runs "
                "on the processor, which has one input and one output",
            )
        (parts,), (beats,) = traced.inputs.values(), traced.outputs.values()
        input, output = parts[0].format, beats[0][0].format
        return cls(input=input, output=output, lanes=lanes, traced=traced, tuned=tuned)

    def trace(self) -> Graph:
        graph, end = self.traced.graph, self.traced.end
        (parts,), (beats,) = self.traced.inputs.values(), self.traced.outputs.values()
        unused = [Node(Op.PORT, self.input)] * (2 - len(parts))
        # Each output is copied, since the routine may yet overwrite a state or an input.
        outputs = [
            Node(Op.COPY, self.output, sums=(terms,), origin=end)
            for beat in beats
            for terms in [*map(alone, beat), ()][:2]
        ]
        step = graph.routines[STEP]
        step = replace(
            step,
            inputs=(*parts, *unused),
            arithmetic=step.arithmetic + outputs,
            outputs=tuple(outputs),
        )
        nodes, routines = (*graph.nodes, *unused, *outputs), graph.routines | {STEP: step}
        graph = replace(graph, nodes=nodes, routines=routines)
        return for_processor(graph, TrackerArithmetic(), self.tuned)
