"""The cost of the core in a few milliseconds, where Yosys takes minutes.

Each function follows its component in `fadeloop.hdl`. The multipliers and memories are counted.
The other logic is a line in the word lengths, whose slope is about the LUTs that a bit passes
through, and whose height is set by Yosys's count for that block.
"""

import math
from functools import singledispatch

import numpy as np

from fadeloop.estimators.synchronisation import PAIR_SIGNS
from fadeloop.fixed.blocks.demapper import Demapper
from fadeloop.fixed.blocks.equaliser import Equaliser
from fadeloop.fixed.blocks.extractor import Extractor
from fadeloop.fixed.blocks.fft import Fft
from fadeloop.fixed.blocks.interpolator import TimeInterpolator
from fadeloop.fixed.blocks.matrix import MatrixFilter
from fadeloop.fixed.blocks.noise import NoiseEstimator
from fadeloop.fixed.blocks.polyphase import Polyphase
from fadeloop.fixed.blocks.prefix import PrefixRemover
from fadeloop.fixed.blocks.synchroniser import (
    MANTISSA_BITS,
    Correlator,
    DcBlocker,
    Derotator,
    FrameFinder,
)
from fadeloop.fixed.blocks.tracker import Tracker
from fadeloop.fixed.streams import Block
from fadeloop.fixed.transmit.auxiliary import Auxiliary
from fadeloop.fixed.transmit.mapper import Levels, Mapper
from fadeloop.fixed.transmit.preamble import PreambleInserter
from fadeloop.fixed.transmit.prefix import PrefixInserter
from fadeloop.fixed.transmit.synthesis import Synthesis
from fadeloop.hdl.tracker.program import Program
from fadeloop.link.grid.golden import GoldenReceiver
from fadeloop.studies.quantisation.cells import (
    Cost,
    column_buffer,
    delay,
    fifo,
    multiplier,
    ram,
    rom,
)


def estimate(golden: GoldenReceiver) -> Cost:
    """Of the whole core, or of the receiver alone if the scenario can have no core."""
    total = sum(by_block(golden).values(), Cost())
    return Cost(round(total.lut), total.dsp, total.bram36)


def by_block(golden: GoldenReceiver) -> dict[str, Cost]:
    """Under the names of the stages."""
    program = Program.within(golden.chain.find(Tracker), golden.clocks_per_period)
    has_core = golden.link.synchroniser is not None
    stages = golden.chain.stages + (golden.transmitter.stages if has_core else ())
    costs = {
        name: _tracker(program) if block is program.block else _block(block)
        for name, block, _ in stages
        if name != "tx_fft"
    }
    costs["waiting_cells"] = _waiting_cells(golden, program)
    if has_core:
        fft, sample = golden.chain.find(Fft), 2 * golden.link.adc.bits
        rings = (ram(2 * word.bits, max(2 * fft.size, 128)) for word in (fft.input, fft.output))
        costs["fft"] += 2 * sum(rings, Cost()) + Cost(lut=60 + 2 * fft.input.bits)
        queues = fifo(sample, 4 * fft.size) + fifo(sample, 2 * fft.size) + fifo(33, 2 * fft.size)
        tuning = sum(node.format.bits for node in program.block.graph.parameters)
        costs["interfaces"] = queues + Cost(lut=380 + tuning)
    return costs


def _tracker(program: Program) -> Cost:
    """Every word is held in the width of the widest, and passes through the same units."""
    block, graph, word = program.block, program.block.graph, program.word.size
    aligner = 7.3 * (graph.wide + graph.narrow)
    unit = Cost(lut=aligner + 9 * graph.wide + 17 * (word - graph.wide) + word)
    unit += multiplier(graph.wide, graph.narrow) + 3 * ram(word, program.depth)
    if graph.inverts:
        unit += rom(graph.table.entry.bits - 1, len(graph.table.entries))
    sequencer = rom(program.instruction.size, len(program.prologue + program.body)) + Cost(lut=147)
    return program.units * unit + sequencer + fifo(block.inputs["i"].bits, block.column)


def _waiting_cells(golden: GoldenReceiver, program: Program) -> Cost:
    frame, blocks = golden.link.frame, [stage.block for stage in golden.chain.stages]
    clocks = [_terms(block) for block in blocks if isinstance(block, MatrixFilter)]
    clocks.append(program.clocks_per_period)
    periods = 1 + bool(program.block.graph.smoothed)
    working = sum(min(each / golden.clocks_per_period, 1) for each in clocks)
    cells = math.ceil(frame.layout.is_data[: frame.layout.period].sum() * (periods + working))
    width = 2 * golden.chain.find(Extractor).cell.bits
    return fifo(width, frame.axes * (cells + frame.layout.used))


def _terms(block: MatrixFilter) -> int:
    return int(np.maximum(np.count_nonzero(block.weights, axis=(1, 2)), 1).sum())


@singledispatch
def _block(block: Block) -> Cost:
    raise TypeError(f"the cost of a {type(block).__name__} is not known")


@_block.register
def _dc_blocker(block: DcBlocker) -> Cost:
    return Cost(lut=6 * block.input.bits)


@_block.register
def _correlator(block: Correlator) -> Cost:
    preamble, width = block.synchroniser.preamble, MANTISSA_BITS + 1
    cost = Cost(lut=165 + 4 * block.sample.bits)
    for lag in preamble.delays:
        cost += delay(width, 2 * lag) + Cost(lut=2 * width)
        width += 1
    history = block.product.bits * (len(PAIR_SIGNS) - 1)
    cost += delay(width, 2 * preamble.length) + delay(history, 2 * preamble.length)
    return cost + 2 * multiplier(width, width)


