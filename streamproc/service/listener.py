"""What the service's and the bridge's HTTP servers share: the token, the probes, and limits on clients."""

import asyncio
import base64
import hmac
import logging
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from typing import cast

from aiohttp import web
from aiohttp.typedefs import Handler

from streamproc.connection import free_port
from streamproc.site.service import split_address

log = logging.getLogger(__name__)

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
MOST_CLIENTS = 64
REQUEST_TIME = 10.0
"""Seconds in which a new connection must have sent its request."""
IDLE_TIME = 120.0
"""Seconds in which a client must have read an answer, and sent its next request."""

_OPEN_PATHS = ("/healthz", "/readyz")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}

Problem = Callable[[], str | None]


@dataclass
class _Wait:
    """`timer` closes the connection, and is None while its answer is being made."""

    since: float
    timer: asyncio.TimerHandle | None = None
    has_asked: bool = False


class _Clients:
    """Closes connections that stall. Each takes a file descriptor, which the store needs too."""

    def __init__(self) -> None:
        self._open: dict[web.RequestHandler, _Wait] = {}

    def admit(self, client: web.RequestHandler) -> web.RequestHandler:
        """At the limit, the one that has been silent for longest makes room, so that a probe gets through."""
        for gone in [one for one, wait in self._open.items() if wait.has_asked and not one.transport]:
            self._close(gone)
        if len(self._open) >= MOST_CLIENTS:
            message = "over %d HTTP connections are open, so the oldest are closed"
            log.warning(message, MOST_CLIENTS, extra={"limit": "http clients"})
            self._close(min(self._open, key=lambda one: (not self._open[one].timer, self._open[one].since)))
        timer = asyncio.get_running_loop().call_later(REQUEST_TIME, self._close, client)
        self._open[client] = _Wait(time.monotonic(), timer)
        return client

    @contextmanager
    def answering(self, client: web.RequestHandler) -> Iterator[None]:
        """The time within this block is the server's, and does not count."""
        if (wait := self._open.get(client)) and wait.timer:
            wait.timer.cancel()
            wait.timer = None
        try:
            yield
        finally:
            if client in self._open:
                timer = asyncio.get_running_loop().call_later(IDLE_TIME, self._close, client)
                self._open[client] = _Wait(time.monotonic(), timer, has_asked=True)

    def _close(self, client: web.RequestHandler) -> None:
        if timer := self._open.pop(client).timer:
            timer.cancel()
        # One that has only just been accepted gets its transport in this turn of the loop.
        asyncio.get_running_loop().call_soon(lambda: client.transport.abort() if client.transport else None)


def _offered_token(request: web.Request) -> bytes:
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    try:
        if scheme.lower() == "basic":
            return base64.b64decode(credentials).partition(b":")[2]
        return credentials.encode() if scheme.lower() == "bearer" else b""
    except ValueError:
        return b""


def offers(request: web.Request, token: str | None) -> bool:
    """Whether a request comes with this token."""
    return bool(token and hmac.compare_digest(_offered_token(request), token.encode()))


def _probe(problem: Problem, is_secret: bool) -> Handler:
    async def answer(_: web.Request) -> web.Response:
        if found := problem():
            # Anyone may ask, so with a token the reason stays in the log and on the page.
            return web.Response(status=503, text=f"{'no' if is_secret else found}\n")
        return web.Response(text="ok\n")

    return answer


@asynccontextmanager
async def listening(
    address: str,
    setting: str,
    token: str | None,
    routes: Iterable[web.RouteDef],
    health: Problem,
    ready: Problem,
    other_token: str | None = None,
) -> AsyncIterator[str]:
    """Serve these routes and the two probes within this block. Gives the server's URL.

    If there is a `token`, the routes need it, or `other_token`.
    """
    host, port = split_address(address)
    port, clients = free_port(host, port, setting), _Clients()

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        with clients.answering(request.protocol):
            is_open = not token or request.path in _OPEN_PATHS
            if not (is_open or offers(request, token) or offers(request, other_token)):
                raise web.HTTPUnauthorized(headers={"WWW-Authenticate": 'Basic realm="streamproc"'})
            response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    application = web.Application(middlewares=[guard])
    probes = zip(_OPEN_PATHS, (health, ready), strict=True)
    application.add_routes([*(web.get(path, _probe(one, bool(token))) for path, one in probes), *routes])
    # aiohttp logs each request that it cannot parse.
    limited = cast(
        logging.Logger, logging.LoggerAdapter(logging.getLogger("aiohttp.server"), {"limit": "http"})
    )
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1, logger=limited)
    await runner.setup()
    try:
        new_client = runner.server
        assert new_client
        # The loop accepts as many at once as the backlog holds, before any can be closed.
        server = await asyncio.get_running_loop().create_server(
            lambda: clients.admit(new_client()), host, port, backlog=MOST_CLIENTS // 2
        )
        try:
            yield f"http://{f'[{host}]' if ':' in host else host}:{port}"
        finally:
            server.close()
    finally:
        await runner.cleanup()
