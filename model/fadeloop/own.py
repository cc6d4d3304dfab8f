"""A user's own object as a setting: `file.py:name`, or from Python the object itself.

Loading a scenario runs none of it. The file runs when the object is first used.
"""

import hashlib
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import cached_property, lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic_core import core_schema

from fadeloop.errors import InputError
from fadeloop.text import read_text

IDENTITY = "identity"
"""The context of a dump in which each such setting is followed by a digest of its code."""
FORM = "a file and a name in it, like mine.py:notch"

_LARGEST_FILE = 1_000_000
_IN_A_FILE = re.compile(r"([^\x00]{1,4096}\.py):(\w*)")
_FROM_PYTHON = re.compile(r"<(\w+), given from Python>")


class Own:
    """The type of such a setting. The file's text, or the object, goes with it to each worker."""

    def __init__(self, value: object) -> None:
        self.file: str | None = None
        """As the user wrote it, for messages."""
        self._path: Path | None = None
        self._source: str | None = None
        self._given: Any = None
        if not isinstance(value, str):
            if isinstance(value, int | float | list | tuple | dict):
                raise ValueError(f"it must be {FORM}")
            self.name, self._given = _name_of(value), value
        elif found := _IN_A_FILE.fullmatch(value):
            self.file, self.name, self._path = found[1], found[2], Path(found[1]).absolute()
            with suppress(InputError):  # until it is needed
                self._source = read_text(self._path, limit_bytes=_LARGEST_FILE)
        elif found := _FROM_PYTHON.fullmatch(value):  # as a stored result has it
            self.name = found[1]
        else:
            raise ValueError(f"it must be {FORM}")

    def __str__(self) -> str:
        return f"{self._path}:{self.name}" if self._path else f"<{self.name}, given from Python>"

    def __repr__(self) -> str:
        return repr(str(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Own) and (str(self), self.digest) == (str(other), other.digest)

    def __hash__(self) -> int:
        return hash(str(self))

    @cached_property
    def digest(self) -> str:
        """Of the file's text, or of the object with all that it refers to."""
        if self._given is None:
            return hashlib.sha256((self._source or "").encode()).hexdigest()
        try:
            return hashlib.sha256(self._pickled).hexdigest()
        except InputError:
            return f"{id(self._given):x}"

    def load(self) -> Any:
        """The object. Raises `InputError`, with the file's line, if that cannot be had."""
        if self._given is not None:
            return self._given
        if self.name in (names := self.names):
            return names[self.name]
        if self._path is None:
            raise InputError(f"{self.name} was given from Python and is not stored; give it again")
        defined = [name for name, each in names.items() if _is_defined_in(each, names, name)]
        others = f"; it has {', '.join(defined)}" if defined else ""
        raise InputError(f"{self.file} has nothing named {self.name!r}{others}")

    @property
    def names(self) -> dict[str, Any]:
        """All that its file defines."""
        if self._path is None:
            return {}
        if self._source is None:
            self._source = read_text(self._path, limit_bytes=_LARGEST_FILE)
        with self.running():
            return _run(self._path, self._source)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Around a call of the user's code: whatever goes wrong in it becomes one line."""
        try:
            with redirect_stdout(sys.stderr):  # a print must not spoil --json
                yield
        except (Exception, SystemExit) as error:
            raise InputError(self._located(error)) from (None if self._path else error)

    def _located(self, error: BaseException) -> str:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(self._path)]
        reason = str(error).strip()
        if isinstance(error, SyntaxError) and error.filename == str(self._path):
            lines, reason = [error.lineno], error.msg
        if not isinstance(error, InputError):
            reason = f"{type(error).__name__}: {reason}"
        elif re.match(r".+\.py:\d+: ", reason):  # it has its place already
            return reason
        place = f"{self.file}:{lines[-1]}" if lines else self.file or self.name
        return f"{place}: {reason}"

    @cached_property
    def _pickled(self) -> bytes:
        import cloudpickle

        try:
            return bytes(cloudpickle.dumps(self._given))
        except Exception as error:
            raise InputError(
                f"{self.name} cannot be sent to the workers ({error}); use jobs=1"
            ) from error

    def __reduce__(self) -> tuple[Any, ...]:
        pickled = None if self._given is None else self._pickled
        return _received, (str(self), self._source, pickled)

    def __deepcopy__(self, memo: object) -> "Own":
        return self

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(
            lambda value: value if isinstance(value, cls) else cls(value),
            serialization=core_schema.plain_serializer_function_ser_schema(_dumped, info_arg=True),
        )


def is_own(value: object) -> bool:
    """Whether this value of a setting stands for code of the user's."""
    return isinstance(value, str) and any(
        form.fullmatch(value) for form in (_IN_A_FILE, _FROM_PYTHON)
    )


def from_folder(folder: Path, value: object) -> object:
    """A value in a scenario's file, where `file.py:name` is found from that file's folder."""
    return str(folder / value) if isinstance(value, str) and _IN_A_FILE.fullmatch(value) else value


def _dumped(own: Own, info: Any) -> Own | str:
    if not info.mode_is_json():
        return own
    return f"{own} {own.digest}" if info.context == IDENTITY else str(own)


def _name_of(value: Any) -> str:
    value = getattr(value, "func", value)  # of a `partial`
    name = getattr(value, "__name__", None) or getattr(value, "name", None)
    return name if isinstance(name, str) and name.isidentifier() else type(value).__name__


def _is_defined_in(value: object, names: dict[str, Any], name: str) -> bool:
    """Classes and functions that the file only imports are no answer to a misspelt name."""
    if name.startswith("_") or isinstance(value, ModuleType):
        return False
    return not hasattr(value, "__qualname__") or value.__module__ == names["__name__"]


@lru_cache(maxsize=16)
def _run(path: Path, source: str) -> dict[str, Any]:
    digest = hashlib.sha256(f"{path} {source}".encode(errors="replace")).hexdigest()
    module = ModuleType(f"fadeloop_own_{digest[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # where dataclasses look for it
    sys.path.insert(0, str(path.parent))  # as for a script, so that it finds its neighbours
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    finally:
        sys.path.remove(str(path.parent))
    return vars(module)


@lru_cache(maxsize=16)
def _received(text: str, source: str | None, pickled: bytes | None) -> Own:
    own = Own(text)
    own._source = source
    if pickled is not None:
        import cloudpickle

        own._given, own._pickled = cloudpickle.loads(pickled), pickled
    return own