@_block.register
def _frame_finder(block: FrameFinder) -> Cost:
    bits = block.correlator.sample.bits
    return Cost(lut=270 + 6 * bits) + delay(2 * bits, block.correlator.synchroniser.wait)


@_block.register
def _derotator(block: Derotator) -> Cost:
    rotation = _rotation(block.operand_bits, block.phasor.bits, 1 << block.angle_bits)
    return rotation + Cost(lut=82 + 3 * block.output.bits)


def _rotation(bits: int, factor_bits: int, factors: int) -> Cost:
    return rom(3 * factor_bits, factors) + 3 * multiplier(bits, factor_bits)


@_block.register
def _polyphase(block: Polyphase) -> Cost:
    size, overlap = block.bank.subcarriers, block.bank.overlap
    sample, tap = block.input.bits, block.prototype.bits
    cost = ram(2 * sample, size) + ram(2 * sample * (overlap - 1), size) + rom(overlap * tap, size)
    return cost + 2 * overlap * multiplier(sample, tap) + Cost(lut=57)


@_block.register
def _prefix_remover(block: PrefixRemover) -> Cost:
    bits = block.input.bits
    ring = ram(2 * bits, 1 << block.early.bit_length())
    return ring + 2 * multiplier(bits, block.prototype.bits) + Cost(lut=20 + 2 * bits)


@_block.register
def _fft(block: Fft) -> Cost:
    """A butterfly has two adders for each part, of a LUT a bit."""
    cost, width = Cost(lut=2 * block.output.bits), block.input.bits
    for stage in range(block.size.bit_length() - 1):
        span, width = block.size >> stage, width + 1
        cost += delay(2 * width, span // 2) + Cost(lut=4 * width + 14)
        if stage % 2 and span > 2:
            cost += _rotation(width, block.twiddle.bits, 2 * span)
            width = block.inner.bits
    return cost


@_block.register
def _extractor(block: Extractor) -> Cost:
    size, bits = block.frame.subcarriers, block.cell.bits
    carriers = rom(size.bit_length() + 8, block.frame.layout.used)
    return column_buffer(2 * bits, size) + carriers + Cost(lut=68 + 2 * bits)


@_block.register
def _noise_estimator(block: NoiseEstimator) -> Cost:
    return Cost(lut=80 + 10 * block.cell.bits)


@_block.register
def _matrix_filter(block: MatrixFilter) -> Cost:
    inputs, bits, weight = block.matrix.shape[1], block.input.bits, block.weight.bits
    terms = rom((inputs - 1).bit_length() + weight + 2, _terms(block))
    swap = (2 * bits + weight) * bool(block.weights[..., 1].any())
    return column_buffer(2 * bits, inputs) + terms + 2 * multiplier(bits, weight) + Cost(42 + swap)


@_block.register
def _time_interpolator(block: TimeInterpolator) -> Cost:
    bits = block.input.bits
    each = ram(2 * bits, block.frame.layout.used) + multiplier(bits + 1, block.weight.bits)
    return 2 * each + Cost(lut=68)


@_block.register
def _equaliser(block: Equaliser) -> Cost:
    cell, channel, table = block.cell.bits, block.estimate.bits, block.table
    cost = 2 * (multiplier(cell, channel) + multiplier(channel, channel))
    cost += multiplier(block.matched.bits, table.entry.bits)
    shifters = 5 * channel + 6 * cell + 5 * table.address_bits
    return cost + rom(table.entry.bits - 1, len(table.entries)) + Cost(lut=shifters)


@_block.register
def _demapper(block: Demapper) -> Cost:
    return Cost(lut=4 * block.qam.bits_per_axis)


@_block.register
def _mapper(block: Mapper) -> Cost:
    wait = block.frame.subcarriers if block.frame.axes == 1 else 1
    return delay(block.alphabet.bits, wait) + Cost(lut=52)


@_block.register
def _levels(block: Levels) -> Cost:
    return Cost(lut=2 * block.cell.bits)


@_block.register
def _auxiliary(block: Auxiliary) -> Cost:
    """Each bit of a share takes a LUT in its table, and one in an adder."""
    size, codes = block.frame.subcarriers, 2 * block.levels.alphabet.bits
    peaks = [int(abs(shares).max()) for shares in (*block.shares, *block.earlier_shares)]
    share_bits = sum(peak.bit_length() + 1 for peak in peaks if peak)
    cost = ram(codes * (block.reach + 1), size) + ram(block.cell.bits, size)
    return cost + Cost(lut=130 + 2 * block.cell.bits + 2.2 * share_bits)


@_block.register
def _synthesis(block: Synthesis) -> Cost:
    size, overlap = block.frame.subcarriers, block.frame.bank.overlap
    bits, tap = block.input.bits, block.prototype.bits
    cost = column_buffer(2 * bits, size) + ram(2 * bits * overlap, 2 * size)
    cost += rom((overlap + 1) * tap, 2 * size) + 2 * (overlap + 1) * multiplier(bits, tap)
    return cost + Cost(lut=180)


@_block.register
def _prefix_inserter(block: PrefixInserter) -> Cost:
    bits = block.input.bits
    buffer = column_buffer(2 * bits, block.modem.subcarriers)
    return buffer + 2 * multiplier(bits, block.prototype.bits) + Cost(lut=50)


@_block.register
def _preamble_inserter(block: PreambleInserter) -> Cost:
    return rom(block.output.bits, len(block.table)) + Cost(lut=43 + 2 * block.output.bits)
