import asyncio

import pytest
from aiohttp import web

from streamproc.service import listener
from tests.processes import fetch
from tests.service.in_process import until

pytestmark = pytest.mark.asyncio


async def slow(_):
    await asyncio.sleep(2 * listener.REQUEST_TIME)
    return web.Response(text="done")


def listening():
    return listener.listening("127.0.0.1:0", "key", None, [web.get("/slow", slow)], str, str)


async def client(url, first):
    reader, writer = await asyncio.open_connection("127.0.0.1", int(url.rpartition(":")[2]))
    writer.write(first)
    return reader, writer


async def test_stalled_clients_are_bounded_and_a_probe_still_gets_through():
    async with listening() as url:
        clients = [await client(url, b"GET /healthz HTTP/1.1\r\n") for _ in range(3 * listener.MOST_CLIENTS)]
        assert await asyncio.to_thread(fetch, f"{url}/healthz") == (200, "ok\n")
        await until(
            lambda: sum(not (r.at_eof() or r.exception()) for r, _ in clients) < listener.MOST_CLIENTS, 5
        )


@pytest.mark.parametrize(
    ("first", "answer"),
    [(b"", b""), (b"GET /slow HTTP/1.1\r\nHost", b""), (b"GET /slow HTTP/1.1\r\nHost: x\r\n\r\n", b"done")],
)
async def test_a_silent_client_is_closed_but_not_while_its_answer_is_made(monkeypatch, first, answer):
    monkeypatch.setattr(listener, "REQUEST_TIME", 0.2)
    monkeypatch.setattr(listener, "IDLE_TIME", 0.2)
    async with listening() as url, asyncio.timeout(5):
        reader, _writer = await client(url, first)
        assert (await reader.read())[-4:] == answer
