"""`--block`: some of a scenario's modules, or a block from the user's own file."""

import inspect
import re
import runpy
import sys
import traceback
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar
from zipfile import BadZipFile

import typer

from fadeloop.errors import InputError

if TYPE_CHECKING:
    from fadeloop.hdl.verilog import Design, VerilogModule

Module = TypeVar("Module", bound="VerilogModule")

Blocks = Annotated[
    str | None,
    typer.Option(
        "--block",
        metavar="A,B",
        help="Only these blocks, such as fft,tracker; or your own, as FILE.py:NAME.",
    ),
]
OneBlock = Annotated[
    str | None,
    typer.Option(
        "--block",
        metavar="NAME",
        help="Put this block between the DMAs: one such as fft, or your own as FILE.py:NAME.",
    ),
]


def selected(modules: Sequence[Module], option: str | None, also: str = "") -> list[Module]:
    """Those that the option names, in their own order."""
    known = [module.name for module in modules]
    names = known if option is None else [name.strip().lower() for name in option.split(",")]
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"no block is named {unknown[0]!r}; they are {', '.join(known)}{also}")
    return [module for module in modules if module.name in names]


def own_design(option: str | None) -> "Design | None":
    """The module of FILE.py:NAME, or None if the option names no file.

    NAME is a block, or a class or function that gives one when called with no arguments.
    """
    if not (found := re.fullmatch(r"(.+\.py)(?::(.*))?", option or "")):
        return None
    from fadeloop.blocks.block import Block
    from fadeloop.hdl.verilog import Design

    path, name = Path(found[1]), found[2] or ""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    sys.path.insert(0, str(path.absolute().parent))  # as for a script, so that it finds its own
    try:
        with redirect_stdout(sys.stderr):  # a print must not spoil --json
            names = runpy.run_path(str(path), run_name="fadeloop_own_block")
            block = names.get(name)
            if callable(block) and not isinstance(block, Block):
                if next(iter(inspect.signature(block).parameters), None) == "k":
                    raise InputError(f"name the block that `blocks.from_kernel({name}, ...)` gives")
                block = block()
    except (Exception, SystemExit) as error:
        raise InputError(_located(error, path)) from None
    finally:
        sys.path.remove(str(path.absolute().parent))
    if not isinstance(block, Block):
        blocks = [key for key, each in names.items() if isinstance(each, Block)]
        raise InputError(
            f"{path} has no block named {name!r}; give {path}:NAME, where NAME is "
            + (" or ".join(blocks) or "an instance of a `fadeloop.blocks.Block`")
        )
    return Design(re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", name).lower(), block)


def stated_lines(stated: dict[str, Any]) -> list[str]:
    """`Design.stated`, in words."""

    def figure(key: str) -> str:
        return "unknown" if stated[key] is None else f"{stated[key]:,g}"

    timing = f"latency {figure('latency')}, clocks a sample {figure('clocks_per_sample')}"
    size = f"LUTs {figure('lut')}, DSP48s {figure('dsp')}, BRAM36s {figure('bram36')}"
    return [*filter(None, [stated["architecture"]]), f"As its component states: {timing}; {size}."]


def read_stimulus(path: Path) -> Any:
    """The array of a .npy file, or the arrays of a .npz file by their names."""
    import numpy as np

    try:
        with path.open("rb") as file:
            loaded = np.load(file)
            return loaded if isinstance(loaded, np.ndarray) else dict(loaded)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, EOFError, BadZipFile):
        raise InputError(f"{path} has no array of numbers; write it with numpy.save") from None


def _located(error: BaseException, path: Path) -> str:
    from fadeloop.fixed.graph.origins import KernelError

    if isinstance(error, KernelError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    lines = "".join([f":{frame.lineno}" for frame in frames if frame.filename == str(path)][-1:])
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return f"{path}{lines}: {kind}{error}"
