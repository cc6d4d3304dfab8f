"""The folder that a command writes to. No result that is there already is ever destroyed."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from fadeloop.errors import InputError
from fadeloop.writing import naming, write_file


def prepare(folder: Path) -> Path:
    """Make the folder and try it, so that a bad path is found before the work and not after."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder}: cannot be the output folder: {reason}") from None
    return folder


def write(folder: Path, files: Mapping[str, str | bytes], outdated: Iterable[str] = ()) -> None:
    """If any file would replace a different one, the old set moves to `earlier/`.

    The `outdated` files belong to that set, though nothing replaces them.
    """
    contents = {
        name: each.encode(errors="replace") if isinstance(each, str) else each
        for name, each in files.items()
    }
    old = [folder / name for name in files if os.path.lexists(folder / name)]
    with _staged(folder, contents):
        if any(not path.is_file() or path.read_bytes() != contents[path.name] for path in old):
            set_aside(folder, {*old, *(folder / name for name in outdated)})


def overwrite(folder: Path, files: Mapping[str, str]) -> None:
    """For files that are only ever brought up to date. Each is replaced whole, in this order."""
    with _staged(folder, {name: text.encode(errors="replace") for name, text in files.items()}):
        pass


@contextmanager
def _staged(folder: Path, contents: Mapping[str, bytes]) -> Iterator[None]:
    """The files take their names on leaving, once all are written.

    So half of a result or of a firmware image is never there to be used, and a full disk leaves the
    old files as they were.
    """
    partials = {name: folder / f".{name}.{os.getpid()}" for name in contents}
    try:
        for name, partial in partials.items():
            with naming(folder / name):
                write_file(partial, contents[name])
        yield
        for name, partial in partials.items():
            with naming(folder / name):
                partial.replace(folder / name)
    finally:
        for partial in partials.values():
            partial.unlink(missing_ok=True)


def set_aside(folder: Path, paths: Iterable[Path]) -> None:
    """Move those of the paths that exist to a new folder in `earlier/`."""
    if not (paths := list(filter(os.path.lexists, paths))):
        return
    earlier = folder / "earlier"
    earlier.mkdir(exist_ok=True)
    shelf = Path(tempfile.mkdtemp(prefix=f"{datetime.now():%Y%m%d-%H%M%S}-", dir=earlier))
    for path in paths:
        path.rename(shelf / path.name)
