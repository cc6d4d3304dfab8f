"""What a setting may be, in words, read from its annotation."""

import inspect
from collections.abc import Iterator, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Self, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from fadeloop.own import FORM, Own

_LIMITS = "ge", "gt", "le", "lt", "multiple_of", "min_length", "max_length"
BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


class Allowed(NamedTuple):
    """A type, and the limits on its values."""

    kind: Any
    limits: dict[str, Any]

    @classmethod
    def of(cls, annotation: Any, metadata: Sequence[Any] = ()) -> Self:
        """None is left out, since a file cannot hold it."""
        origin, arguments = get_origin(annotation), get_args(annotation)
        if origin is Annotated:
            return cls.of(arguments[0], [*metadata, *arguments[1:]])
        if origin in (Union, UnionType):
            return cls.of(next(each for each in arguments if each is not NoneType), metadata)
        return cls(annotation, dict(_limits(metadata)))

    @property
    def is_table(self) -> bool:
        return isinstance(self.kind, type) and issubclass(self.kind, BaseModel)

    def at(self, place: Sequence[str | int]) -> "Allowed":
        """Of the key or the item that this path leads to, or of the last one that is known."""
        if not place:
            return self
        if get_origin(self.kind) is tuple:
            return self._item.at(place[1:])
        if self.is_table and (field := self.kind.model_fields.get(place[0])):
            return self.of(field.annotation, field.metadata).at(place[1:])
        if self.is_table and (others := _other_keys(self.kind)):
            return self.of(others).at(place[1:])
        return self

    def __str__(self) -> str:
        """Words to follow "it must be"."""
        if get_origin(self.kind) is Literal:
            return f"one of {', '.join(map(str, get_args(self.kind)))}"
        if get_origin(self.kind) is tuple:
            return f"a list{self._length('items')}, with each item {self._item}"
        if self.kind in (int, float):
            return self._number
        if self.kind is str:
            return f"text{self._length('characters')}"
        return {bool: "true or false", Own: FORM}.get(self.kind, "a table")

    @property
    def _item(self) -> "Allowed":
        return self.of(get_args(self.kind)[0])

    def _length(self, unit: str) -> str:
        fewest, most = self.limits.get("min_length"), self.limits.get("max_length")
        if most:
            return f" of {fewest} to {most} {unit}" if fewest else f" of at most {most} {unit}"
        return f" of {fewest} or more {unit}" if fewest else ""

    @property
    def _number(self) -> str:
        shown = {key: _figure(value) for key, value in self.limits.items()}
        is_bounded = shown.keys() & {"ge", "gt"} and shown.keys() & {"le", "lt"}
        noun = "a number" if is_bounded else "a finite number"
        if self.kind is int:
            noun = "a whole number"
        if "multiple_of" in shown:
            noun = f"a multiple of {shown['multiple_of']}"
        if "ge" in shown and "le" in shown:
            return f"{noun} from {shown['ge']} to {shown['le']}"
        bounds = [f"{words} {shown[key]}" for key, words in BOUNDS.items() if key in shown]
        return f"{noun} that is {' and '.join(bounds)}" if bounds else noun


def _limits(metadata: Sequence[Any]) -> Iterator[tuple[str, Any]]:
    for each in metadata:
        if isinstance(each, FieldInfo):
            yield from _limits(each.metadata)
        else:
            yield from ((k, x) for k in _LIMITS if (x := getattr(each, k, None)) is not None)


def _other_keys(table: type[BaseModel]) -> Any:
    """The annotation of the keys that a user may add to it, if there is one."""
    for base in table.__mro__[: table.__mro__.index(BaseModel)]:
        if annotation := inspect.get_annotations(base).get("__pydantic_extra__"):
            return get_args(annotation)[1]
    return None


def _figure(value: float) -> str:
    return str(value) if isinstance(value, int) else f"{value:.12g}"
