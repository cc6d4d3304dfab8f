"""The base of every table of settings in a scenario file."""

import ast
import inspect
import sys
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator
from pydantic_core import PydanticCustomError


class Section(BaseModel):
    """Frozen settings. The docstring under each becomes its comment in a printed scenario."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _as_people_type_it(cls, value: Any, info: ValidationInfo) -> Any:
        """Take a name in any letter case and a lone value for a list, but no `true` for 1."""
        field = cls.model_fields.get(str(info.field_name))
        kind = field.annotation if field else None
        for option in (kind, *get_args(kind)):
            if get_origin(option) is tuple and value is not None:
                values = value if isinstance(value, list | tuple) else [value]
                return [_tidy(item, get_args(option)[0]) for item in values]
        return _tidy(value, kind)

    def _unused(self) -> Iterator[tuple[str, str]]:
        """Each setting that the others make idle, and words to follow "it has no effect"."""
        return iter(())


def _tidy(value: Any, kind: Any) -> Any:
    if isinstance(value, bool) and kind is not bool:
        raise PydanticCustomError("switch", "it is not a switch")
    is_choice = any(get_origin(option) is Literal for option in (kind, *get_args(kind)))
    return value.strip().lower() if is_choice and isinstance(value, str) else value


def comment(kind: type[BaseModel], name: str) -> str:
    """The docstring under a setting. pydantic can read it too, but does so at every import."""
    owner = next(base for base in kind.__mro__ if name in inspect.get_annotations(base))
    return _docstrings(owner.__module__).get((owner.__name__, name), "")


@cache
def _docstrings(module: str) -> dict[tuple[str, str], str]:
    try:
        body = ast.parse(inspect.getsource(sys.modules[module])).body
    except (KeyError, OSError, TypeError):  # such as a class in a notebook
        return {}
    found = {}
    for kind in (node for node in body if isinstance(node, ast.ClassDef)):
        for pair in pairwise(kind.body):
            match pair:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    found[kind.name, name] = inspect.cleandoc(text)
    return found
