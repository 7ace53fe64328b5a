"""The two requests that write: storing a note, and withdrawing one."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import msgspec
from aiohttp import web

from streamproc.core.notes import Note, make_note
from streamproc.service.listener import REQUEST_TIME, offers
from streamproc.service.parameters import Refusal
from streamproc.service.status import Status
from streamproc.store import StoreError

log = logging.getLogger(__name__)

LARGEST = 16_384
"""Bytes of a request's body."""
BURST, A_SECOND = 120, 1.0
"""Writes that may come at once, and in the long run."""
_TAKEN_WITHIN = 2.0  # seconds for which the answer waits for the worker, so that the next question shows it


class NoteTaking:
    """A browser adds a password by itself to what any page sends, so only a bearer token counts here."""

    def __init__(self, service: Status) -> None:
        self._service, self._allowance, self._since = service, float(BURST), time.monotonic()

    async def add(self, request: web.Request) -> web.Response:
        """`POST /api/v1/notes`."""
        return await self._answer(request, self._add, 201)

    async def withdraw(self, request: web.Request) -> web.Response:
        """`DELETE /api/v1/notes/ID`."""
        return await self._answer(request, self._withdraw, 200)

    async def _answer(
        self, request: web.Request, write: Callable[[web.Request], Awaitable[Note]], status: int
    ) -> web.Response:
        try:
            self._admit(request)
            note = await write(request)
        except (Refusal, ValueError, StoreError) as error:
            status = (
                error.status if isinstance(error, Refusal) else 400 if isinstance(error, ValueError) else 503
            )
            headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}.get(status)
            return web.json_response({"error": str(error)}, status=status, headers=headers)
        done = "withdrawn" if note.withdrawn else "stored"
        log.info("the note %s on %s (%s) is %s", note.id, note.asset, note.kind, done)
        worker, loop, taken = self._service.worker, asyncio.get_running_loop(), asyncio.Event()
        worker.call(worker.look_at_notes)
        worker.call(lambda: loop.is_closed() or loop.call_soon_threadsafe(taken.set))
        with suppress(TimeoutError):
            await asyncio.wait_for(taken.wait(), _TAKEN_WITHIN)
        return web.json_response(note.to_dict(), status=status)

    def _admit(self, request: web.Request) -> None:
        if not (token := self._service.plan.site.http.operator_secret()):
            raise Refusal("this service is read-only. Set http.operator_token in its site file.", 403)
        if _is_from_another_page(request):
            raise Refusal("another web page cannot write notes.", 403)
        if not (
            request.headers.get("Authorization", "").lower().startswith("bearer ") and offers(request, token)
        ):
            raise Refusal("writing needs the operator's token, as a bearer token.", 401)
        now = time.monotonic()
        self._allowance, self._since = min(self._allowance + A_SECOND * (now - self._since), BURST), now
        if self._allowance < 1:
            raise Refusal(f"too many notes. After {BURST} at once, send one a second.", 429)
        self._allowance -= 1

    async def _add(self, request: web.Request) -> Note:
        try:
            body = await asyncio.wait_for(request.clone(client_max_size=LARGEST).read(), REQUEST_TIME)
            given = msgspec.json.decode(body, type=dict[str, Any])
        except web.HTTPRequestEntityTooLarge:
            raise Refusal(f"a note may have {LARGEST} bytes. Shorten its text.", 413) from None
        except (TimeoutError, ConnectionError):
            raise Refusal("the note did not arrive whole. Send it again.", 408) from None
        except (msgspec.DecodeError, RecursionError):
            raise Refusal('send one JSON object, like {"asset": "T04", "kind": "repair"}.') from None
        site, pipeline, now = self._service.plan.site, self._service.worker.pipeline, round(time.time(), 3)
        if not given.get("start") and isinstance(asset := given.get("asset"), str):
            clock = pipeline.engine.clock(asset) if pipeline and asset in site.assets else None
            given["start"] = min(now, clock or now)
        note = make_note(given, site.assets, site.calendar.parse)
        return await asyncio.to_thread(self._service.worker.notebook.add, note)

    async def _withdraw(self, request: web.Request) -> Note:
        identity = request.match_info["id"][:64]
        if not (note := await asyncio.to_thread(self._service.worker.notebook.withdraw, identity)):
            raise Refusal(f'no note "{identity}". GET /api/v1/notes lists them.', 404)
        return note


def _is_from_another_page(request: web.Request) -> bool:
    """Browsers say so, though over plain HTTP only by the origin."""
    if relation := request.headers.get("Sec-Fetch-Site"):
        return relation not in ("same-origin", "none")
    hosts = request.host, request.headers.get("X-Forwarded-Host")
    return "Origin" in request.headers and urlsplit(request.headers["Origin"]).netloc not in hosts
