"""The register description, and the accessor, header and table that are made from it."""

import subprocess
from itertools import pairwise
from pathlib import Path

import pytest
from amaranth import Const, Module, Signal
from amaranth.sim import Simulator

from fadeloop.blocks.ports import Register, frame_length
from fadeloop.cli.hardware import load_modem
from fadeloop.errors import FadeloopError, InputError
from fadeloop.hdl.core import Accessor, RegisterMap, c_header, markdown_table
from fadeloop.hdl.core.bank import RegisterBank
from fadeloop.hdl.core.counting import Counter, Counters
from fadeloop.testbench.programs import compiler

ESTIMATORS = ("ls", "lms", "rls", "subspace-kalman", "subspace-hinf")
REGISTERS = RegisterMap(
    frame_length(128)
    | {"step": Register(17, 100, "A */ step.", 16), "own": Register(4, 3, "Own.")},
    0xDEADBEEF,
)


@pytest.fixture(scope="module")
def settings():
    return [load_modem("fbmc-eva", None, name).receiver.registers for name in ESTIMATORS]


@pytest.fixture
def words():
    return {address: each.value for each in REGISTERS for address in each.addresses}


@pytest.fixture
def core(words):
    return Accessor(REGISTERS, words.__getitem__, words.__setitem__)


def test_an_address_means_the_same_for_every_estimator(settings):
    pairs = {
        (each.name, address)
        for some in settings
        for each in RegisterMap(some, 0)
        for address in each.addresses
    }
    assert len({address for _, address in pairs}) == len(pairs)
    names = {name for name, _ in pairs}
    assert len(pairs) == len(names) + 2  # the PRBS counters have two words
    assert names >= {name for some in settings for name in some}


def test_the_manual_has_the_current_table(settings):
    every = {name: setting for some in settings for name, setting in some.items()}
    table = markdown_table(RegisterMap(every, 0))
    manual = (Path(__file__).parents[2] / "docs" / "core.md").read_text()
    assert f"\n\n{table}\n" in manual, f"the table in docs/core.md should be:\n{table}"


def test_the_c_header_compiles_and_agrees(tmp_path):
    expected = {f"{each.name.upper()}_OFFSET": each.address for each in REGISTERS} | {
        "ID_VALUE": 0x46414445,
        "CONFIGURATION_VALUE": 0xDEADBEEF,
        "CONTROL_STREAMED_BITS": 4,
        "COMMAND_RESET": 1,
        "PRBS_BITS_HIGH_OFFSET": 0x3C,
        "PERIODS_DEFAULT": 128,
        "STEP_FRACTION_BITS": 16,
    }
    checks = "".join(
        f'_Static_assert(FADELOOP_{name} == {value}u, "{name}");\n'
        for name, value in expected.items()
    )
    (tmp_path / "core.h").write_text(c_header(REGISTERS))
    (tmp_path / "main.c").write_text('#include "core.h"\n' * 2 + checks)
    flags = "-x c -std=c11 -Wall -Wextra -Werror -fsyntax-only"
    subprocess.run([*compiler(), *flags.split(), tmp_path / "main.c"], check=True)


def test_a_wide_counter_is_read_from_a_snapshot(core, words):
    words |= {0x38: 5, 0x3C: 2}
    assert core.counters()["prbs_bits"] == 2 << 32 | 5
    assert words[0x14] == 0b010


