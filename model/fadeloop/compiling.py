"""Loops that numba compiles, once for all processes.

numba's own cache looks only at a function's file, and so misses a change to a function that it
calls, or to a constant that it freezes. Here the key is all that the loop can reach.
"""

import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import EnumMeta
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import event, serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from fadeloop.cache import cached


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """In place of `numba.njit`, with the same options."""
    if function is None:
        return partial(compiled, **options)
    if numba.config.DISABLE_JIT:
        return function
    # Unless it is stated, fastmath comes from whichever caller happens to be compiled first.
    usual = {"nopython": True, "fastmath": False, "no_cfunc_wrapper": True}
    return _Loop(function, targetoptions=usual | options)


@contextmanager
def timing_the_compiler() -> Iterator[list[float]]:
    """Afterwards, the list holds the seconds that went on compiling loops or on loading them."""
    seconds: list[float] = []
    with event.install_timer("numba:compiler_lock", seconds.append):
        yield seconds


class _Loop(CPUDispatcher):
    def compile(self, signature: Any) -> Any:
        compile_or_load = partial(super().compile, signature)

        def build(folder: Path) -> None:
            self._cache = _Stored(folder)
            compile_or_load()

        with global_compiler_lock:
            arguments, returned = sigutils.normalize_signature(signature)
            if tuple(arguments) not in self.overloads:
                parts = _described((self, returned, *arguments), [])
                key = _toolchain(), self.targetctx.codegen().magic_tuple(), *parts
                try:
                    self._cache = _Stored(cached("loop", key, build, evicts=False))
                except OSError:  # with nowhere to keep it, it is compiled each time
                    self._cache = NullCache()
            return compile_or_load()


class _Stored(NullCache):
    """What numba asks of a cache, for one loop with one signature."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "code.pickle"

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            parts = pickle.loads(self._path.read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        # numba would also import all that it takes to compile, which is a fifth of a short run.
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # which are addresses in this process
            with suppress(OSError):
                self._path.write_bytes(serialize.dumps(result._reduce()))


@cache
def _toolchain() -> str:
    settings = sorted(each for each in os.environ.items() if each[0].startswith("NUMBA_"))
    return f"{sys.version} {numba.__version__} {version('llvmlite')} {np.__version__} {settings}"


def _described(value: Any, seen: list[Any], attributes: tuple[str, ...] = ()) -> Iterator[str]:
    """Text that changes if the value would compile otherwise.

    Of a module, only the `attributes` matter. An unforeseen kind of value is shown by its `repr`,
    and if that holds its address, the loop is merely compiled again.
    """
    if isinstance(value, tuple):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for each in value:
            yield from _described(each, seen)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.strides} {value.tobytes().hex()}"
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_exceptiontable.hex()} {value.co_names}"
        yield from _described(value.co_consts, seen)
    elif isinstance(value, numba.types.Type):
        yield str(value)
        parts = getattr(value, "instance_class", None), *getattr(value, "types", ())
        yield from _described(parts, seen)
    elif isinstance(value, EnumMeta):
        yield f"{value.__module__} {value.__members__}"
    elif isinstance(value, type):
        yield f"{value} {getattr(value, '_fields', '')} {getattr(value, '_field_defaults', '')}"
    elif isinstance(value, ModuleType):
        yield value.__name__
        if _is_ours(value.__name__) and (value, attributes) not in seen:
            seen.append((value, attributes))
            for name in filter(vars(value).__contains__, attributes):
                yield from _described(vars(value)[name], seen, attributes)
    elif isinstance(function := getattr(value, "__wrapped__", value), FunctionType):
        yield f"{function.__module__}.{function.__qualname__}"
        if _is_ours(function.__module__) and function not in seen:
            seen.append(function)
            options = getattr(value, "targetoptions", {})
            yield repr({k: sorted(v) if isinstance(v, set) else v for k, v in options.items()})
            yield from _described_function(function, seen)
    else:
        yield repr(value)


def _described_function(function: FunctionType, seen: list[Any]) -> Iterator[str]:
    enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
    yield from _described((function.__code__, function.__defaults__, enclosed), seen)
    names = tuple(dict.fromkeys(_names(function.__code__)))
    for name in filter(function.__globals__.__contains__, names):
        yield from _described(function.__globals__[name], seen, names)


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that it reads, with those of the functions within it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_ours(module: str) -> bool:
    """The others change only with a version in `_toolchain`."""
    return module.partition(".")[0] not in ("numba", "numpy", *sys.stdlib_module_names)
