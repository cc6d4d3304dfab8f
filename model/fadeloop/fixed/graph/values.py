"""The expressions that a kernel is written in."""

import cmath
import operator
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Number
from typing import Any, NoReturn

import numpy as np

from fadeloop.errors import InputError
from fadeloop.fixed.graph.nodes import Node, Sum, Term, alone, is_power_of_two
from fadeloop.fixed.graph.origins import warn_if_it_uses

_MOST_TERMS = 10_000


@dataclass(frozen=True, eq=False)
class Value:
    """A real or complex signal in a kernel. It is exact until `Kernel.signal` rounds it.

    It takes `+`, `-` and `*`, and is held as a sum of products. A real value has no imaginary
    terms, so it costs nothing for them.
    """

    real_terms: Sum = ()
    imag_terms: Sum = ()

    __array_priority__ = 2  # so that an array on the left leaves the operation to this class

    def __post_init__(self) -> None:
        _limit(len(self.real_terms) + len(self.imag_terms))

    @property
    def shape(self) -> tuple[int, ...]:
        return ()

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
        return cls(*map(alone, nodes))

    @property
    def dtype(self) -> np.dtype[Any]:
        """For `np.iscomplexobj`."""
        return np.dtype(complex if self.imag_terms else float)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        """A plain array of objects is its own `.real`, and its `.imag` is zero."""
        if self.imag_terms:
            warn_if_it_uses(
                {"real", "imag"},
                "a plain array of signals has no right .real or .imag; make it with `k.array`",
            )
        boxed = np.empty((), object)
        boxed[()] = self
        return boxed

    @property
    def real(self) -> "Value":
        """The real part."""
        return Value(self.real_terms)

    @property
    def imag(self) -> "Value":
        """The imaginary part."""
        return Value(self.imag_terms)

    def conj(self) -> "Value":
        """The complex conjugate."""
        return Value(self.real_terms, _negated(self.imag_terms))

    conjugate = conj  # NumPy's name for it

    def power(self) -> "Value":
        """The squared magnitude."""
        return (self * self.conj()).real

    def __neg__(self) -> "Value":
        return Value(_negated(self.real_terms), _negated(self.imag_terms))

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return Array.of(other).each(self.__add__)
        other = Value.of(other)
        return Value(self.real_terms + other.real_terms, self.imag_terms + other.imag_terms)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return Array.of(other).each(self.__mul__)
        other = Value.of(other)
        a, b, c, d = self.real_terms, self.imag_terms, other.real_terms, other.imag_terms
        return Value(_times(a, c) + _negated(_times(b, d)), _times(a, d) + _times(b, c))

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> Any:
        return self + -operand(other)

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self._divide(other) if isinstance(other, Value) else self * (1 / other)

    def _branch(self, other: object = None) -> NoReturn:
        raise InputError("a kernel cannot branch on a signal; use select, minimum or maximum")

    def _divide(self, other: object) -> NoReturn:
        raise InputError("a kernel cannot divide; multiply by a `reciprocal`")

    def _function(self, *others: object) -> NoReturn:
        raise InputError("a kernel has no abs, powers or NumPy functions; |x|^2 is x.power()")

    def _matrix_product(self, other: object) -> NoReturn:
        raise InputError("`@` takes vectors and matrices, and one side is a scalar; use `*`")

    __matmul__ = __rmatmul__ = _matrix_product
    __bool__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _branch
    __abs__ = __pow__ = __float__ = __complex__ = _function
    __rtruediv__ = _divide


class Array(np.ndarray):
    """A vector or matrix of values. It is a NumPy array, and follows NumPy's rules."""

    __array_priority__ = 1

    @classmethod
    def of(cls, values: Any) -> "Array":
        try:
            return np.array(values, dtype=object).view(cls).each(Value.of)
        except InputError:
            if any(isinstance(each, list | tuple | np.ndarray) for each in values):
                raise InputError("the rows of an array must all have one shape") from None
            raise

    def each(self, function: Callable[[Any], Any]) -> "Array":
        result = np.empty(self.shape, object).view(Array)
        for index, value in np.ndenumerate(self):
            result[index] = function(value)
        return result

    @property  # type: ignore[misc]
    def real(self) -> "Array":  # type: ignore[override]
        return Array.of(self).each(operator.attrgetter("real"))

    @property  # type: ignore[misc]
    def imag(self) -> "Array":  # type: ignore[override]
        return Array.of(self).each(operator.attrgetter("imag"))

    def power(self) -> "Array":
        """The squared magnitude of each element."""
        return Array.of(self).each(Value.power)

    def __matmul__(self, other: Any) -> Any:
        return _matrix_product(self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return _matrix_product(other, self)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        """NumPy takes an array of objects for a real one, so some of its functions need help."""
        if function in (np.iscomplexobj, np.isrealobj):
            is_complex = any(each.imag_terms for each in Array.of(self).flat)
            return is_complex == (function is np.iscomplexobj)
        if function is np.correlate:
            args = args[0], Array.of(args[1]).conj(), *args[2:]
        result = super().__array_function__(function, types, args, kwargs)
        is_plain = type(result) is np.ndarray and result.dtype == object
        return result.view(Array) if is_plain else result

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """A sum or a dot product is a value, and not an array with no axes."""
        return array.view(Array) if array.ndim else array[()]


def operand(given: Any) -> Any:
    """A value or an array of them, from those, numbers or lists."""
    if not isinstance(given, list | tuple | np.ndarray):
        return Value.of(given)
    array = Array.of(given)
    return array if array.ndim else array[()]


def _matrix_product(left: Any, right: Any) -> Any:
    left, right = operand(left), operand(right)
    if isinstance(left, Value) or isinstance(right, Value):
        Value()._matrix_product(right)
    if left.shape[-1] != right.shape[-min(right.ndim, 2)]:
        raise InputError(
            f"`@` cannot join the shapes {left.shape} and {right.shape}; the left one's columns "
            "must be as many as the right one's rows"
        )
    return np.matmul(left, right)


def _limit(terms: int) -> None:
    if terms > _MOST_TERMS:
        raise InputError(f"a sum may have {_MOST_TERMS:,} terms; make a part of it a signal first")


def _negated(terms: Sum) -> Sum:
    return tuple(Term(-scale, signals) for scale, signals in terms)


def _times(left: Sum, right: Sum) -> Sum:
    _limit(len(left) * len(right))
    products = tuple(Term(a.scale * b.scale, a.signals + b.signals) for a in left for b in right)
    if any(len(signals) + (not is_power_of_two(scale)) > 2 for scale, signals in products):
        raise InputError("a product has three factors; make two of them a signal first")
    return products
