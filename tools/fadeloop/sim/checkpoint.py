"""What a long job has finished so far, kept so that the same command can take it up again."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fadeloop.errors import FadeloopError
from fadeloop.testbench.cache import source_digest

_DISK_ERRORS = "SQLITE_FULL", "SQLITE_IOERR"


class Checkpoint:
    """JSON values by key. A `put` is atomic, and survives a kill.

    `identity` is text that holds all that the results depend on. Each identity, under each version
    of the code, has a file of its own, so no job meets or destroys another's work.
    """

    def __init__(self, folder: Path | None, identity: str = "") -> None:
        """With no folder, it keeps its values in memory alone."""
        digest = hashlib.sha256(f"{identity} {source_digest()}".encode()).hexdigest()
        self._path = folder and folder / f"unfinished-{digest[:16]}.sqlite"
        self._entries: dict[str, str] = {}
        if self._path and self._path.exists():
            with self._transaction() as database:
                self._entries = dict(database.execute("SELECT key, value FROM entries"))
        self.resumed = bool(self._entries)

    @property
    def is_empty(self) -> bool:
        return not self._entries

    def get(self, key: str) -> Any:
        """None, if nothing was put."""
        return json.loads(self._entries.get(key, "null"))

    def put(self, key: str, value: Any) -> None:
        self._entries[key] = text = json.dumps(value)
        if self._path:
            with self._transaction() as database:
                database.execute("REPLACE INTO entries VALUES (?, ?)", (key, text))

    def finish(self) -> None:
        """Call it once the results are safely written."""
        if self._path:
            self._path.unlink(missing_ok=True)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        assert self._path
        try:
            database = sqlite3.connect(self._path)
            try:
                with database:
                    database.execute("CREATE TABLE IF NOT EXISTS entries (key PRIMARY KEY, value)")
                    yield database
            finally:
                database.close()
        except sqlite3.Error as error:
            # On a full disk, what the file holds is still good.
            is_disk = getattr(error, "sqlite_errorname", "").startswith(_DISK_ERRORS)
            advice = "make room, and run it again" if is_disk else "delete it to start afresh"
            raise FadeloopError(
                f"{self._path}: cannot keep the progress here: {error}; {advice}"
            ) from None
