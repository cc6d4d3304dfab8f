"""The Verilog of random logic does what Amaranth's own simulator says."""

import random
from typing import NamedTuple

import pytest
from amaranth import Cat, ClockDomain, Module
from amaranth.sim import Simulator

from fadeloop.hdl.linking import Elaborated, wires
from fadeloop.synthesis.tools import yosys
from fadeloop.testbench import programs

from .linter import lint
from .random_logic import RandomLogic

SEEDS = range(20)
CLOCKS = 40

pytestmark = pytest.mark.filterwarnings("ignore::SyntaxWarning")


class Trial(NamedTuple):
    name: str
    verilog: str
    bench: list[str]
    expected: list[str]


def some_value(chance, width):
    extremes = [0, 1, (1 << width) - 1, 1 << (width - 1), (1 << (width - 1)) - 1]
    return chance.choice(extremes) if chance.random() < 0.3 else chance.getrandbits(width)


def trial(seed):
    """Each step sets the inputs, prints the outputs, and gives a clock."""
    part, name, chance = RandomLogic(seed), f"logic_{seed}", random.Random(seed)
    top, ports = Module(), wires(part)
    top.domains.sync = sync = ClockDomain()
    top.submodules.part = part
    inputs = {"rst": sync.rst} | {n: each for n, (each, way) in ports.items() if way == "input"}
    outputs = {n: each for n, (each, way) in ports.items() if way == "output"}
    given, made = Cat(inputs.values()), Cat(outputs.values())
    words, expected = [], []

    async def play(context):
        for _ in range(CLOCKS):
            for key, signal in inputs.items():
                is_reset = key in ("rst", "clear")
                value = chance.random() < 0.05 if is_reset else some_value(chance, len(signal))
                context.set(signal, value)
            words.append(context.get(given))
            expected.append(f"{name} {context.get(made):0{len(made)}b}")
            context.set(sync.clk, 1)
            context.set(sync.clk, 0)

    simulator = Simulator(top)
    simulator.add_testbench(play)
    simulator.run()

    def joined(names):
        return f"{{{', '.join(reversed(names))}}}"

    bench = [f"module play_{seed};", "reg clk = 0;"]
    bench += [f"reg [{len(each) - 1}:0] {key} = 0;" for key, each in inputs.items()]
    bench += [f"wire [{len(each) - 1}:0] {key};" for key, each in outputs.items()]
    bench += [f"{name} part({', '.join(f'.{key}({key})' for key in ('clk', *inputs, *outputs))});"]
    bench += [f"task step(input [{len(given) - 1}:0] word); begin #1 {joined(inputs)} = word;"]
    bench += [f'#1 $display("{name} %b", {joined(outputs)}); clk = 1; #1 clk = 0; end endtask']
    bench += ["initial begin", *(f"step({len(given)}'h{word:x});" for word in words)]
    text = Elaborated(RandomLogic(seed)).verilog(name)
    return Trial(name, text, [*bench, "end endmodule"], expected)


@pytest.fixture(scope="module")
def trials():
    return [trial(seed) for seed in SEEDS]


@pytest.fixture
def folder(trials, tmp_path):
    (tmp_path / "logic.v").write_text("\n".join(each.verilog for each in trials))
    top = ["module bench;", *(f"play_{seed} play_{seed}();" for seed in SEEDS), "endmodule\n"]
    lines = [line for each in trials for line in each.bench]
    (tmp_path / "bench.v").write_text("\n".join(lines + top))
    return tmp_path


def wrong(trials, printed):
    lines = printed.splitlines()
    return [
        each.name
        for each in trials
        if [line for line in lines if line.startswith(f"{each.name} ")] != each.expected
    ]


def by_icarus(folder, source, standard="-g2005"):
    assert not programs.run(["iverilog", standard, "-o", "bench", "bench.v", source], folder)
    return programs.run(["vvp", "bench"], folder)


@pytest.mark.parametrize("standard", ["-g2005", "-g2012"])
def test_icarus_agrees_with_amaranth(need, trials, folder, standard):
    need("iverilog")
    assert wrong(trials, by_icarus(folder, "logic.v", standard)) == []


def test_every_width_is_exact_and_nothing_is_left_unused(folder):
    allowed = "-Wno-DECLFILENAME", "-Wno-MULTITOP"  # since the modules share a file
    assert lint(folder / "logic.v", *allowed) == ""


@pytest.mark.slow
def test_yosys_agrees_with_amaranth(need, trials, folder):
    need("iverilog")
    script = "read_verilog logic.v; proc; memory_collect; memory_map; write_verilog -noattr read.v"
    yosys().run(folder, "-p", script)
    assert wrong(trials, by_icarus(folder, "read.v")) == []
