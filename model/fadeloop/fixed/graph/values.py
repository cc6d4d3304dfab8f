"""The expressions that a kernel is written in."""

import cmath
from dataclasses import dataclass
from numbers import Number
from typing import NamedTuple, NoReturn

from fadeloop.errors import InputError
from fadeloop.fixed.graph.nodes import Node

_MOST_TERMS = 10_000


class Term(NamedTuple):
    """A number times none, one or two signals."""

    scale: float
    signals: tuple[Node, ...]


Sum = tuple[Term, ...]


@dataclass(frozen=True, eq=False)
class Value:
    """An exact sum of products, real or complex. `Kernel.signal` rounds it to a format.

    A real value has no imaginary terms, so it costs nothing for them.
    """

    real_terms: Sum = ()
    imag_terms: Sum = ()

    def __post_init__(self) -> None:
        _limit(len(self.real_terms) + len(self.imag_terms))

    @classmethod
    def of(cls, value: "Value | complex") -> "Value":
        if isinstance(value, Value):
            return value
        if not isinstance(value, Number):
            raise InputError(f"a kernel works on signals and numbers, not {type(value).__name__}")
        if not cmath.isfinite(value):
            raise InputError(f"a kernel's numbers must be finite, and one is {value}")
        parts = complex(value).real, complex(value).imag
        return cls(*((Term(part, ()),) if part else () for part in parts))

    @classmethod
    def holding(cls, *nodes: Node) -> "Value":
        """The value of one real node, or of a real and an imaginary one."""
        return cls(*((Term(1.0, (node,)),) for node in nodes))

    @property
    def real(self) -> "Value":
        return Value(self.real_terms)

    @property
    def imag(self) -> "Value":
        return Value(self.imag_terms)

    def conj(self) -> "Value":
        return Value(self.real_terms, _negated(self.imag_terms))

    def power(self) -> "Value":
        """The squared magnitude."""
        return (self * self.conj()).real

    def __neg__(self) -> "Value":
        return Value(_negated(self.real_terms), _negated(self.imag_terms))

    def __add__(self, other: "Value | complex") -> "Value":
        other = Value.of(other)
        return Value(self.real_terms + other.real_terms, self.imag_terms + other.imag_terms)

    def __mul__(self, other: "Value | complex") -> "Value":
        other = Value.of(other)
        a, b, c, d = self.real_terms, self.imag_terms, other.real_terms, other.imag_terms
        return Value(_times(a, c) + _negated(_times(b, d)), _times(a, d) + _times(b, c))

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Value | complex") -> "Value":
        return self + -Value.of(other)

    def __rsub__(self, other: complex) -> "Value":
        return -self + other

    def __truediv__(self, other: complex) -> "Value":
        return self._divide(other) if isinstance(other, Value) else self * (1 / other)

    def _branch(self, other: object = None) -> NoReturn:
        raise InputError("a kernel cannot branch on a signal; use select, minimum or maximum")

    def _divide(self, other: object) -> NoReturn:
        raise InputError("a kernel cannot divide; multiply by a `reciprocal`")

    def _function(self, *others: object) -> NoReturn:
        raise InputError("a kernel has no abs, powers or NumPy functions; |x|^2 is x.power()")

    __bool__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _branch
    __abs__ = __pow__ = __float__ = __complex__ = _function
    __rtruediv__ = _divide


def _limit(terms: int) -> None:
    if terms > _MOST_TERMS:
        raise InputError(f"a sum may have {_MOST_TERMS:,} terms; make a part of it a signal first")


def _negated(terms: Sum) -> Sum:
    return tuple(Term(-scale, signals) for scale, signals in terms)


def _times(left: Sum, right: Sum) -> Sum:
    _limit(len(left) * len(right))
    products = tuple(Term(a.scale * b.scale, a.signals + b.signals) for a in left for b in right)
    if any(len(signals) + (abs(scale) != 1) > 2 for scale, signals in products):
        raise InputError("a product has three factors; make two of them a signal first")
    return products
