"""Seeded random Amaranth: every operator and statement, with memories, submodules and domains."""

import operator
import random

from amaranth import (
    Array,
    Cat,
    ClockDomain,
    ClockSignal,
    Const,
    Module,
    Mux,
    ResetSignal,
    Shape,
    Signal,
    Value,
)
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

INPUTS, OUTPUTS, WIDEST = 5, 14, 70
ARITHMETIC = [operator.add, operator.sub, operator.mul]
BINARY = [
    *(3 * ARITHMETIC),
    *(getattr(operator, name) for name in ("and_", "or_", "xor", "floordiv", "mod")),
    *(getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")),
]
UNARY = [
    operator.neg,
    operator.invert,
    abs,
    *(getattr(Value, name) for name in ("any", "all", "xor", "bool", "as_unsigned", "as_signed")),
]
NAMES = ["x", "x", "total", "reg", "a.b", "unused", "x_term_1", "y0", "größe", "7", ""]


def some_shape(chance, least=1):
    width = chance.choice([least, 1, 2, 3, 4, 5, 8, 8, 9, 13, 18, 35])
    return Shape(width, signed=width > 0 and chance.random() < 0.6)


class RandomLogic(wiring.Component):
    def __init__(self, seed):
        self.seed, chance = seed, random.Random(seed)
        inputs = {f"a{number}": In(some_shape(chance)) for number in range(INPUTS)}
        outputs = {f"y{number}": Out(some_shape(chance)) for number in range(OUTPUTS)}
        super().__init__({"clear": In(1)} | inputs | outputs)

    def elaborate(self, platform):
        m, chance = Module(), random.Random(self.seed)
        m.domains.cleared = cleared = ClockDomain(async_reset=True, clk_edge="neg")
        m.d.comb += [cleared.clk.eq(~ClockSignal()), cleared.rst.eq(self.clear)]
        writer = Writer(chance, [getattr(self, f"a{number}") for number in range(INPUTS)])
        m.submodules.inner = inner = Module()
        # Its clock comes a moment late, so it may read only what the first clock does not change.
        writer.register(m, "cleared")
        for _ in range(12):
            step = chance.choice([*(3 * [writer.wire]), *writer.others])
            step(inner if self.seed % 3 == 0 and chance.random() < 0.5 else m)
        for number in range(OUTPUTS):
            value = writer.values[-1 - number] if number < 8 else writer.expression(3)
            m.d.comb += getattr(self, f"y{number}").eq(value)
        m.d.sync += Signal().eq(1)
        return m


class Writer:
    def __init__(self, chance, inputs):
        self.chance, self.values = chance, inputs
        self.others = [self.register, self.register, self.choice, self.choice]
        self.others += [self.memory, self.machine, self.ripple, self.structure]

    def signal(self, shape=None, **options):
        chance = self.chance
        shape = some_shape(chance, 0) if shape is None else shape
        attrs = {"comment": "a remark"} if chance.random() < 0.3 else None
        init = Const(chance.getrandbits(40), shape).value
        return Signal(shape, name=chance.choice(NAMES), init=init, attrs=attrs, **options)

    def constant(self):
        number = self.chance.choice([0, 1, -1, 2, self.chance.getrandbits(40), 1 << 7])
        return Const(number, some_shape(self.chance, 0))

    def bits(self, count, depth=1):
        return Cat(self.expression(depth), self.chance.choice(self.values), Const(0, count))[:count]

    def expression(self, depth):
        chance = self.chance
        if depth <= 0 or chance.random() < 0.1:
            return self.constant() if chance.random() < 0.15 else chance.choice(self.values)
        left, right = self.expression(depth - 1), self.expression(depth - 1)
        start, count = chance.randint(0, len(left)), chance.randint(0, 3)
        # Past the end of a value that it has not masked, Amaranth's simulator reads stray bits.
        masked = left | Const(0, left.shape())
        binary = 8 * [lambda: chance.choice(BINARY)(left, right)]
        unary = 3 * [lambda: chance.choice(UNARY)(left if len(left) else Const(1))]
        value = chance.choice(
            [
                *binary,
                *unary,
                lambda: chance.choice(ARITHMETIC)(left, right) + left,
                lambda: Mux(self.bits(count), left, right),
                lambda: Mux(self.bits(1), left + right, left - right),
                lambda: Cat(left, right),
                lambda: left[start : chance.randint(start, len(left))],
                lambda: left.shift_right(count) + right.shift_left(count),
                lambda: left.replicate(count),
                lambda: left << self.bits(count),
                lambda: left >> self.bits(count),
                lambda: masked.bit_select(self.bits(count), chance.randint(0, 6)),
                lambda: masked.word_select(self.bits(count), chance.randint(1, 3)),
                lambda: Value.cast(Array([left, right, ~left, self.constant()])[self.bits(2)]),
                lambda: self.bits(3).matches(*self.patterns(3)),
            ]
        )()
        return value if len(value) <= WIDEST else value[:WIDEST].as_signed()

    def patterns(self, width):
        digits = self.chance.choice(["01", "01-"])
        count = self.chance.choice([0, 1, 1, 1, 1, 2])
        return ["".join(self.chance.choices(digits, k=width)) for _ in range(count)]

    def statements(self, m, domain, target, depth=2):
        chance = self.chance
        for _ in range(chance.randint(1, 2)):
            kind = chance.choice(["assign", "if", "switch"]) if depth else "assign"
            if kind == "assign":
                start = chance.randint(0, len(target))
                parts = [target[start:], target[:start], target.bit_select(self.bits(2), 2)]
                m.d[domain] += chance.choice(5 * [target] + parts).eq(self.expression(2))
            elif kind == "if":
                tests = [m.If, *(chance.randint(0, 2) * [m.Elif])]
                for test in tests + chance.randint(0, 1) * [lambda _: m.Else()]:
                    with test(self.bits(chance.randint(1, 2))):
                        self.sometimes(m, domain, target, depth - 1)
            else:
                with m.Switch(self.bits(3)):
                    for _ in range(chance.randint(1, 6)):
                        with m.Case(*self.patterns(3)):
                            self.sometimes(m, domain, target, depth // 3)
                    with m.Default():
                        self.sometimes(m, domain, target, depth - 1)

    def sometimes(self, *arguments):
        if self.chance.random() < 0.75:
            self.statements(*arguments)

    def wire(self, m):
        value = self.expression(self.chance.randint(1, 3))
        wider = Shape(len(value) + 3, value.shape().signed)
        target = self.signal(self.chance.choice([value.shape(), wider, None]))
        m.d.comb += target.eq(value)
        self.values.append(target)

    def choice(self, m):
        self.statements(m, "comb", target := self.signal())
        self.values.append(target)

    def register(self, m, domain="sync"):
        target = self.signal(reset_less=domain == "sync" and self.chance.random() < 0.5)
        self.values.append(target)
        self.statements(m, domain, target)

    def structure(self, m):
        fields = {"low": some_shape(self.chance), "high": some_shape(self.chance)}
        pair = Signal(data.StructLayout(fields))
        m.d[self.chance.choice(["comb", "sync"])] += pair.eq(self.expression(2))
        self.values += [pair.low, pair.high]

    def ripple(self, m):
        """A word whose bits feed each other."""
        word = Signal(3)
        m.d.comb += word[0].eq(self.bits(1))
        with m.Switch(self.bits(2)):
            for case in range(3):
                with m.Case(case):
                    m.d.comb += word[2].eq(word[1] ^ self.bits(1))
        m.d.comb += word[1].eq(~word[0])
        self.values.append(word)

    def machine(self, m):
        target = self.signal()
        with m.FSM():
            for state in range(4):
                with m.State(state):
                    self.sometimes(m, "comb", target, 1)
                    with m.If(self.bits(1)):
                        m.next = (state + self.chance.randint(1, 2)) % 4
        self.values.append(target)

    def memory(self, m):
        chance = self.chance
        depth = chance.choice([1, 2, 8])
        words = [chance.getrandbits(12) for _ in range(chance.randint(0, depth))]
        m.submodules += (memory := Memory(shape=12, depth=depth, init=words))
        writes = [memory.write_port(granularity=chance.choice([4, 12]))][: chance.randint(0, 3)]
        transparent = memory.read_port(transparent_for=writes)
        reads = [transparent, memory.read_port(), memory.read_port(domain="comb")]
        for port in [*writes, *reads]:
            m.d.comb += port.addr.eq(self.bits(3))
            if isinstance(port.en, Signal) and chance.random() < 0.8:
                # Amaranth's simulator resets an idle read port, and its hardware does not.
                m.d.comb += port.en.eq(self.bits(3) | ResetSignal())
        m.d.comb += [port.data.eq(self.bits(12)) for port in writes]
        self.values += [port.data for port in reads]
