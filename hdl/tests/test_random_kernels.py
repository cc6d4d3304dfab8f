"""Kernels that nobody designed, through the scheduler and the tracker."""

import random
from collections import Counter

import numpy as np
import pytest

from fadeloop import blocks, testbench
from fadeloop.blocks.processor import Driver, RoutineProcessor
from fadeloop.blocks.settings import Fixed
from fadeloop.blocks.tracking import Tracking
from fadeloop.fixed.format import ROUNDINGS, Format
from fadeloop.fixed.graph.nodes import Op
from fadeloop.fixed.graph.step import Estimates
from fadeloop.hdl import component
from fadeloop.hdl.blocks import processor
from fadeloop.hdl.processor.program import Program
from fadeloop.hdl.processor.schedule import schedule
from fadeloop.hdl.processor.wide_program import WideProgram
from fadeloop.hdl.verilog import Design
from fadeloop.testbench.streaming import Model, build_model

FLOATING = ("variance", "gain", "inverse")
WORDS = (*FLOATING, "tap", "innovation")
FRAMES = 40


def random_arithmetic(chance):
    words = {
        name: {
            "bits": chance.randint(6, 18),
            "integer_bits": chance.randint(2, 7),
            "exponent_bits": chance.randint(1, 6) if name in FLOATING else 0,
            "rounding": chance.choice(ROUNDINGS),
            "overflow": chance.choice(["saturate", "wrap"]),
        }
        for name in WORDS
    }
    words["partial_sum"] = {"bits": chance.randint(10, 18)}
    words["covariance"] = {"bits": chance.randint(10, 25)}
    guard_bits = chance.choice([1, 2, 5, 17, 17])
    return Fixed(words=words, reciprocal_address_bits=chance.randint(4, 10), guard_bits=guard_bits)


def random_kernel(chance):
    def step(k):
        shared = chance.choice(WORDS)
        states = [
            k.state(chance.choice([shared, shared, *WORDS]), chance.uniform(-1, 1))
            for _ in range(chance.randint(3, 6))
        ]
        tuning = k.parameter("tuning", chance.uniform(0.1, 1.9), "A factor.")
        values = [k.observation.real, k.observation.imag, k.noise_var, tuning, *states]
        for _ in range(chance.randint(4, 14)):
            a, b, c = (chance.choice(values[-8:] + values) for _ in range(3))
            word, kind = chance.choice(WORDS), chance.random()
            if kind < 0.2:
                value = k.select(word, a, b, chance.choice([c, 0.0, -0.75]))
            elif kind < 0.35:  # the divisor may be zero or negative
                value = k.reciprocal("inverse", k.signal("variance", chance.choice([a * a, a])))
            elif kind < 0.5:
                value = k.signal(word, k.signal("covariance", a * b - c) * b)
            else:
                value = k.signal(word, chance.choice([c + a * b, c - a * b, a * 0.3 - b, -a]))
            values.append(value)

        # Some states swap or rotate. Others take any value, the same as another, or their own.
        ring = states[: chance.randint(2, 3)]
        for state, value in zip(ring, ring[1:] + ring[:1], strict=True):
            k.update(state, value)
        common = chance.choice(values)
        for state in states[len(ring) :]:
            if chance.random() < 0.85:
                k.update(state, chance.choice([common, state + common, *values[-3:]]))
            else:
                k.update(state, state)

        def some():
            return sum(value * 0.25 for value in chance.sample(values, 3))

        filtered = k.signal("partial_sum", values[-1] * 0.5 + ring[0] * 0.5) + some() * 1j
        return Estimates(filtered, chance.choice([None, some() + states[-1] * 1j]))

    return {"tracker": step, "fixed": random_arithmetic(chance), "smooth": True}


@pytest.mark.parametrize("gap", [1, 2, 5, 15])
def test_a_schedule_reads_every_value_while_its_register_holds_it(gap):
    """Runs schedules on registers that hold nodes in place of numbers, with delayed writes."""
    moves = 0
    for seed in range(60):
        graph = Tracking(**random_kernel(random.Random(seed))).graph
        zero = next(node for node in graph.nodes_of(Op.CONSTANT) if not node.value)
        plan = schedule(graph.routines["step"], graph.states, gap, zero)
        holds = {plan.registers[state]: state for state in graph.updates}
        issued = {-1: graph.observation}
        for slot, node in enumerate([*plan.slots, None]):
            holds |= {plan.registers[done]: done for done in issued.get(slot - gap, ())}
            if node is not None:
                issued[slot] = (node,)
                for operand in set(node.operands) & plan.registers.keys():
                    assert holds.get(plan.registers[operand]) is operand, seed

        assert Counter(filter(None, plan.slots)) == Counter([*graph.arithmetic, *plan.moves])
        for output in (*graph.filtered, *(graph.smoothed or ())):
            assert holds[plan.registers[output]] is output, seed
        for state, value in graph.updates.items():
            held = holds[plan.registers[state]]
            while held in plan.moves:
                held = held.operands[2]
            assert held is value, seed
        moves += len(plan.moves)
    assert moves > 30


