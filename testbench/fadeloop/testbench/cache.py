"""Builds that are kept from one run to the next."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path

import platformdirs
from filelock import FileLock

import fadeloop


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
            if path.suffix in (".py", ".cpp"):
                digest.update(path.read_bytes())
    return f"{digest.hexdigest()} {version('amaranth')} {version('numpy')}"


def cached(kind: str, ingredients: Iterable[object], build: Callable[[Path], object]) -> Path:
    """The folder that `build` fills for these ingredients. It appears only when complete."""
    digest = hashlib.sha256("\0".join(map(str, ingredients)).encode()).hexdigest()
    folder = cache_folder() / f"{kind}-{digest[:20]}"
    if folder.exists():
        return folder
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if not folder.exists():
            scratch = Path(tempfile.mkdtemp(prefix="building-", dir=folder.parent))
            try:
                build(scratch)
                scratch.rename(folder)
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
    return folder
