"""Serves the live page on loopback. It has nothing to command the arm with."""

from __future__ import annotations

import html
import json
import re
import socketserver
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from bt_estop.errors import InputError
from bt_estop.files.text import printable
from bt_estop.reporting.live.view import ending, pictures, words
from bt_estop.reporting.live.window import Window
from bt_estop.reporting.page import DRAWING, filled

ADDRESS = "127.0.0.1"
# A site can point a name of its own at this address, and could then read the page. Any port will
# do, as an SSH tunnel may change it.
_OUR_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?", re.IGNORECASE)
_VIEWS: dict[str, Callable[[Window], object]] = {
    "/words": words,
    "/ending": ending,
    "/pictures": pictures,
}
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Content-Security-Policy": "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; "
    "style-src 'unsafe-inline'; img-src data: blob:; connect-src 'self'; frame-ancestors 'none'",
}


class Server(socketserver.ThreadingTCPServer):
    """The page asks for what it wants, so one that is closed or frozen costs nothing."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, window: Window, port: int) -> None:
        frame = html.escape(filled("live_pictures.html", [*DRAWING, "live_pictures.js"]))
        self.window, self.page = window, filled("live.html", ["live.js"], pictures=frame).encode()
        try:
            super().__init__((ADDRESS, port), _Handler)
        except OSError as error:
            raise InputError(
                f"cannot serve the live page on port {port}: {error.strerror}; choose another port"
            ) from None
        self.url = f"http://{ADDRESS}:{self.server_address[1]}"

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser may leave in mid-answer. The page says so itself when it gets none."""


class _Handler(BaseHTTPRequestHandler):
    server: Server
    protocol_version, timeout, disable_nagle_algorithm = "HTTP/1.1", 30, True

    def do_GET(self) -> None:
        path, hosts = self.path.partition("?")[0], self.headers.get_all("Host") or []
        if len(hosts) != 1 or not _OUR_HOST.fullmatch(hosts[0]):
            self.send_error(HTTPStatus.FORBIDDEN, f"Open {self.server.url}")
        elif path == "/":
            self._answer("text/html; charset=utf-8", self.server.page)
        elif view := _VIEWS.get(path):
            try:
                content = json.dumps(
                    view(self.server.window), separators=(",", ":"), allow_nan=False
                )
            except Exception as error:
                content = json.dumps({"error": printable(f"the page's server failed: {error!r}")})
            self._answer("application/json", content.encode())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        """There are twenty requests a second."""

    def _answer(self, kind: str, content: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        for name, value in (_HEADERS | {"Content-Type": kind}).items():
            self.send_header(name, value)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)