def test_no_event_is_lost_between_a_snapshot_and_a_clear(rng):
    bank, steps = RegisterBank(REGISTERS), rng.integers(0, 16, 600).tolist()
    bus, readings, commands = bank.bus, [], [0]

    async def events(ctx):
        for clock, step in enumerate([*steps, *[0] * 500]):
            if ctx.get(bank.command.snapshot):
                commands.append(clock)
            ctx.set(bank.saturations, step)
            await ctx.tick()

    async def access(ctx, inputs, valids, taken, answered):
        for signal, value in (*inputs, *((valid, 1) for valid in valids)):
            ctx.set(signal, value)
        await ctx.tick().until(taken)
        for valid in valids:
            ctx.set(valid, 0)
        return await ctx.tick().sample(bus.rdata).until(answered)

    async def host(ctx):
        write = (bus.awaddr, 0x14), (bus.wdata, 0b110), (bus.wstrb, 1), (bus.bready, 1)
        read = (bus.araddr, REGISTERS["saturations"].address), (bus.rready, 1)
        for _ in range(14):
            await ctx.tick().repeat(int(rng.integers(30, 60)))
            await access(ctx, write, [bus.awvalid, bus.wvalid], bus.awready, bus.bvalid)
            readings.extend(await access(ctx, read, [bus.arvalid], bus.arready, bus.rvalid))

    simulator = Simulator(bank)
    simulator.add_clock(1e-8)
    simulator.add_testbench(events)
    simulator.add_testbench(host)
    simulator.run()
    assert sum(readings) == sum(steps)
    assert readings == [sum(steps[start:end]) for start, end in pairwise(commands)]


def test_counters_carry_from_word_to_word_and_wrap(rng):
    """With words of 10 bits, so that the highest bits are reached."""
    m, snapshot, chosen = Module(), Signal(), Signal(6)
    sizes = {7: 10, 9: 12, 11: 11}
    steps = {place: Signal(4) for place in sizes}
    described = [Counter(f"at_{n}", steps[n], bits, n) for n, bits in sizes.items()]
    counters = Counters(
        m, described, snapshot=snapshot, clear=Const(0), chosen=chosen, word_bits=10
    )
    totals, read, expected = dict.fromkeys(sizes, 0), [], []

    async def bench(ctx):
        async def tick():
            for place, step in steps.items():
                ctx.set(step, count := int(rng.integers(16)))
                totals[place] += count
            await ctx.tick()

        for _ in range(40):
            while not ctx.get(counters.may_command):
                await tick()
            for is_commanded in 0, 0, 1:
                ctx.set(snapshot, is_commanded)
                await tick()
            ctx.set(snapshot, 0)
            wrapped = {place: totals[place] % (1 << bits) for place, bits in sizes.items()}
            expected.extend([wrapped[7], wrapped[9] % 1024, wrapped[9] >> 10])
            expected.extend([wrapped[11] % 1024, wrapped[11] >> 10])
            while not ctx.get(counters.settled):
                await tick()
            for place, word in counters.words.items():
                ctx.set(chosen, place)
                await tick()
                read.append(ctx.get(word))

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    assert read == expected
    assert min(totals.values()) > 1 << 12


@pytest.mark.parametrize(
    ("address", "complaint"),
    [(0, "no fadeloop core"), (4, "another version"), (8, "another scenario")],
)
def test_another_core_is_refused(core, words, address, complaint):
    core.identify()
    words[address] = 0
    with pytest.raises(FadeloopError, match=complaint):
        core.identify()


@pytest.mark.parametrize(
    ("misuse", "complaint"),
    [
        (lambda core: core["gamma"], "no register is named 'gamma'"),
        (lambda core: core.__setitem__("id", 0), "writable"),
        (lambda core: core.__setitem__("periods", 1), "from 2 to 16383"),
        (lambda core: core.__setitem__("step", 2**17), "from 0 to 131071"),
        (lambda core: core.start(loopback=True), "one of receive"),
    ],
)
def test_a_mistake_writes_nothing(core, words, misuse, complaint):
    words[0x10] = 1
    before = dict(words)
    with pytest.raises(InputError, match=complaint):
        misuse(core)
    assert words == before


@pytest.mark.parametrize(
    ("names", "configuration"), [([], 2**32), (["control"], 0), (map(str, range(26)), 0)]
)
def test_an_impossible_map_is_refused(names, configuration):
    with pytest.raises(InputError):
        RegisterMap(dict.fromkeys(names, Register(1, 0, "")), configuration)
