"""Builds that are kept from one run to the next."""

import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import platformdirs
from filelock import FileLock

import fadeloop
from fadeloop.errors import require

if TYPE_CHECKING:
    from fadeloop.systems.modem import Modem

_DEFAULT_MB = "2000"
_IN_USE_SECONDS = 3600
"""A build that was asked for since then may belong to another run, and is never evicted."""


def cache_folder() -> Path:
    """FADELOOP_CACHE, or else the user's cache. Any of it may be deleted between runs."""
    return Path(
        os.environ.get("FADELOOP_CACHE") or platformdirs.user_cache_dir("fadeloop")
    ).absolute()


@cache
def source_digest() -> str:
    """Of all the code that a build can depend on, so that an edit to it is never missed."""
    digest = hashlib.sha256()
    for folder in sorted(set(fadeloop.__path__)):
        for path in sorted(Path(folder).rglob("*")):
            if path.suffix in (".py", ".cpp", ".h"):
                digest.update(path.read_bytes())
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


def cached(kind: str, ingredients: Iterable[object], build: Callable[[Path], object]) -> Path:
    """The folder that `build` fills for these ingredients. It appears only when complete."""
    digest = hashlib.sha256("\0".join(map(str, ingredients)).encode()).hexdigest()
    folder = cache_folder() / f"{kind}-{digest[:20]}"
    if mark_used(folder):
        return folder
    limit = os.environ.get("FADELOOP_CACHE_MB") or _DEFAULT_MB
    require(limit.isdecimal(), "FADELOOP_CACHE_MB", limit, "a whole number of megabytes")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if not folder.exists():
            scratch = Path(tempfile.mkdtemp(prefix="building-", dir=folder.parent))
            try:
                build(scratch)
                scratch.rename(folder)
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
    _evict(int(limit) * 10**6)
    return folder


def mark_used(folder: Path) -> bool:
    """Put a build last in line for eviction. False if it is gone."""
    with suppress(OSError):
        os.utime(folder)
    return folder.exists()


def _evict(limit: int) -> None:
    """Delete the builds that have gone unused for longest, until the rest fit."""
    builds = []
    for folder in cache_folder().glob("*-" + "[0-9a-f]" * 20):
        with suppress(OSError):  # another run may be evicting too
            size = sum(path.stat().st_size for path in folder.rglob("*"))
            builds.append((folder.stat().st_mtime, size, folder))
    total = sum(size for _, size, _ in builds)
    for _, size, folder in sorted(builds):
        if total <= limit:
            return
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime < _IN_USE_SECONDS:
                return
            # It is moved first, so that no run finds half of it.
            with tempfile.TemporaryDirectory(prefix="evicting-", dir=folder.parent) as scratch:
                folder.rename(Path(scratch, folder.name))
        total -= size
