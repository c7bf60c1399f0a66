"""The HTTP server: metrics, health, status, estimates and predictions, and the live page."""

import asyncio
import errno
import logging
import re
from base64 import b64encode
from collections.abc import Mapping
from hashlib import sha256
from http import HTTPStatus
from pathlib import Path
from urllib.parse import parse_qs

from websockets import Headers, Request, Response
from websockets.asyncio.server import Server, ServerConnection, serve

from streamfilter.config.schema import Limits
from streamfilter.errors import ParameterError
from streamfilter.monitoring.access import Access
from streamfilter.monitoring.exposition import Exposition
from streamfilter.monitoring.history import History
from streamfilter.monitoring.metrics import Metrics
from streamfilter.monitoring.reports import Reports
from streamfilter.monitoring.symbol_series import SymbolSeries
from streamfilter.monitoring.symbol_view import Saved, SymbolViews
from streamfilter.monitoring.viewers import Viewers

log = logging.getLogger(__name__)
# websockets logs each plain HTTP answer and port probe as a failed handshake.
_handshake_log = logging.Logger("websockets", logging.CRITICAL)

PAGE = Path(__file__).parent / "page"
_TEXT = "text/plain; charset=utf-8"
_JSON = "application/json"
_PROMETHEUS = "text/plain; version=0.0.4; charset=utf-8"
_PAGE_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".svg": "image/svg+xml",
    ".txt": _TEXT,
}
_POLICY = "default-src 'self'; base-uri 'none'; frame-ancestors 'none'"
_ALWAYS = {
    "Connection": "close",
    "Cache-Control": "no-store",
    "Content-Security-Policy": _POLICY,
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_CLOSE_SECONDS = 1.0
# Clients of /stream have nothing to say.
_LARGEST_MESSAGE_BYTES = 1024


class Web:
    """Call `show` with each new estimate, from the one thread that filters."""

    def __init__(
        self,
        access: Access,
        metrics: Metrics,
        symbols: SymbolViews,
        limits: Limits,
        saved: Saved = lambda _: None,
    ) -> None:
        self._access = access
        self._metrics = metrics
        history = History(symbols, limits.chart_ticks)
        self.show = history.add
        self._viewers = Viewers(symbols, history, limits.viewer_queue, metrics)
        self._most_viewers = limits.viewers
        self._exposition = Exposition(metrics, SymbolSeries(symbols, history, metrics, limits, saved))
        reports = Reports(metrics, symbols, history, saved)
        self._reports = {
            "/status": reports.status,
            "/latest": reports.latest,
            "/predict": reports.predict,
            "/chart": reports.chart,
        }
        # Only these names are served, so no request can reach another file.
        self._page = {f"/{file.name}": file for file in PAGE.glob("*") if file.suffix in _PAGE_TYPES}
        self._server: Server | None = None

    async def start(self) -> str:
        """Listen, and return the server's URL."""
        access = self._access
        try:
            self._server = await self._listen(access.port)
        except OSError as error:
            if access.port_was_chosen or error.errno != errno.EADDRINUSE:
                raise OSError(f"cannot listen on {access.host}:{access.port}: {error.strerror}") from None
            log.warning("port %d is taken, so HTTP is on another: choose one with --http", access.port)
            self._server = await self._listen(0)
        if access.is_exposed:
            log.warning(
                "HTTP on %s has no token, so anyone who can reach it can read the estimates", access.host
            )
        host, port = self._server.sockets[0].getsockname()[:2]
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    def change_access(self, access: Access) -> None:
        """Apply a new token and origins, and cut the clients of /stream that they would not let in.

        The address stays as it is.
        """
        self._access = access
        for socket in self._server.connections if self._server else ():
            assert socket.request is not None
            headers = socket.request.headers
            if not (access.is_authorised(headers) and access.is_own_origin(headers)):
                socket.transport.abort()

    async def stop(self) -> None:
        if self._server is None:
            return
        server = self._server
        flushing = asyncio.create_task(self._viewers.flush())
        await asyncio.wait([flushing], timeout=_CLOSE_SECONDS)
        flushing.cancel()
        sockets = list(server.connections)
        server.close()
        closing = asyncio.create_task(server.wait_closed())
        await asyncio.wait([closing], timeout=_CLOSE_SECONDS)
        closing.cancel()
        for socket in sockets:
            socket.transport.abort()

    async def _listen(self, port: int) -> Server:
        return await serve(
            self._stream,
            self._access.host,
            port,
            process_request=self._answer,
            compression=None,
            max_size=_LARGEST_MESSAGE_BYTES,
            close_timeout=_CLOSE_SECONDS,
            server_header=None,
            logger=_handshake_log,
        )

    async def _stream(self, socket: ServerConnection) -> None:
        assert socket.request is not None
        query = parse_qs(socket.request.path.partition("?")[2])
        await self._viewers.serve(socket, frozenset(query.get("symbol", ())), query.get("history") == ["1"])

    async def _answer(self, _: ServerConnection, request: Request) -> Response | None:
        """The response to a plain request, or None to let a websocket open."""
        method = getattr(request, "method", "GET")  # before version 17, websockets lets in no other
        if method not in ("GET", "HEAD"):
            return _text(HTTPStatus.METHOD_NOT_ALLOWED, "use GET", {"Allow": "GET, HEAD"})
        try:
            response = await self._route(request)
        except Exception:
            log.exception("cannot answer an HTTP request")
            raise
        if response and method == "HEAD":
            response.body = b""
        return response

    async def _route(self, request: Request) -> Response | None:
        path, _, query = request.path.partition("?")
        access, headers = self._access, request.headers
        if path == "/healthz":
            return _text(HTTPStatus.OK, "ok")
        if path == "/readyz":
            return self._readiness(explain=access.is_own_host(headers) and access.is_authorised(headers))
        if not access.is_own_host(headers):
            return _text(HTTPStatus.FORBIDDEN, "unknown host name: add it to http.origins")
        if path == "/" and access.is_token(parse_qs(query.replace("+", "%2B")).get("token", [""])[0]):
            return _text(HTTPStatus.SEE_OTHER, "signed in", {"Location": "./"} | self._cookie)
        if not access.is_authorised(headers):
            return _ask_for_token(as_form=path in ("/", "/index.html"))
        if path == "/sign-in":
            return _text(HTTPStatus.OK, "signed in", self._cookie)
        return self._refuse_viewer(headers) if path == "/stream" else await self._content(path, query)

    @property
    def _cookie(self) -> dict[str, str]:
        return {"Set-Cookie": f"{self._access.cookie}; HttpOnly; SameSite=Lax"}

    def _readiness(self, *, explain: bool) -> Response:
        if not (reasons := self._metrics.not_ready()):
            return _text(HTTPStatus.OK, "ready")
        return _text(HTTPStatus.SERVICE_UNAVAILABLE, "\n".join(reasons) if explain else "not ready")

    def _refuse_viewer(self, headers: Headers) -> Response | None:
        if not self._access.is_own_origin(headers):
            return _text(HTTPStatus.FORBIDDEN, "foreign origin: add it to http.origins")
        if self._metrics.viewers >= self._most_viewers:
            return _text(HTTPStatus.SERVICE_UNAVAILABLE, "limits.viewers clients are connected already")
        return None

    async def _content(self, path: str, query: str) -> Response:
        if path == "/metrics":
            return _response(HTTPStatus.OK, await self._exposition.text(), _PROMETHEUS)
        if report := self._reports.get(path):
            try:
                return _response(HTTPStatus.OK, await report(parse_qs(query, keep_blank_values=True)), _JSON)
            except ParameterError as error:
                return _text(HTTPStatus.BAD_REQUEST, str(error))
        if file := self._page.get("/index.html" if path == "/" else path):
            return _response(
                HTTPStatus.OK, await asyncio.to_thread(file.read_bytes), _PAGE_TYPES[file.suffix]
            )
        routes = "/, /metrics, /status, /latest, /predict, /stream, /healthz or /readyz"
        return _text(HTTPStatus.NOT_FOUND, f"try {routes}")


def _ask_for_token(*, as_form: bool) -> Response:
    """The form's style and script are within it, since no other file is served without the token."""
    challenge = {"WWW-Authenticate": "Bearer"}
    if not as_form:
        advice = "send the token as `Authorization: Bearer TOKEN`, or in a browser sign in at /"
        return _text(HTTPStatus.UNAUTHORIZED, advice, challenge)
    form, policy = (PAGE / "sign-in.html").read_bytes(), _POLICY
    for tag, inside in re.findall(rb"(?s)<(style|script)>(.*?)</\1>", form):
        policy += f"; {tag.decode()}-src 'sha256-{b64encode(sha256(inside).digest()).decode()}'"
    extra = challenge | {"Content-Security-Policy": policy}
    return _response(HTTPStatus.UNAUTHORIZED, form, _PAGE_TYPES[".html"], extra)


def _text(code: HTTPStatus, text: str, extra: Mapping[str, str] | None = None) -> Response:
    return _response(code, f"{text}\n".encode(), _TEXT, extra)


def _response(code: HTTPStatus, body: bytes, kind: str, extra: Mapping[str, str] | None = None) -> Response:
    headers = Headers({"Content-Type": kind, "Content-Length": str(len(body)), **_ALWAYS, **(extra or {})})
    return Response(code.value, code.phrase, headers, body)
