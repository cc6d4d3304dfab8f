"""Writing files so that a failure names the file. The system's error for a full disk does not."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TextIO


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """An `OSError` from within is reported as this file's."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def write_file(path: Path, content: str | bytes) -> None:
    """Text is written as UTF-8."""
    with naming(path):
        path.write_bytes(content.encode() if isinstance(content, str) else content)


def open_binary(path: Path, mode: str = "w") -> BinaryIO:
    """For a file that is written in parts. With the mode "x" it must be new."""
    return io.BufferedWriter(_NamedFile(path, mode))


def open_text(path: Path, mode: str = "w") -> TextIO:
    return io.TextIOWrapper(open_binary(path, mode), "utf-8", newline="")


def with_named_errors(stdout: io.TextIOWrapper) -> io.TextIOWrapper:
    """To stand in for standard output, if that goes to a file."""
    if not stdout.seekable() or stdout.isatty():
        return stdout
    file = _StandardOutput(stdout.fileno(), "w", closefd=False)
    file.name = "standard output"
    return io.TextIOWrapper(
        io.BufferedWriter(file), stdout.encoding, stdout.errors, line_buffering=True
    )


class _NamedFile(io.FileIO):
    def write(self, data: Any) -> int:
        with naming(self.name):
            return super().write(data)

    def close(self) -> None:
        with naming(self.name):  # a network's disk may say that it is full only now
            super().close()


class _StandardOutput(_NamedFile):
    """It fails once. Python flushes it again at exit, and would print a second error."""

    _has_failed = False

    def write(self, data: Any) -> int:
        try:
            return len(data) if self._has_failed else super().write(data)
        except OSError:
            self._has_failed = True
            raise
