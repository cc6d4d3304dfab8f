"""The TCP server: a thread for each connection, and one board that they share."""

import errno
import socket
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from fadeloop.emulator.board import EmulatedRadio
from fadeloop.emulator.connection import Connection
from fadeloop.emulator.firmware import LATEST, Firmware
from fadeloop.emulator.protocol import Daemon, DisconnectError, Session
from fadeloop.errors import FadeloopError

HOST = "127.0.0.1"
MOST_CONNECTIONS = 64

_POLL_SECONDS = 0.1


class Server(socketserver.ThreadingTCPServer):
    """It holds its port from the start, and refuses connections until `listen`.

    So a port in use is found before a slow build, and one that answers is ready.
    """

    daemon_threads = True

    def __init__(self, port: int) -> None:
        super().__init__((HOST, port), socketserver.BaseRequestHandler, bind_and_activate=False)
        self._connections: set[Connection] = set()
        self._lock = threading.Lock()
        with self._explained():
            try:
                self.server_bind()
            except OSError:
                # The last emulator's connections may linger. Asking for this at once would let
                # two emulators hold one port until the second came to listen.
                self._allow_reuse()
                self.server_bind()

    @property
    def uri(self) -> str:
        return f"ip:{HOST}:{self.server_address[1]}"

    def listen(self, board: EmulatedRadio, firmware: Firmware = LATEST) -> None:
        self._daemon = Daemon(board, firmware)
        with self._explained():
            self._allow_reuse()
            self.socket.listen(MOST_CONNECTIONS)

    def serve(self) -> None:
        """Until `shutdown`, or an exception such as KeyboardInterrupt."""
        try:
            self.serve_forever(_POLL_SECONDS)
        finally:
            self._drop_connections()

    def finish_request(self, request: Any, client_address: Any) -> None:
        connection = Connection(request)
        with self._lock:
            if len(self._connections) >= MOST_CONNECTIONS:
                return
            self._connections.add(connection)
        try:
            Session(self._daemon, connection).run()
        except DisconnectError:
            with self._daemon.lock:  # so that none is answered after another was dropped
                self._drop_connections()
        except (OSError, EOFError):
            pass  # the client has gone, which is its right
        finally:
            with self._lock:
                self._connections.remove(connection)
            connection.close()

    def service_actions(self) -> None:
        with self._lock:
            for connection in self._connections:
                connection.keep_alive()

    def _drop_connections(self) -> None:
        with self._lock:
            for connection in self._connections:
                with suppress(OSError):
                    connection.socket.shutdown(socket.SHUT_RDWR)

    def _allow_reuse(self) -> None:
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.server_close()
            cause = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise FadeloopError(
                f"cannot listen on port {self.server_address[1]} of {HOST}: {cause}; "
                "give another --port, or --port 0 for any free one"
            ) from None
