"""What a datapath is built from: operations that end in a register, and the logic before them."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from fadeloop.fixed.format import Format
from fadeloop.fixed.graph.origins import Origin

Limits = tuple[int, int]
"""The least and the greatest value that an integer can have."""

PRODUCT_LATENCY = 3
"""A DSP48's registers: one before the multiplier, one after it, and one after the adder."""
ADDEND_DELAY = 2
"""The addend joins a product so many clocks after its factors."""
_SHORTEST_SLOW_TABLE = 32


class Gate(Enum):
    CONSTANT = auto()
    """`number`."""
    PARAMETER = auto()
    """The register `name`."""
    READ = auto()
    """What `source` gave `number` beats ago."""
    SHIFT = auto()
    """a, shifted left by `number`; or right, rounding down."""
    LOW_BITS = auto()
    """As many of a's lowest bits as the limits have room for."""
    JOIN = auto()
    """a + b, where b fits into the `number` lowest bits of a, which are zero."""
    ADD = auto()
    """a + b if `number` is 0, and otherwise a - b. A third operand that is -1 swaps the two."""
    CHOOSE = auto()
    """b if a is -1, and c if it is 0."""
    ROUND = auto()
    """a / 2^number, by the rounding of `format`. For half-even, a has had a half added."""
    WRAP = auto()
    SATURATE = auto()
    """a in the bits of `format`. These two, `MARK` and `POSITIVE` report an overflow."""
    MARK = auto()
    """The first half of a saturation that takes no LUTs: the word, with its overflow above it."""
    FILL = auto()
    """The second half."""
    POSITIVE = auto()
    """a, or 0 if it is negative."""
    LEADING_ONE = auto()
    WINDOW = auto()
    """a from bit b up."""


@dataclass(frozen=True, eq=False)
class Logic:
    """An integer that is computed within one clock."""

    gate: Gate
    limits: Limits
    operands: tuple["Logic", ...] = ()
    number: int = 0
    name: str = ""
    source: "Operation | None" = None
    format: Format | None = None

    @property
    def bits(self) -> int:
        return signed_bits(self.limits)

    @cached_property
    def reads(self) -> list["Logic"]:
        if self.gate is Gate.READ:
            return [self]
        return [read for operand in self.operands for read in operand.reads]

    @cached_property
    def is_wiring(self) -> bool:
        """It needs no register of its own."""
        plain = Gate.CONSTANT, Gate.PARAMETER, Gate.READ, Gate.SHIFT, Gate.LOW_BITS, Gate.JOIN
        return self.gate in plain and all(each.is_wiring for each in self.operands)

    @property
    def arrival(self) -> int:
        """Roughly the clock at which it is ready, if it were not for loops and sharing."""
        return max((read.source.arrival for read in self.reads if read.source), default=0)

    @property
    def zeros(self) -> int:
        """How many of its lowest bits are always zero."""
        if self.gate is Gate.SHIFT:
            return min(max(self.number + self.operands[0].zeros, 0), self.bits - 1)
        is_number = self.gate is Gate.CONSTANT and self.number
        return (self.number & -self.number).bit_length() - 1 if is_number else 0


class Kind(Enum):
    INPUT = auto()
    LOGIC = auto()
    """Its one operand, registered."""
    PRODUCT = auto()
    """a b + c, on a multiplier that may be shared."""
    TABLE = auto()
    """The entry at a."""
    OUTPUT = auto()
    """A stream's beats. The operands are the parts of each in turn."""


@dataclass(eq=False, repr=False)
class Operation:
    kind: Kind
    name: str
    origin: Origin
    limits: Limits
    decimated: bool
    operands: tuple[Logic, ...] = ()
    entries: tuple[int, ...] = ()
    initial: int = 0
    """What a read finds before the first beat."""
    arrival: int = 0
    loop: int | None = None
    """Operations that feed back into one another have the same number."""
    signal: str = ""
    """The kernel's name for the value that this is a part of."""
    beats: int = 1

    @property
    def latency(self) -> int:
        """Clocks from its reading its operands to the first read of its result."""
        if self.kind is Kind.TABLE:
            # A block RAM takes half a clock to give its word, so a register follows it.
            return 1 + (len(self.entries) >= _SHORTEST_SLOW_TABLE)
        return PRODUCT_LATENCY if self.kind is Kind.PRODUCT else 1

    @property
    def sources(self) -> list["Operation"]:
        return [read.source for each in self.operands for read in each.reads if read.source]

    def shares_loop(self, other: "Operation") -> bool:
        return self.loop is not None and self.loop == other.loop

    def timed_operands(self, period: int) -> Iterator[tuple[int, int, Logic]]:
        """Each operand, after the input that it is for and the clocks until it is read."""
        parts = len(self.operands) // self.beats
        for place, operand in enumerate(self.operands):
            if self.kind is Kind.OUTPUT:
                yield place % parts, place // parts * (period // self.beats), operand
            else:
                yield place, ADDEND_DELAY * (self.kind is Kind.PRODUCT and place == 2), operand


def signed_bits(limits: Limits) -> int:
    return max(~limits[0], limits[1], 0).bit_length() + 1


def format_limits(format: Format) -> Limits:
    return -format.largest - 1, format.largest


def constant(number: int) -> Logic:
    return Logic(Gate.CONSTANT, (number, number), number=number)


def read(source: Operation, beats: int = 0) -> Logic:
    return Logic(Gate.READ, source.limits, number=beats, source=source)


def shifted(value: Logic, places: int) -> Logic:
    """Left, or for a negative number right."""
    if not places:
        return value
    least, most = (each << places if places > 0 else each >> -places for each in value.limits)
    if value.gate is Gate.CONSTANT:
        return constant(least)
    return Logic(Gate.SHIFT, (least, most), (value,), places)


def low_bits(value: Logic, bits: int, *, signed: bool) -> Logic:
    least = -(1 << (bits - 1)) if signed else 0
    most = least + (1 << bits) - 1
    if least <= value.limits[0] and value.limits[1] <= most:
        return value
    return Logic(Gate.LOW_BITS, (least, most), (value,))


def sign_bit(value: Logic) -> Logic:
    """-1 if it is negative, and otherwise 0."""
    return shifted(value, 1 - value.bits) if value.limits[0] < 0 else constant(0)


def added(a: Logic, b: Logic, *, subtract: bool = False, swap: Logic | None = None) -> Logic:
    for high, low in ((a, b), (b, a)) if swap is None and not subtract else ():
        if high.reads and low.limits[0] >= 0 and low.limits[1] < 1 << high.zeros and high.zeros:
            limits = high.limits[0] + low.limits[0], high.limits[1] + low.limits[1]
            return Logic(Gate.JOIN, limits, (high, low), high.zeros)
    least, most = (-b.limits[1], -b.limits[0]) if subtract else b.limits
    if swap is not None:
        least, most = min(least, -most), max(most, -least)
    operands = (a, b) if swap is None else (a, b, swap)
    return Logic(Gate.ADD, (a.limits[0] + least, a.limits[1] + most), operands, subtract)


def chosen(test: Logic, if_negative: Logic, otherwise: Logic) -> Logic:
    ends = *if_negative.limits, *otherwise.limits
    return Logic(Gate.CHOOSE, (min(ends), max(ends)), (sign_bit(test), if_negative, otherwise))


def product_limits(a: Logic, b: Logic, c: Logic) -> Limits:
    corners = [x * y for x in a.limits for y in b.limits]
    return min(corners) + c.limits[0], max(corners) + c.limits[1]
