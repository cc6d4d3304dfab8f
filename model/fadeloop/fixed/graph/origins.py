"""The line of a kernel's source that made a signal, or a mistake."""

import dis
import inspect
import linecache
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from types import CodeType, FrameType
from typing import Any, NamedTuple

import numpy as np

from fadeloop.errors import InputError

_LANGUAGE, _NUMPY = str(Path(__file__).parent), str(Path(np.__file__).parent)
_PACKAGE = str(Path(__file__).parents[2])


class Origin(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"

    @property
    def text(self) -> str:
        return linecache.getline(self.file, self.line).strip()

    @property
    def is_built_in(self) -> bool:
        return self.file.startswith(_PACKAGE)


class KernelError(InputError):
    """A mistake whose message begins with its file and line."""


def refusal(origin: Origin, reason: str) -> InputError:
    """A line of a built-in kernel would not help its user, and is left out."""
    return InputError(reason) if origin.is_built_in else KernelError(f"{origin}: {reason}")


def caller() -> Origin:
    """The kernel's line that is running now."""
    frame = _outside(sys._getframe(1), (_LANGUAGE, _NUMPY))
    return Origin(frame.f_code.co_filename, frame.f_lineno)


def warn_if_it_uses(names: set[str], message: str) -> None:
    """At the line that made NumPy call the caller, if its function has any of those names."""
    frame = _outside(sys._getframe(2), (_NUMPY,))
    code = frame.f_code
    if names & set(code.co_names) and not code.co_filename.startswith(_PACKAGE):
        registry = frame.f_globals.setdefault("__warningregistry__", {})
        warnings.warn_explicit(
            message, UserWarning, code.co_filename, frame.f_lineno, registry=registry
        )


def _outside(frame: FrameType, folders: tuple[str, ...]) -> FrameType:
    while frame.f_code.co_filename.startswith(folders) and frame.f_back:
        frame = frame.f_back
    return frame


def first_line(function: Callable[..., Any]) -> Origin:
    code = _code_of(function)
    return Origin(code.co_filename, code.co_firstlineno)


def last_return(function: Callable[..., Any]) -> Origin:
    """Where a kernel gives its result."""
    code = _code_of(function)
    lines = [
        each.positions.lineno
        for each in dis.get_instructions(code)
        if each.opname.startswith("RETURN_") and each.positions and each.positions.lineno
    ]
    return Origin(code.co_filename, max(lines, default=code.co_firstlineno))


def _code_of(function: Callable[..., Any]) -> CodeType:
    while isinstance(function, partial):
        function = function.func
    function = inspect.unwrap(function)
    for each in function, type(function).__call__:
        if code := getattr(each, "__code__", None):
            return code
    raise InputError(f"a kernel is a Python function, and {function!r} is not")


@contextmanager
def blaming(otherwise: Origin) -> Iterator[None]:
    """Turn whatever goes wrong into one line, with the last line of that file that was running."""
    try:
        with redirect_stdout(sys.stderr):  # a print must not spoil --json
            yield
    except KernelError:
        raise
    except (Exception, SystemExit) as error:
        if otherwise.is_built_in:
            raise
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == otherwise.file]
        reason = str(error).strip()
        if isinstance(error, SyntaxError) and error.filename == otherwise.file:
            lines, reason = [error.lineno], error.msg
        if not isinstance(error, InputError):
            reason = f"{type(error).__name__}: {reason}"
        line = (lines[-1] if lines else None) or otherwise.line
        raise refusal(Origin(otherwise.file, line), reason) from None
