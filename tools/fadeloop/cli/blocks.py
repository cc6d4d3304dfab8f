"""`--block`: some of a scenario's modules, or a block from the user's own file."""

import re
import runpy
import sys
import traceback
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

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


def _located(error: BaseException, path: Path) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = "".join([f":{frame.lineno}" for frame in frames if frame.filename == str(path)][-1:])
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return f"{path}{lines}: {kind}{error}"
