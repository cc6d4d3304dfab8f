"""What a cached build of a modem follows from."""

import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import fadeloop
from fadeloop.cache import cached  # noqa: F401

if TYPE_CHECKING:
    from fadeloop.systems.modem import Modem


@cache
def source_digest(*parts: str) -> str:
    """Of all the code that a build can depend on, so that an edit to it is never missed.

    `parts` narrow it to some of the package's files and folders.
    """
    found = {
        path.relative_to(folder): path
        for folder in set(fadeloop.__path__)
        for top in (Path(folder, part) for part in parts or [""])
        for path in (top, *top.rglob("*"))
        if path.suffix in (".py", ".cpp", ".h") and path.exists()
    }
    assert all(any(name.is_relative_to(part) for name in found) for part in parts)
    digest = hashlib.sha256(b"".join(found[name].read_bytes() for name in sorted(found)))
    return f"{digest.hexdigest()} {version('amaranth')} {version('numpy')}"


def recipe_of(modem: "Modem") -> tuple[object, ...]:
    """All that its Verilog follows from."""
    scenario = modem.link.scenario
    settings = scenario.model_copy(update={"run": type(scenario.run)(), "description": ""})
    return modem.estimator, settings.identity, *_own_logic(modem), source_digest()


def _own_logic(modem: "Modem") -> Iterator[object]:
    """A user's block may come from more files than the scenario names, so it is elaborated."""
    if not modem.own_stages:
        return
    from fadeloop.hdl.verilog import Design

    names = {each.name for each in modem.own_stages}
    for chain in filter(None, (modem.receiver, modem.transmitter)):
        for name, block, *_ in chain.stages:
            if name in names:
                yield Design(name, block).fingerprint, block.registers
