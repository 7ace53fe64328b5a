"""Notifications, as a real HTTP receiver and a real SMTP server get them."""

import asyncio
import io
import json
import logging
import time
from email import message_from_bytes, policy

import pytest
import pytest_asyncio
from aiohttp import web
from aiosmtpd.controller import Controller

from streamproc.core.errors import InputError
from streamproc.core.events import Event
from streamproc.core.notes import Note
from streamproc.events.notices import due
from streamproc.service import notifying
from streamproc.site.service import Receiver
from tests.farm import DAY, Farm, command
from tests.processes import Mosquitto, Peer, free_port
from tests.service.in_process import serving, until

SECRET = "s3cret-path"


class Hook:
    """It takes messages while it `is_up`."""

    def __init__(self):
        self.messages, self.is_up, self.refused, self.port = [], True, 0, free_port()
        self.url = f"json://127.0.0.1:{self.port}/{SECRET}"

    async def take(self, request):
        if not self.is_up:
            self.refused += 1
            return web.Response(status=503)
        self.messages.append(await request.json())
        return web.Response()

    @property
    def titles(self):
        return [message["title"] for message in self.messages]


@pytest_asyncio.fixture
async def hook(monkeypatch):
    for name, seconds in {"LOOK_EVERY": 0.1, "GATHER": 1.5, "FIRST_RETRY": 0.2, "LONGEST_RETRY": 0.2}.items():
        monkeypatch.setattr(notifying, name, seconds)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    hook, app = Hook(), web.Application()
    app.router.add_post(f"/{SECRET}", hook.take)
    await (runner := web.AppRunner(app, access_log=None)).setup()
    await web.TCPSite(runner, "127.0.0.1", hook.port).start()
    yield hook
    await runner.cleanup()


@pytest.fixture
def mail():
    class Box(list):
        async def handle_DATA(self, _, __, envelope):
            self.append(message_from_bytes(envelope.content, policy=policy.default))
            return "250 OK"

    server = Controller(box := Box(), hostname="127.0.0.1", port=free_port())
    box.url = f"mailto://127.0.0.1:{server.port}?from=farm@example.org&to=duty@example.org"
    server.start()
    yield box
    server.stop()


def today(folder, **settings):
    return Farm(folder, 1, start=time.time() // 600 * 600 - DAY, given_curve=True, **settings)


@pytest.mark.asyncio
async def test_an_event_is_told_once_when_it_opens_passes_a_cost_and_closes(tmp_path, keep, hook, mail):
    farm = today(
        tmp_path, notify=[{"url": hook.url}, {"url": mail.url, "kinds": ["stopped"], "min_energy": 2000}]
    )
    farm.stop("A", 0.1, 0.3)  # over before it is heard of
    farm.stop("B", 72 / 144, 130 / 144)
    broker = keep(Mosquitto(tmp_path).start())
    async with serving(tmp_path, broker.url, **farm.site):
        peer = keep(Peer(broker.port))
        for step, days in enumerate([(0, 74 / 144), (74 / 144, 128 / 144), (128 / 144, 1)], 1):
            await asyncio.to_thread(peer.send, farm.messages(*days))
            await until(lambda: len(hook.messages) >= step and len(mail) >= step - 1)  # noqa: B023
    assert hook.titles == ["t: B stopped", "t: B still stopped", "t: B no longer stopped"]
    assert [letter["Subject"] for letter in mail] == ["t: B stopped", "t: B no longer stopped"]
    assert "B stood for 10 h in 8 m/s" in mail[1].get_body(["plain"]).get_content()


@pytest.mark.asyncio
async def test_a_grid_stop_is_one_message_that_waits_for_its_receiver_through_a_restart(
    tmp_path, keep, hook, caplog, monkeypatch
):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(log := io.StringIO())])
    farm, hook.is_up = today(tmp_path, names=[f"T{i}" for i in range(100)], notify=[{"url": hook.url}]), False
    for name in farm.names:
        farm.stop(name, 141 / 144, 1)
    broker = keep(Mosquitto(tmp_path).start())
    async with serving(tmp_path, broker.url, **farm.site):
        peer = keep(Peer(broker.port))
        await asyncio.to_thread(peer.send, farm.messages(138 / 144, 143 / 144))
        await until(lambda: hook.refused > 1, 40)
        await asyncio.to_thread(peer.send, farm.messages(143 / 144, 1))
        await until(lambda: len(peer.results()) == 600, 30)
    hook.is_up = True
    async with serving(tmp_path, broker.url, **farm.site) as service:
        await until(lambda: hook.messages and not service.notifier.waiting, 30)
        await asyncio.sleep(2 * notifying.GATHER)
    assert hook.titles == ["t: 100 assets stopped"]
    assert "80 more" in hook.messages[0]["message"]
    assert "receiver 1 (json) does not take" in log.getvalue() and SECRET not in log.getvalue()


@pytest.mark.asyncio
async def test_check_sends_a_test_and_fails_if_it_is_not_taken(tmp_path, hook, capsys):
    site, _ = today(tmp_path, notify=[{"url": hook.url}]).write()
    await asyncio.to_thread(command, "check", site, "--notify")
    assert len(hook.messages) == 1
    hook.is_up = False
    with pytest.raises(OSError, match="receiver 1") as refusal:
        await asyncio.to_thread(command, "check", site, "--notify")
    assert SECRET not in json.dumps([*capsys.readouterr(), str(refusal.value)])


@pytest.mark.parametrize(
    ("receiver", "cause"),
    [
        ({"url": f"jsno://h/{SECRET}"}, "Apprise"),
        ({"url": "json://127.0.0.1", "kinds": ["stoped"]}, '"stopped"'),
    ],
)
def test_a_receiver_that_would_never_be_told_is_refused(tmp_path, receiver, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        command("check", today(tmp_path, notify=[receiver]).write()[0])
    assert SECRET not in str(refusal.value)


def test_an_acknowledged_event_sends_no_reminder():
    event, receiver = Event("e", "t", "A", "stopped", 0.0, None, 2000.0, ""), Receiver(url="json://127.0.0.1")
    assert [stage for stage, _ in due(receiver, [event], {"e": 10.0}, [])] == ["costly"]
    assert due(receiver, [event], {"e": 10.0}, [Note("n", "A", "acknowledge", 1.0, event="e")]) == []