def random_trial(chance, rng, along_frequency):
    """A tracker with its input and output. Kernels whose output hardly varies are drawn again."""

    def anything(port, count):
        half = 1 << port.fields[0].bits - 1
        shape = count, len(port.fields)
        return rng.integers(-half, half, shape) >> rng.geometric(0.2, shape) - 1

    while True:
        block = Tracking(
            **random_kernel(chance),
            lanes=chance.choice([2, 3, 7, 17, 33]),
            steps=chance.randint(2, 30),
            along_frequency=along_frequency,
        )
        counts = {"i": block.steps * block.lanes, "noise": block.steps}
        frames = [
            {name: anything(port, counts[name]) for name, port in block.inputs.items()}
            for _ in range(FRAMES)
        ]
        expected = np.concatenate([block(frame, Counter())["o"] for frame in frames])
        if len(np.unique(expected)) > 10:
            inputs = {name: np.concatenate([frame[name] for frame in frames]) for name in counts}
            return block, inputs, expected


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 15))]
)
def test_the_tracker_runs_a_random_kernel_as_the_bit_true_model_does(seed, rng):
    block, inputs, expected = random_trial(random.Random(seed), rng, seed % 4 == 2)
    pace = component(block).clocks_on(
        Program(block.graph, block.filters, min(1 + seed % 3, block.filters))
    )
    object.__setattr__(block, "clock_budget", pace)  # `replace` would draw another kernel
    model = Model(build_model(Design("tracker", block)), block)
    got = model.stream(inputs, {"o": len(expected)}).outputs["o"]
    np.testing.assert_array_equal(got, expected)


def random_processor(chance):
    """Two routines on the same lanes, each a random kernel, and phasors from two sizes of table."""
    drawn, port = random_kernel(chance), Format("port", 14, 4)

    class Random(RoutineProcessor):
        def arithmetic(self):
            return drawn["fixed"]

        def kernel(self, k):
            for name, address_bits in ("one", 5), ("other", 9):
                with k.routine(name):
                    k.name_parameters(name, {})
                    k.observation, k.noise_var = k.input(), k.input().real
                    k.output(drawn["tracker"](k).filtered)
                    turns = k.observation.imag
                    k.output(k.phasor("gain", turns, address_bits=address_bits))

    return Random(input=port, output=port, lanes=chance.choice([1, 3, 5]))


def widen(monkeypatch, units):
    def program_for(block):
        return WideProgram.of(block.graph, block.lanes, units)

    monkeypatch.setattr(processor, "program_for", program_for)


@pytest.mark.parametrize(
    "seed",
    [1, *(pytest.param(n, marks=[pytest.mark.slow, pytest.mark.campaign]) for n in range(2, 8))],
)
def test_a_processor_of_any_width_runs_a_random_kernel_as_the_model_does(seed, rng, monkeypatch):
    block = random_processor(random.Random(seed))
    if seed != 7:  # which shares out its lanes
        widen(monkeypatch, 1 + seed)
    driver = Driver(block)
    for name in rng.choice(["one", "other", "start"], 300, p=[0.45, 0.45, 0.1]):
        inputs = rng.normal(0, 1, (1, block.lanes, 2, 2)) @ [1, 1j]
        driver.call(name, None if name == "start" else inputs)
    streams = driver.streams
    model = Model(build_model(Design("processor", block)), block)
    got = model.stream(streams, {"o": len(streams["o"])}).outputs["o"]
    np.testing.assert_array_equal(got, streams["o"])


@pytest.mark.slow
def test_a_wide_processor_bears_stalls_and_resets(monkeypatch):
    widen(monkeypatch, 2)
    assert testbench.verify(blocks.KalmanFilter(states=1, lanes=2, gamma=3)).passed


def test_a_phasor_on_the_processor_is_as_good_as_its_table(rng):
    port, floating = Format("port", 18, 3), Format("floating", 18, 8, exponent_bits=5)
    block = blocks.from_kernel(
        lambda k, x: k.phasor(floating, x.real, address_bits=8), input=port, output=port
    )
    turns = rng.uniform(-3, 3, 500)
    assert abs(block.run(turns) - np.exp(2j * np.pi * turns)).max() < 1.02 * np.pi / 256
