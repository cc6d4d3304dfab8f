"""Builds that are kept from one run to the next."""

import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import platformdirs
from filelock import FileLock

from fadeloop.errors import require

_DEFAULT_MB = "2000"
_IN_USE_SECONDS = 3600
"""A build that was asked for since then may belong to another run, and is never evicted."""
_ABANDONED_SECONDS = 86_400
"""An unfinished build of this age was left by a process that was killed."""


def cache_folder() -> Path:
    """FADELOOP_CACHE, or else the user's cache. Any of it may be deleted between runs."""
    return Path(
        os.environ.get("FADELOOP_CACHE") or platformdirs.user_cache_dir("fadeloop")
    ).absolute()


def folder_for(kind: str, ingredients: Iterable[object]) -> Path:
    """Where `cached` keeps that build, if it has been made."""
    digest = hashlib.sha256("\0".join(map(str, ingredients)).encode()).hexdigest()
    return cache_folder() / f"{kind}-{digest[:20]}"


def cached(
    kind: str,
    ingredients: Iterable[object],
    build: Callable[[Path], object],
    *,
    evicts: bool = True,
) -> Path:
    """The folder that `build` fills for these ingredients. It appears only when complete.

    Looking for builds to evict reads the whole cache, which a small build need not do.
    """
    folder = folder_for(kind, ingredients)
    if mark_used(folder):
        return folder
    limit = _limit() if evicts else None
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if not folder.exists():
            scratch = Path(tempfile.mkdtemp(prefix="building-", dir=folder.parent))
            try:
                build(scratch)
                scratch.rename(folder)
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
    if limit is not None:
        _evict(limit)
    return folder


def mark_used(folder: Path) -> bool:
    """Put a build last in line for eviction. False if it is gone."""
    with suppress(OSError):
        os.utime(folder)
    return folder.exists()


def _limit() -> int:
    megabytes = os.environ.get("FADELOOP_CACHE_MB") or _DEFAULT_MB
    require(megabytes.isdecimal(), "FADELOOP_CACHE_MB", megabytes, "a whole number of megabytes")
    return int(megabytes) * 10**6


def _evict(limit: int) -> None:
    """Delete the builds that have gone unused for longest, until the rest fit."""
    for scratch in cache_folder().glob("building-*"):
        with suppress(OSError):
            if time.time() - scratch.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(scratch)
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
            with tempfile.TemporaryDirectory(prefix="evicting-", dir=folder.parent) as aside:
                folder.rename(Path(aside, folder.name))
        total -= size
