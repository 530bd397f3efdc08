"""/metrics, the health checks and the status page. Their own threads answer whatever the event loop is doing."""

import socket
import socketserver
import threading
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Self
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

from prometheus_client import CollectorRegistry, make_wsgi_app

from gridverdict.models.contract.errors import InputError
from gridverdict.stream.config.settings import Settings

if TYPE_CHECKING:
    from gridverdict.stream.service.monitoring.status_page import StatusPage

CLIENT_SECONDS = 10  # Prometheus's default scrape timeout. A client that is silent for longer only holds a thread.
SHUTDOWN_POLL_SECONDS = 0.2  # the longest that a stop waits for the server's thread

Check = Callable[[], str | None]  # what is wrong, if anything


class _Handler(WSGIRequestHandler):
    timeout = CLIENT_SECONDS

    def log_message(self, format: str, *arguments: Any) -> None:
        pass


class _Server(socketserver.ThreadingMixIn, WSGIServer):
    daemon_threads = True

    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up or falls silent is not worth a traceback."""


class Endpoints:
    """The HTTP server for metrics and health checks. It binds when built, and serves inside a `with` block."""

    def __init__(
        self,
        settings: Settings,
        registry: CollectorRegistry,
        unhealthy: Check,
        unready: Check,
        page: "StatusPage | None" = None,
    ) -> None:
        self._page = page
        self._metrics = make_wsgi_app(registry)
        self._checks = {"/healthz": unhealthy, "/readyz": unready}
        host = settings.metrics_host
        try:
            self._server = _Server(host, settings.metrics_port)
        except OSError as error:
            raise InputError(
                f"cannot serve metrics on {host}:{settings.metrics_port}: {error.strerror}; see --metrics-port"
            ) from None
        self._server.set_app(self._answer)
        self.origin = f"http://{f'[{host}]' if ':' in host else host}:{self._server.server_port}"
        self.url = f"{self.origin}/metrics"

    def __enter__(self) -> Self:
        threading.Thread(
            target=self._server.serve_forever, args=(SHUTDOWN_POLL_SECONDS,), name="metrics", daemon=True
        ).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, environ: dict[str, Any], respond: Callable[..., Any]) -> Iterable[bytes]:
        path = environ["PATH_INFO"].rstrip("/")
        if path == "/metrics":
            return self._metrics(environ, respond)
        if self._page and (path in ("/grids", "/grids.json") or path.startswith("/grids/")):
            return self._show(self._page, environ, respond)
        status = "404 Not Found"
        text = f"there are /metrics, /healthz and /readyz, and {'' if self._page else 'with --status-page '}/grids"
        if path in self._checks:
            fault = self._checks[path]()
            status, text = ("503 Service Unavailable", fault) if fault else ("200 OK", "ok")
        respond(status, [("Content-Type", "text/plain; charset=utf-8")])
        return [f"{text}\n".encode()]

    def _show(self, page: "StatusPage", environ: dict[str, Any], respond: Callable[..., Any]) -> Iterable[bytes]:
        if environ["REQUEST_METHOD"] not in ("GET", "HEAD"):
            respond("405 Method Not Allowed", [("Allow", "GET, HEAD"), ("Content-Type", "text/plain; charset=utf-8")])
            return [b"the status page is read-only\n"]
        path = environ["PATH_INFO"].encode("latin-1").decode(errors="replace")  # WSGI hands UTF-8 over as Latin-1
        answer = page.answer(path, environ["QUERY_STRING"], environ.get("HTTP_ACCEPT", ""), self._checks["/readyz"]())
        respond(answer.status, [("Content-Type", answer.kind), *page.headers])
        return [answer.body if environ["REQUEST_METHOD"] == "GET" else b""]
