"""The page's server. It answers only to its own address, and only to its own page."""

import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any

from pydantic import ValidationError

from fadeloop.errors import FadeloopError, InputError
from fadeloop.explore.form import Form, Request, field_at_fault, offer
from fadeloop.explore.runs import Runs
from fadeloop.report.pages import script
from fadeloop.sim.workers import Workers
from fadeloop.systems.config import Scenario

_LARGEST_REQUEST = 1 << 16
_HERE, _REPORT = files(__package__), files("fadeloop.report")
_FILES: dict[str, tuple[str, Callable[[], str]]] = {
    "/": ("text/html", lambda: (_HERE / "page.html").read_text("utf-8")),
    "/page.js": ("text/javascript", lambda: (_HERE / "page.js").read_text("utf-8")),
    "/page.css": ("text/css", lambda: (_HERE / "page.css").read_text("utf-8")),
    "/report.css": ("text/css", lambda: (_REPORT / "templates" / "page.css").read_text("utf-8")),
    "/charts.js": ("text/javascript", script),
}
_HEADERS = {
    # Bokeh writes its own styles, and its icons are data URIs.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Server(ThreadingHTTPServer):
    """`scenarios` are by the name or path that `fadeloop run` takes. The first is picked."""

    def __init__(self, port: int, scenarios: Mapping[str, Scenario], workers: Workers) -> None:
        self.offers = {name: offer(scenario) for name, scenario in scenarios.items()}
        self.runs = Runs(workers)
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(f"--port {port}: {error.strerror}; take another") from None
        self.url = f"http://127.0.0.1:{self.server_port}"
        suffix = "" if self.server_port == 80 else f":{self.server_port}"
        self.hosts = f"127.0.0.1{suffix}", f"localhost{suffix}"

    def server_close(self) -> None:
        self.runs.stop()
        super().server_close()


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 30

    def parse_request(self) -> bool:
        """Another site's page can reach 127.0.0.1, by its address or by a name that leads here."""
        if not super().parse_request():
            return False
        host = self.headers["Host"]
        if host in self.server.hosts and self.headers["Origin"] in (None, f"http://{host}"):
            return True
        self._answer({"message": f"open {self.server.url}"}, HTTPStatus.FORBIDDEN)
        return False

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if path in _FILES:
            kind, read = _FILES[path]
            self._send(HTTPStatus.OK, kind, read())
        elif path == "/scenarios":
            self._answer(self.server.offers)
        elif path == "/runs":
            self._answer(self.server.runs.view(set(map(int, re.findall(r"\d{1,9}", query)))))
        else:
            self._answer({"message": "no such page"}, HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        length = self.headers["Content-Length"] or "0"
        is_short = re.fullmatch(r"[0-9]{1,9}", length) and int(length) <= _LARGEST_REQUEST
        if not is_short or self.headers.get_content_type() != "application/json":
            self._answer({"message": "send a short JSON object"}, HTTPStatus.BAD_REQUEST)
            return
        body = self.rfile.read(int(length))
        if self.path == "/stop":
            self.server.runs.stop()
            self._answer({})
        elif self.path == "/runs":
            self._start(body)
        else:
            self._answer({"message": "no such page"}, HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *arguments: Any) -> None:
        """The page asks several times a second."""

    def _start(self, body: bytes) -> None:
        try:
            form = Form.model_validate_json(body)
        except ValidationError as error:
            self._answer({"message": error.errors()[0]["msg"]}, HTTPStatus.BAD_REQUEST)
            return
        try:
            number = self.server.runs.start(form, Request.read(form, self.server.offers))
            self._answer({"number": number})
        except FadeloopError as error:
            # A mistyped value is an ordinary answer: a browser logs any other status as an error.
            message = str(error).removeprefix(f"{form.scenario}: ")
            self._answer({"field": field_at_fault(message, form), "message": message})

    def _answer(self, record: object, status: HTTPStatus = HTTPStatus.OK) -> None:
        self._send(status, "application/json", json.dumps(record, allow_nan=False))

    def _send(self, status: HTTPStatus, kind: str, text: str) -> None:
        body = text.encode()
        about = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        with suppress(ConnectionError):  # the page was closed
            self.send_response(status)
            for name, value in (_HEADERS | about).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)
