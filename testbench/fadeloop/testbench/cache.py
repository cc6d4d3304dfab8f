"""What a cached build of a modem follows from."""

import hashlib
import os
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import fadeloop

if TYPE_CHECKING:
    from fadeloop.systems.modem import Modem


@cache
def source_digest(*parts: str) -> str:
    """Of all the code that a build can depend on, so that an edit to it is never missed.

    `parts` narrow it to some of the package's files and folders.
    """
    sources, digest = _sources(), hashlib.sha256()
    assert all(any(name.startswith(part) for name in sources) for part in parts)
    for name in sorted(sources):
        if name.startswith(parts or ""):
            digest.update(sources[name].read_bytes())
    return f"{digest.hexdigest()} {version('amaranth')} {version('numpy')}"


def _sources() -> dict[str, Path]:
    """By their paths within the package. `Path.rglob` would take a twentieth of a short run."""
    return {
        f"{folder[len(top) :]}/{name}".replace(os.sep, "/").lstrip("/"): Path(folder, name)
        for top in fadeloop.__path__
        for folder, _, names in os.walk(top)
        for name in names
        if name.endswith((".py", ".cpp", ".h"))
    }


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
