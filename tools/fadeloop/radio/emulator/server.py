"""The TCP server: a thread for each connection, and one board that they share."""

import errno
import socket
import socketserver
import threading
from contextlib import suppress
from typing import Any

from fadeloop.errors import FadeloopError
from fadeloop.radio.emulator.board import Board
from fadeloop.radio.emulator.connection import Connection
from fadeloop.radio.emulator.protocol import Daemon, DisconnectError, Session

HOST = "127.0.0.1"
MOST_CONNECTIONS = 64

_POLL_SECONDS = 0.1


class Server(socketserver.ThreadingTCPServer):
    """It holds its port from the start. A client that comes before `serve` waits."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, port: int) -> None:
        self._connections: set[Connection] = set()
        self._lock = threading.Lock()
        try:
            super().__init__((HOST, port), socketserver.BaseRequestHandler)
        except OSError as error:
            cause = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise FadeloopError(
                f"cannot listen on port {port} of {HOST}: {cause}; "
                "give another --port, or --port 0 for any free one"
            ) from None

    @property
    def uri(self) -> str:
        return f"ip:{HOST}:{self.server_address[1]}"

    def serve(self, board: Board) -> None:
        """Until `shutdown`, or an exception such as KeyboardInterrupt."""
        self._daemon = Daemon(board)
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
