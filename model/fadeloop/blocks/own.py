"""A user's own block, by file and name or given from Python."""

import inspect
import re

from fadeloop.blocks.block import Block
from fadeloop.errors import InputError
from fadeloop.own import Own

_A_BLOCK = "an instance of a `fadeloop.blocks.Block`"


def block_of(own: Own) -> Block:
    """It is a block, or a class or function that gives one when called with no arguments."""
    names = own.names
    block = names.get(own.name) if names else own.load()
    if callable(block) and not isinstance(block, Block):
        with own.running():
            if next(iter(inspect.signature(block).parameters), None) == "k":
                raise InputError(f"name the block that `blocks.from_kernel({own.name}, ...)` gives")
            block = block()
    if isinstance(block, Block):
        return block
    if not names:
        raise InputError(f"{own.name} is no block; give {_A_BLOCK}")
    blocks = " or ".join(name for name, each in names.items() if isinstance(each, Block))
    raise InputError(
        f"{own.file} has no block named {own.name!r}; give {own.file}:NAME, where NAME is "
        f"{blocks or _A_BLOCK}"
    )


def module_name(own: Own) -> str:
    """For Verilog, and for a stage of a chain: `MyFilter` becomes `my_filter`."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", own.name).lower()
