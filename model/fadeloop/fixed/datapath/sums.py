"""An exact sum of products, as adders and chains of multiply-adds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from fadeloop.fixed.datapath.operations import (
    Gate,
    Kind,
    Logic,
    added,
    constant,
    low_bits,
    product_limits,
    shifted,
    signed_bits,
)
from fadeloop.fixed.format import NARROW_PORT, WIDE_PORT

_ACCUMULATOR_BITS = 48

Register = Callable[..., Logic]
"""Makes an operation from its kind, a word for its name, and its operands. Gives its result."""


class Factor(NamedTuple):
    value: Logic
    in_loop: bool = False
    """It depends on the sum's own earlier results."""

    @property
    def lateness(self) -> tuple[bool, int, int]:
        """Sorts the terms that feed back to the end, so that their way through the sum is short.

        The others go by their age, as a delay line then keeps in step with a chain of products.
        """
        age = max((read.number for read in self.value.reads), default=-1)
        if self.in_loop:
            return True, -age, self.value.arrival
        return False, self.value.arrival, age


@dataclass(frozen=True)
class Addend:
    """The product of one or two factors, with so many fraction bits."""

    factors: tuple[Factor, ...]
    point: int
    negative: bool = False
    swap: Factor | None = None
    """A bit that gives it the other sign."""

    @property
    def value(self) -> Logic:
        return self.factors[0].value

    @property
    def lateness(self) -> tuple[bool, int, int]:
        return max(factor.lateness for factor in (*self.factors, self.swap) if factor)

    @property
    def in_loop(self) -> bool:
        return self.lateness[0]

    @property
    def is_plain(self) -> bool:
        return not self.negative and self.swap is None

    def at(self, point: int) -> Logic:
        return shifted(self.value, point - self.point)


class Summer:
    def __init__(self, register: Register) -> None:
        self._register = register

    def total(self, addends: list[Addend]) -> Addend:
        """As logic that has at most one adder left in it."""
        linear = [each for each in addends if len(each.factors) == 1]
        products = [part for each in addends if len(each.factors) == 2 for part in _split(each)]
        for chain in _chains([self._without_sign(each) for each in products]):
            linear = self._accumulate(chain, linear)
        return self._tree(linear)

    def wiring(self, value: Logic, word: str = "sum") -> Logic:
        return value if value.is_wiring else self._register(Kind.LOGIC, word, value)

    def _without_sign(self, product: Addend) -> Addend:
        """A DSP48's adder is used only to add, so a sign goes into a factor that has room."""
        if not product.negative:
            return product
        for place in sorted((0, 1), key=lambda place: _cost_to_negate(product.factors[place])):
            factor, other = product.factors[place], product.factors[1 - place]
            negated = added(constant(0), factor.value, subtract=True)
            if _fit(negated.bits, other.value.bits):
                # A parameter stands still, so it needs no register.
                value = self.wiring(negated, "negated") if negated.reads else negated
                factor = factor._replace(value=value)
                return Addend((other, factor), product.point)
        return product

    def _accumulate(self, products: list[Addend], linear: list[Addend]) -> list[Addend]:
        """One chain, which begins with those of the linear terms that it can take."""
        point, negative = max(each.point for each in products), products[0].negative
        finest = min(each.point + _room(each) for each in products)
        in_loop = any(each.in_loop for each in products)
        taken = [
            each
            for each in linear
            if not negative
            and each.point <= finest
            and each.at(max(point, each.point)).bits < _ACCUMULATOR_BITS - 4
            and (in_loop or not each.in_loop)
        ]
        rest = [each for each in linear if all(each is not other for other in taken)]
        total = constant(0)
        if taken:
            start = self._tree(taken)
            point = max(point, start.point)
            total = shifted(self.wiring(start.value), point - start.point)
        for product in sorted(products, key=lambda each: each.lateness):
            a, b = _at_ports(product, point - product.point)
            if signed_bits(product_limits(a, b, total)) > _ACCUMULATOR_BITS:
                rest.append(Addend((Factor(total, in_loop),), point, negative))
                total = constant(0)
            total = self._register(Kind.PRODUCT, "product", a, b, total)
        return [*rest, Addend((Factor(total, in_loop),), point, negative)]

    def _tree(self, addends: list[Addend]) -> Addend:
        """The two that are ready first are added first."""
        zero = Addend((Factor(constant(0)),), min((each.point for each in addends), default=0))
        pending = list(addends) or [zero]
        while len(pending) > 1 or not pending[0].is_plain:
            pending.sort(key=lambda each: each.lateness)
            pair = pending[:2]
            if not any(each.is_plain for each in pair):
                alike = len(pair) == 2 and not any(each.swap for each in pair)
                partner = next((each for each in pending if each.is_plain), zero)
                pair = pair if alike else [partner, pair[0]]
            pending = [each for each in pending if all(each is not other for other in pair)]
            total = _pair(*sorted(pair, key=lambda each: not each.is_plain))
            if pending or not total.is_plain:
                factor = Factor(self.wiring(total.value), total.in_loop)
                total = replace(total, factors=(factor,))
            pending.append(total)
        return pending[0]


