"""Choosing a processor's units for the rate that it must keep."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from fadeloop.blocks.processor import Pace, Processor
from fadeloop.errors import InputError
from fadeloop.fixed.graph.recorder import MOST_NODES
from fadeloop.hdl.processor.operations import MOST_UNITS
from fadeloop.hdl.processor.program import Program
from fadeloop.hdl.processor.wide_program import WideProgram


@lru_cache(maxsize=2)  # a block's component is made anew for each question about it
def program_for(block: Processor) -> Program | WideProgram:
    """On the fewest units that keep the block's pace."""
    pace, best = block.pace, math.inf
    if pace is None or math.isinf(pace.clocks_per_sample):
        return Program(block.graph, block.lanes, block.multipliers)
    fewest = _fewest_units(block, pace, pace.clocks_per_sample)
    for program in _candidates(block, range(fewest, MOST_UNITS + 1)):
        best = min(best, pace.needed(program.command_clocks))
        if best <= pace.clocks_per_sample:
            return program
    # Where the wait for results sets the pace, fewer units may happen to be a little faster.
    for program in _candidates(block, range(_fewest_units(block, pace, best), fewest)):
        best = min(best, pace.needed(program.command_clocks))
    raise InputError(
        f"the stage filter needs {math.ceil(10 * best) / 10:g} clocks a sample at best, and "
        f"hardware.clocks_per_sample is {pace.clocks_per_sample:g}; set it to that or more"
    )


def _candidates(block: Processor, counts: range) -> Iterator[Program | WideProgram]:
    """Of two with as many units, the one that shares out lanes is the smaller."""
    graph, lanes, wide = block.graph, block.lanes, None
    for units in counts:
        if units <= max(lanes, counts[0]):
            yield Program(graph, lanes, min(units, lanes))
        if units > 1 and lanes * len(graph.nodes) <= MOST_NODES:
            wide = replace(wide, units=units) if wide else WideProgram.of(graph, lanes, units)
            yield wide


def _fewest_units(block: Processor, pace: Pace, clocks_per_sample: float) -> int:
    """Were they never idle."""
    routines = block.graph.routines.items()
    operations = pace.needed({name: block.lanes * len(each.arithmetic) for name, each in routines})
    return min(max(math.ceil(operations / clocks_per_sample), block.multipliers), MOST_UNITS)
