"""`--block`: some of a scenario's modules, or a block from the user's own file."""

import re
from collections.abc import Sequence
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
    if not (found := re.fullmatch(r"(.+\.py)(?::(\w*))?", option or "")):
        return None
    from fadeloop.blocks.own import block_of, module_name
    from fadeloop.hdl.verilog import Design
    from fadeloop.own import Own

    if not Path(found[1]).is_file():
        raise InputError(f"{found[1]}: no such file")
    own = Own(f"{found[1]}:{found[2] or ''}")
    return Design(module_name(own), block_of(own))


def stated_lines(stated: dict[str, Any]) -> list[str]:
    """`Design.stated`, in words."""
    names = {"latency": "latency", "clocks_per_sample": "clocks a sample"}
    names |= {"lut": "LUTs", "dsp": "DSP48s", "bram36": "BRAM36s"}
    figures = [f"{name} {stated[key]:,g}" for key, name in names.items() if stated[key] is not None]
    line = f"Its component states {', '.join(figures) or 'no latency, rate or size'}."
    return [*filter(None, [stated["architecture"]]), line]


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
