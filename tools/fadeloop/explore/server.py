"""The page's server. It answers only to its own address, and only to its own page."""

import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from pydantic import BaseModel, ValidationError

from fadeloop.errors import FadeloopError, InputError
from fadeloop.explore.form import Form, Request
from fadeloop.explore.offers import Offers
from fadeloop.explore.runs import Runs
from fadeloop.explore.simulation import explain
from fadeloop.explore.stored import Typed
from fadeloop.explore.view import View, Wanted
from fadeloop.explore.wording import about_request, field_at_fault, in_page_words
from fadeloop.report.pages import script

_LARGEST_REQUEST = 1 << 16
_HERE, _REPORT = files(__package__), files("fadeloop.report")
_FILES: dict[str, tuple[str, Callable[[], str]]] = {
    "/": ("text/html", lambda: (_HERE / "page.html").read_text("utf-8")),
    "/page.js": ("text/javascript", lambda: (_HERE / "page.js").read_text("utf-8")),
    "/form.js": ("text/javascript", lambda: (_HERE / "form.js").read_text("utf-8")),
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
_TYPES = {"svg": "image/svg+xml", "png": "image/png", "csv": "text/csv; charset=utf-8"}


class _Choice(BaseModel):
    """One of the runs."""

    number: int


class Server(ThreadingHTTPServer):
    """`scenarios` are by the name or path that `fadeloop run` takes. The first is picked."""

    def __init__(self, port: int, scenarios: Sequence[str], folder: Path, jobs: int | None) -> None:
        self.offers = Offers(scenarios)
        self.offers.get(scenarios[0])  # a bad file is refused before there is a page
        self.runs = Runs(folder, jobs)
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(f"--port {port}: {error.strerror}; take another") from None
        self.url = f"http://127.0.0.1:{self.server_port}"
        suffix = "" if self.server_port == 80 else f":{self.server_port}"
        self.hosts = f"127.0.0.1{suffix}", f"localhost{suffix}"

    def server_close(self) -> None:
        self.runs.close()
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
        path, _, rest = self.path.partition("?")
        query, offers = dict(parse_qsl(rest)), self.server.offers
        if path in _FILES:
            kind, read = _FILES[path]
            self._send(HTTPStatus.OK, f"{kind}; charset=utf-8", read().encode())
        elif path == "/form":
            form, folder = self.server.runs.now().page.form, self.server.runs.folder.path
            where = {"given": str(folder), "whole": str(folder.absolute())}
            self._answer({"scenarios": offers.names, "folder": where, **form.model_dump()})
        elif path == "/offer":
            try:
                self._answer(offers.get(query.get("scenario", "")))
            except FadeloopError as error:  # of the file, and so with the file's own keys
                self._answer({"message": str(error)})
        elif path == "/runs":
            moment = self.server.runs.now()
            self._answer({} if query.get("seen") == moment.revision else View(moment).to_json())
        else:
            self._answer({"message": "no such page"}, HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        length = self.headers["Content-Length"] or "0"
        is_short = re.fullmatch(r"[0-9]{1,9}", length) and int(length) <= _LARGEST_REQUEST
        if not is_short or self.headers.get_content_type() != "application/json":
            self._answer({"message": "send a short JSON object"}, HTTPStatus.BAD_REQUEST)
            return
        body = self.rfile.read(int(length))
        try:
            self._act(body)
        except ValidationError as error:
            self._answer({"message": about_request(error)}, HTTPStatus.BAD_REQUEST)
        except (FadeloopError, OSError) as error:
            # A refusal is an ordinary answer: a browser logs any other status as an error.
            self._answer({"message": explain(error)})

    def log_message(self, format: str, *arguments: Any) -> None:
        """The page asks several times a second."""

    def _act(self, body: bytes) -> None:
        runs = self.server.runs
        match self.path:
            case "/runs":
                return self._start(Form.model_validate_json(body))
            case "/figure":
                wanted = Wanted.model_validate_json(body)
                content = View(runs.now()).to_file(wanted)
                return self._send(HTTPStatus.OK, _TYPES[wanted.kind], content)
            case "/stop":
                runs.stop()
            case "/form":
                runs.change(form=Typed.model_validate_json(body))
            case "/show" | "/hide":
                runs.show(_Choice.model_validate_json(body).number, self.path == "/show")
            case "/choose":
                runs.change(chosen=_Choice.model_validate_json(body).number)
            case "/delete":
                runs.delete(_Choice.model_validate_json(body).number)
            case _:
                return self._answer({"message": "no such page"}, HTTPStatus.NOT_FOUND)
        return self._answer({})

    def _start(self, form: Form) -> None:
        offer = self.server.offers.get(form.scenario)
        try:
            self._answer({"number": self.server.runs.start(form, Request.read(form, offer))})
        except FadeloopError as error:
            message = str(error).removeprefix(f"{form.scenario}: ")
            is_current = form.edition == offer["edition"]
            field = field_at_fault(message, form.settings) if is_current else None
            self._answer({"field": field, "message": in_page_words(message)})

    def _answer(self, record: object, status: HTTPStatus = HTTPStatus.OK) -> None:
        self._send(status, "application/json", json.dumps(record, allow_nan=False).encode())

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        about = {"Content-Type": kind, "Content-Length": str(len(body))}
        with suppress(ConnectionError):  # the page was closed
            self.send_response(status)
            for name, value in (_HEADERS | about).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)