def _pair(first: Addend, second: Addend) -> Addend:
    """The first is plain, or else both are negative."""
    point = max(first.point, second.point)
    total = added(
        first.at(point),
        second.at(point),
        subtract=first.negative != second.negative,
        swap=second.swap.value if second.swap else None,
    )
    return Addend((Factor(total, first.in_loop or second.in_loop),), point, first.negative)


def _cost_to_negate(factor: Factor) -> tuple[object, ...]:
    """Least for a parameter, and then for a present value that is ready early."""
    reads = factor.value.reads
    is_old = any(read.number for read in reads)
    return bool(reads), factor.in_loop, is_old, factor.value.arrival, factor.value.bits


def _fit(a_bits: int, b_bits: int) -> bool:
    return max(a_bits, b_bits) <= WIDE_PORT and min(a_bits, b_bits) <= NARROW_PORT


def _split(product: Addend) -> list[Addend]:
    """A product too wide for one multiplier, as several. The lowest bits of a factor go apart."""
    narrow, wide = sorted(product.factors, key=lambda factor: factor.value.bits)
    if _fit(narrow.value.bits, wide.value.bits):
        return [product]
    cut, other = (wide, narrow) if wide.value.bits > WIDE_PORT else (narrow, wide)
    bits = NARROW_PORT - 1
    low = low_bits(cut.value, bits, signed=False)
    if cut.value.gate is Gate.CONSTANT:
        low = constant(cut.value.number % (1 << bits))
    parts = (low, product.point), (shifted(cut.value, -bits), product.point - bits)
    return [
        each
        for value, point in parts
        for each in _split(
            replace(product, factors=(other, cut._replace(value=value)), point=point)
        )
    ]


def _room(product: Addend) -> int:
    """How far it can be shifted left, by the bits that the multiplier's ports have to spare."""
    return WIDE_PORT + NARROW_PORT - sum(factor.value.bits for factor in product.factors)


def _chains(products: list[Addend]) -> list[list[Addend]]:
    """Groups whose binary points can be brought together, the coarsest first."""
    chains: list[list[Addend]] = []
    for product in sorted(products, key=lambda each: -each.point):
        finest = product.point + _room(product)
        alike = (each for each in chains if each[0].negative == product.negative)
        if (chain := next((each for each in alike if each[0].point <= finest), None)) is None:
            chains.append(chain := [])
        chain.append(product)
    return chains[::-1]


def _at_ports(product: Addend, shift: int) -> tuple[Logic, Logic]:
    """Its factors for the wide port and the narrow one. A coefficient is shifted first."""
    signal, coefficient = sorted(
        (factor.value for factor in product.factors), key=lambda value: not value.reads
    )
    for own in range(shift, -1, -1):
        a, b = shifted(signal, shift - own), shifted(coefficient, own)
        if _fit(a.bits, b.bits):
            return (a, b) if b.bits <= NARROW_PORT else (b, a)
    raise AssertionError("`_room` allowed that shift")
