"""From the servers to the broker, through a store that keeps what the broker has not taken."""

import asyncio
import logging
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import msgspec

from streamproc.bridge.reading import Reader
from streamproc.bridge.rows import Row
from streamproc.connection import Endpoint
from streamproc.core.errors import InputError
from streamproc.service.outbox import Outbox
from streamproc.sinks.delivery import Delivery
from streamproc.site import Site
from streamproc.store import Store
from streamproc.store.database import lock_folder

log = logging.getLogger(__name__)

_FULL = "samples that the broker has not taken fill retention.size, so new ones are lost"


def folder_of(site: Site) -> Path:
    """Where the bridge keeps its certificates and samples. It is made if need be."""
    folder = site.state_dir / "opcua"
    for one in site.state_dir, folder:
        one.mkdir(parents=True, exist_ok=True, mode=0o700)
    return folder


class Bridge:
    """All servers of one site."""

    def __init__(self, site: Site) -> None:
        self._site, self._folder = site, folder_of(site)
        servers = [server for server in site.opcua_servers if server.nodes]
        if not servers:
            raise InputError("the site file names no nodes. Add opcua.nodes; --list shows a server's.")
        self.readers = [Reader(server, site.assets, self._folder, self._keep) for server in servers]
        self.samples: Counter[str] = Counter()
        """By asset, those that were stored for the broker."""
        self.dropped = 0
        """Samples for which the store had no room."""
        self._is_full = False
        self._delivery: Delivery | None = None

    @property
    def unsent(self) -> int:
        """Messages that the broker has not taken yet."""
        return self.store.unsent if self._delivery else 0

    @property
    def problem(self) -> str | None:
        """Why some samples do not reach the broker; None if all do."""
        if not self._delivery:
            return "starting"
        readers = (f"{one.server.url}: {one.problem}" for one in self.readers if one.problem)
        return (
            next(readers, None)
            or self._delivery.problem
            or self._outbox.problem
            or (_FULL if self._is_full else None)
        )

    async def run(self) -> None:
        """Until cancelled. A fault of the disk ends it."""
        with closing(lock_folder(self._folder)), closing(Store(self._folder)) as self.store:
            self._outbox = Outbox(self.store, "samples")
            self.store.commit()
            tasks = [asyncio.create_task(job) for job in (self._send(), *(r.run() for r in self.readers))]
            try:
                await asyncio.gather(*tasks)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks)

    def _keep(self, rows: dict[str, list[Row]]) -> None:
        site = self._site
        self._is_full = self.store.size() > site.retention.size if rows else self._is_full
        if rows and self._is_full:
            self.dropped += sum(map(len, rows.values()))
            log.error(_FULL, extra={"limit": "bridge full"})
        elif rows:
            self.samples.update({name: len(own) for name, own in rows.items()})
            assets = [(site.assets[name], own) for name, own in rows.items()]
            self._outbox.post(
                [(site.topic(a), msgspec.json.encode([a.match | row for row in own])) for a, own in assets]
            )
            self.store.commit()

    async def _send(self) -> None:
        mqtt = self._site.mqtt
        name = mqtt.client_id or f"streamproc-{self._site.site}-{self.store.identity}"
        delivery = self._delivery = Delivery(Endpoint.of(mqtt), f"{name}-opcua", checked=mqtt.url is not None)
        call: asyncio.Future[Any] | None = None
        try:
            while True:
                if messages := self._outbox.take(time.monotonic()):
                    call = sending = asyncio.ensure_future(asyncio.to_thread(delivery.send, messages))
                    self._outbox.settle(await asyncio.shield(sending), time.monotonic())
                    self.store.commit()
                else:
                    call = asyncio.ensure_future(asyncio.to_thread(delivery.keep_alive, 0.1))
                    await asyncio.shield(call)
        finally:
            delivery.stop()
            with suppress(InterruptedError), closing(delivery):
                if call:
                    await call
