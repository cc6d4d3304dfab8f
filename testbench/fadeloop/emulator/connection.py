"""One client's socket: lines and bytes in, with bounds, and replies out."""

import select
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

MOST_LINE_BYTES = 1024

_SKIP_BYTES = 1 << 16
_POLLS_BETWEEN_EMPTY_LINES = 3


class Connection:
    """Reads raise EOFError once the client has gone."""

    def __init__(self, client: socket.socket) -> None:
        self.socket, self._reader = client, client.makefile("rb")
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._lock = threading.Lock()
        self._polls_at_work: int | None = None

    def close(self) -> None:
        self._reader.close()

    @property
    def has_left(self) -> bool:
        """Whether the client has hung up, and all that it sent has been read."""
        try:
            return not self.socket.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT)
        except OSError as error:
            return not isinstance(error, BlockingIOError)

    def line(self) -> str | None:
        """The next one, or None if it was too long."""
        first = part = self._reader.readline(MOST_LINE_BYTES)
        while not part.endswith(b"\n"):
            if not (part := self._reader.readline(MOST_LINE_BYTES)):
                raise EOFError
        return first.decode("ascii", "replace") if first.endswith(b"\n") else None

    def read(self, count: int) -> bytes:
        # libiio sends a request and its data apart, and holds the data until the first is
        # acknowledged. A delayed acknowledgement would cost 40 ms.
        if hasattr(socket, "TCP_QUICKACK"):
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        if len(data := self._reader.read(count)) < count:
            raise EOFError
        return data

    def skip(self, count: int) -> None:
        while count:
            count -= len(self.read(min(count, _SKIP_BYTES)))

    def reply(self, number: int, data: bytes = b"") -> None:
        self.socket.sendall(b"%d\n%b" % (number, data))

    def wait(self, seconds: float | None) -> None:
        """For so long, or until the client speaks or leaves."""
        select.select([self.socket], [], [], seconds)

    @contextmanager
    def at_work(self) -> Iterator[None]:
        """While the client waits for a number, which may take longer than it would wait."""
        self._polls_at_work = 0
        try:
            yield
        finally:
            with self._lock:
                self._polls_at_work = None

    def keep_alive(self) -> None:
        """Called now and then. libiio skips empty lines before a number, and starts a new wait."""
        with self._lock:
            if self._polls_at_work is not None:
                self._polls_at_work += 1
                if self._polls_at_work % _POLLS_BETWEEN_EMPTY_LINES == 0:
                    with suppress(OSError):
                        self.socket.send(b"\n", socket.MSG_DONTWAIT)
