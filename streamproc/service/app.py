"""Starting, watching and stopping the parts of the service."""

import asyncio
import logging
import signal
import time
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack, closing, suppress
from functools import partial
from operator import attrgetter
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from streamproc.connection import Endpoint
from streamproc.core.errors import InputError
from streamproc.plan import Plan, load_plan
from streamproc.service import memory
from streamproc.service.http import http_server
from streamproc.service.notifying import Notifier
from streamproc.service.short_path import ShortPath
from streamproc.service.worker import Worker
from streamproc.sinks.delivery import Delivery
from streamproc.sinks.json_lines import AppendingFile
from streamproc.sources.mqtt import Inbox, Intake
from streamproc.store import Store
from streamproc.store.database import Publication, lock_folder

log = logging.getLogger(__name__)

_DRAIN_TIME = 5.0  # seconds that a stop waits for the broker to take the last results
_FIXED = ("site", "mqtt", "http", "state_dir", "sparkplug.host_id")


class Service:
    """One site, live. `run` returns the exit status."""

    def __init__(self, site_file: Path, out: Path | None = None) -> None:
        self._site_file = site_file
        plan = load_plan(site_file)
        self.endpoint = Endpoint.of(plan.site.mqtt)
        self.url = ""
        self.inbox = Inbox()
        self.intake: Intake | None = None
        self.delivery: Delivery | None = None
        self.short_path: ShortPath | None = None
        self.notifier: Notifier | None = None
        try:
            self.worker = Worker(plan, self.inbox, AppendingFile(out) if out else None, self._hand_over)
        except OSError as error:
            raise InputError(f"{out}: cannot be written: {error.strerror}. Check the path.") from None
        self._outgoing: SimpleQueue[tuple[Store | None, int, list[Publication]] | None] = SimpleQueue()
        self._stopping = asyncio.Event()
        self._hung = plan.site.state_dir / "hung-plugins"
        self.health_problem: str | None = None
        """Why the process must be restarted; None while it is healthy."""

    @property
    def plan(self) -> Plan:
        """The site file in force."""
        return self.worker.plan

    @property
    def problem(self) -> str | None:
        """Why the service is not ready; None if it is."""
        if self._stopping.is_set():
            return "stopping"
        parts = self.worker, self.intake, self.delivery, self.worker.outbox, self.short_path
        return next(filter(None, (part.problem if part else "starting" for part in parts)), None)

    def stop(self) -> None:
        """Begin a clean stop."""
        self._stopping.set()
        if self.intake:
            self.intake.announce(False)

    def reload(self) -> None:
        """Read the site file again. If it is wrong, the old one stays in force."""
        try:
            plan = load_plan(self._site_file)
            if changed := [
                key for key in _FIXED if attrgetter(key)(plan.site) != attrgetter(key)(self.plan.site)
            ]:
                raise InputError(f"{self._site_file}: a change of {changed[0]} needs a restart.")
        except Exception as error:
            log.error("not reloaded: %s The old site file stays in force.", error)
            return
        self._hung.unlink(missing_ok=True)
        self.worker.call(partial(self.worker.reload, plan))

    async def run(self, beside: Callable[["Service"], Coroutine[Any, Any, None]] | None = None) -> int:
        """Serve until a signal, `stop` or cancellation, or until `beside` ends, which runs alongside."""
        self._loop = asyncio.get_running_loop()
        memory.share_one_heap()
        for name, handler in (("SIGTERM", self.stop), ("SIGINT", self.stop), ("SIGHUP", self.reload)):
            with suppress(AttributeError, NotImplementedError):  # Windows has no such handlers
                self._loop.add_signal_handler(getattr(signal, name), handler)
        site = self.plan.site
        async with AsyncExitStack() as stack:
            stack.enter_context(closing(lock_folder(site.state_dir)))
            self.url = await stack.enter_async_context(http_server(self))
            if site.mqtt.url is None:
                from streamproc.service.broker import embedded_broker

                self.endpoint = await stack.enter_async_context(embedded_broker(site.mqtt))
                log.info("embedded broker at %s", self.endpoint)
            log.info("page at %s/, metrics at %s/metrics", self.url, self.url)
            if self._hung.exists():
                self.worker.aside = self._hung.read_text(encoding="utf-8").split()
                log.error("set aside until a reload, after a hang: %s", ", ".join(self.worker.aside))
            self.worker.start()
            self.notifier = stack.enter_context(closing(Notifier(self.worker)))
            jobs = [self._watch(), self._connect(), self._stopping.wait()]
            tasks = [asyncio.create_task(job) for job in jobs]
            guests = [asyncio.create_task(beside(self))] if beside else []
            stack.push_async_callback(_cancel, tasks)
            stack.push_async_callback(self._drain)
            stack.push_async_callback(_cancel, guests)
            stack.callback(self.stop)
            await asyncio.wait(tasks + guests, return_when=asyncio.FIRST_COMPLETED)
        return 1 if self.health_problem else 0

    async def _connect(self) -> None:
        """Take samples and send results, from when the store is open until cancelled."""
        while not self.worker.store or self.worker.problem:
            await asyncio.sleep(0.02)
        site, external = self.plan.site, self.plan.site.mqtt.url is not None
        name = site.mqtt.client_id or f"streamproc-{site.site}-{self.worker.store.identity}"
        self.intake = Intake(self.endpoint, name, self.inbox, external, site.sparkplug.host_id)
        self.delivery = Delivery(self.endpoint, f"{name}-out", checked=external)
        self.short_path = ShortPath(
            lambda: self.plan,
            self.endpoint,
            f"{name}-now",
            lambda: self.worker.aside,
            lambda: self.worker.pipeline.learned_by_urgent() if self.worker.pipeline else {},
        )
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.short_path.run())
            tasks.create_task(self._keep_subscribed(self.intake))
            tasks.create_task(self.intake.run())
            tasks.create_task(self._send(self.delivery))

    async def _keep_subscribed(self, intake: Intake) -> None:
        given = None
        while True:
            if (wanted := self.worker.subscriptions) and wanted is not given:
                intake.subscribe(*(given := wanted))
            intake.announce(bool(given) and not (self.worker.problem or self._stopping.is_set()))
            await asyncio.sleep(0.25 if given else 0.02)

    def _hand_over(self, last: int, results: list[Publication]) -> None:
        self._outgoing.put((self.worker.store, last, results))

    async def _send(self, delivery: Delivery) -> None:
        sending = asyncio.ensure_future(asyncio.to_thread(self._keep_sending, delivery))
        try:
            await asyncio.shield(sending)
        finally:
            delivery.stop()
            self._outgoing.put(None)
            await sending

    def _keep_sending(self, delivery: Delivery) -> None:
        """On a thread of its own, so that a result goes out without a turn of the event loop."""
        worker = self.worker
        with closing(delivery), suppress(InterruptedError):
            while True:
                delivery.keep_alive()
                while worker.commands:
                    delivery.command(*worker.commands.popleft())
                with suppress(Empty):
                    if handed := self._outgoing.get(timeout=0.25):
                        store, last, results = handed
                        worker.answered(store, last, len(results), delivery.send(results))

    async def _watch(self) -> None:
        """Return when the worker has died or hangs. A thread cannot be killed, so the process must end."""
        worker, seen, since = self.worker, None, time.monotonic()
        while worker.is_alive():
            await asyncio.sleep(0.25)
            running = worker.pipeline.engine.running() if worker.pipeline else []
            if not running or running != seen:
                seen, since = running, time.monotonic()
            elif time.monotonic() - since > self.plan.site.plugin_timeout:
                self.health_problem = f"the plugin {running[0][0]} hangs"
                log.error("%s. Exiting; the next start goes on without it.", self.health_problem)
                with self._hung.open("a", encoding="utf-8") as file:
                    file.write(f"{running[0][0]}\n")
                return
        self.health_problem = "the worker failed" if worker.crashed else None

    async def _drain(self) -> None:
        worker = self.worker
        worker.stop()
        deadline = time.monotonic() + _DRAIN_TIME
        while (
            worker.pipeline and worker.is_alive() and not self.health_problem and time.monotonic() < deadline
        ):
            quiet = worker.silent.issuperset(self.plan.site.assets)
            if quiet and not (
                worker.outbox and worker.outbox.is_waiting and self.delivery and not self.delivery.problem
            ):
                break
            await asyncio.sleep(0.01)
        worker.call(worker.finish)
        self.inbox.close()
        if worker.pipeline and not self.health_problem:
            await asyncio.to_thread(worker.join, 20)


async def _cancel(tasks: list[asyncio.Task[Any]]) -> None:
    """End tasks, and pass on what any of them raised."""
    for task in tasks:
        task.cancel()
    for outcome in await asyncio.gather(*tasks, return_exceptions=True):
        if isinstance(outcome, Exception):
            raise outcome
