"""From one server's reports of changes to its assets' rows, through every loss of the connection."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC
from pathlib import Path
from typing import Any

from asyncua import Client, ua

from streamproc.bridge.login import explain
from streamproc.bridge.rows import DELAY, Row, Rows, Value
from streamproc.bridge.session import FAULTS, Session, node_id
from streamproc.bridge.subscription import KEPT, Ended, Item, Subscription
from streamproc.connection import back_off
from streamproc.core.errors import InputError
from streamproc.site import Asset
from streamproc.site.opcua import OpcUaServer
from streamproc.store import StoreError

log = logging.getLogger(__name__)

_OVERFLOW = 0x480  # of a status code: the server's queue was full, and it dropped changes before this one
_MOST_FRUITLESS = 3  # connections without a report, after which the session is given up
_GONE = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid)


@dataclass
class _Node:
    """`users` are the assets and channels that it feeds. `granted` is None while it is not watched."""

    name: str
    users: list[tuple[str, str]] = field(default_factory=list)
    granted: ua.MonitoredItemCreateResult | None = None
    is_gone: bool = False
    is_slow: bool = False
    last: tuple[float, Value] | None = None


class Reader:
    """Gives each asset's rows to `deliver`."""

    def __init__(
        self,
        server: OpcUaServer,
        assets: Mapping[str, Asset],
        folder: Path,
        deliver: Callable[[dict[str, list[Row]]], None],
    ) -> None:
        self.server, self._folder, self._deliver = server, folder, deliver
        self._session, nodes = Session(server, folder), dict[str, _Node]()
        for asset, own in server.nodes_of(assets).items():
            for channel, name in own.items():
                nodes.setdefault(name, _Node(name)).users.append((asset, channel))
        self._nodes = list(nodes.values())
        self._intervals = {name: assets[name].interval or 1.0 for name in server.nodes_of(assets)}
        self._rows = {n: Rows(x, server.hold, bool(assets[n].period)) for n, x in self._intervals.items()}
        self._subscription: Subscription | None = None
        self._started: object = None  # when the server did
        self._fruitless = 0  # connections since the last report
        self._complete_to = -math.inf  # by the steady clock: all changes up to then have come
        self.problem: str | None = "not connected yet"
        """Why nothing is read; None while it is connected."""
        self.connects = self.losses = 0
        """Connections made, and times that changes were lost."""

    @property
    def missing_nodes(self) -> int:
        """How many are not being read."""
        return sum(not node.granted or node.is_gone for node in self._nodes)

    @property
    def slow_nodes(self) -> int:
        """How many the server reads less often than their assets' rate."""
        return sum(node.is_slow for node in self._nodes)

    async def run(self) -> None:
        """Read, and connect again after every loss, until cancelled."""
        waits = back_off(0.5, 30)
        try:
            while True:
                try:
                    if self._fruitless >= _MOST_FRUITLESS:
                        self._forget("it lets the bridge in, but sends no reports")
                        self._fruitless = 0
                        await self._session.close()
                    client = await self._session.open()
                    self._fruitless += bool(self._subscription)
                    await self._resume(client)
                    await self._read(client)
                except StoreError:
                    raise
                except Exception as fault:  # asyncua raises many kinds for an answer that it does not expect
                    waits = waits if self.problem else back_off(0.5, 30)
                    self.problem = explain(fault, self.server, self._folder)
                    trace = None if isinstance(fault, (*FAULTS, Ended)) else fault
                    self._warn("%s. Trying again.", self.problem, key=self.problem[:30], trace=trace)
                self._session.drop()
                is_kept = time.monotonic() < self._complete_to + KEPT
                await asyncio.sleep(min(next(waits), 2.0 if is_kept else math.inf))
        finally:
            await self._session.close()

    async def _resume(self, client: Client) -> None:
        """Keep the subscription only if the server is still the same process, or its numbers mean nothing."""
        start = client.get_node(ua.ObjectIds.Server_ServerStatus_StartTime)
        started = (await start.read_data_value(raise_on_bad_status=False)).Value
        if (old := self._subscription) and not (
            started == self._started and (old.client is client or await old.move_to(client))
        ):
            self._forget("it has restarted, or has not kept the subscription")
        self._started = started

    async def _read(self, client: Client) -> None:
        while True:
            subscription = self._subscription = self._subscription or await Subscription.create(client)
            try:
                await self._follow(subscription)
            except Ended as ending:
                self._forget(str(ending))
                if self.problem:  # it has never reported on this connection, so the next try should wait
                    raise

    async def _follow(self, subscription: Subscription) -> None:
        """Until it has to be made anew."""
        retries, retry_at, was_drained, has_lost = back_off(2, 60), 0.0, False, False
        # A queue of one keeps only the last change, and does not tell of those before it.
        unsure = {i for i, n in enumerate(self._nodes) if n.granted and n.granted.RevisedQueueSize <= 1}
        while True:
            await self._session.renew_if_due()
            if time.monotonic() > retry_at and self.missing_nodes:
                await self._watch_missing(subscription)
                retry_at = time.monotonic() + next(retries)
            # A report may have waited on its way, so it vouches only for the time before it was asked for.
            asked, report = time.monotonic(), await subscription.report()
            if self.problem:
                log.info("connected to %s", self.server.url)
                self.problem, self.connects, self._fruitless = None, self.connects + 1, 0
            is_prompt = time.monotonic() < self._complete_to + 2 * subscription.longest_silence + DELAY
            for change in report.changes:
                if change is None:
                    has_lost = True
                    self._lose(*self._nodes)
                elif change.ClientHandle < len(self._nodes):
                    self._take(
                        self._nodes[change.ClientHandle],
                        change.Value,
                        is_prompt,
                        change.ClientHandle in unsure,
                    )
                    unsure.discard(change.ClientHandle)
            if not report.has_more and (is_prompt or was_drained):
                self._complete_to = asked
                self._flush(asked)
                if has_lost:  # only a new one gives the values that have not changed since
                    self._forget("a report is lost, and the server no longer has it")
                    await subscription.delete()
                    return
            was_drained = not report.has_more

    def _forget(self, cause: str) -> None:
        self._flush(self._complete_to + DELAY)
        for rows in self._rows.values():
            rows.forget()
        for node in self._nodes:
            node.granted, node.is_gone = None, False
        self._subscription, self.losses = None, self.losses + 1
        self._warn("%s, so some changes are lost. Subscribing anew.", cause, key=cause)

    async def _watch_missing(self, subscription: Subscription) -> None:
        namespaces, items = await subscription.client.get_namespace_array(), []
        for handle, node in enumerate(self._nodes):
            if node.granted and node.is_gone:
                await subscription.unwatch(node.granted.MonitoredItemId)
                node.granted, node.is_gone = None, False
            if not node.granted:
                try:
                    interval = min(self._intervals[asset] for asset, _ in node.users)
                    items.append(Item(handle, node_id(node.name, namespaces), interval))
                except InputError as error:
                    self._warn("%s. The other nodes go on.", error, key=str(error))
        for item, answer in zip(items, await subscription.watch(items), strict=True):
            node, (asset, channel) = self._nodes[item.handle], self._nodes[item.handle].users[0]
            if not answer.StatusCode.is_good():
                message = "it refuses %s, for %s of %s (%s). --list shows its nodes."
                self._warn(message, node.name, channel, asset, answer.StatusCode.name, key=node.name)
                continue
            seconds = max(
                answer.RevisedSamplingInterval / 1000, subscription.tick / max(answer.RevisedQueueSize, 1)
            )
            node.granted, node.last, node.is_slow = answer, None, seconds > 1.01 * item.interval
            if node.is_slow:
                message = (
                    "it gives %s of %s only every %g s, so the samples repeat each value. "
                    "Lower that asset's rate to %g, or the node's sampling interval on the server."
                )
                self._warn(message, channel, asset, seconds, 1 / seconds, key=("slow", asset))

    def _take(self, node: _Node, data: ua.DataValue, is_prompt: bool, is_unsure: bool) -> None:
        stamp, status = data.SourceTimestamp or data.ServerTimestamp, data.StatusCode or ua.StatusCode()
        seconds = stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp() if stamp else 0.0
        seconds = seconds if seconds > 0 else time.time()
        value = _plain(data.Value and data.Value.Value) if status.is_good() else None
        node.is_gone = status.value & 0xFFFF0000 in _GONE
        if (seconds, value) == node.last:  # some servers repeat every value when a session is taken up again
            return
        node.last = seconds, value
        if is_unsure or status.value & _OVERFLOW == _OVERFLOW:
            self._lose(node, before=seconds)
            self.losses += 1
            self._warn(
                "it has not kept all changes of %s, so some values are missing.", node.name, key="queue"
            )
        for asset, channel in node.users:
            if value is None:
                cause = "is neither a number nor a text" if status.is_good() else f"is {status.name}"
                self._warn("%s of %s %s, and is left out.", channel, asset, cause, key=(asset, channel))
            self._rows[asset].add(channel, seconds, value, time.monotonic(), is_prompt)

    def _lose(self, *nodes: _Node, before: float = math.inf) -> None:
        for asset, channel in (user for node in nodes for user in node.users):
            self._rows[asset].lose(channel, before)

    def _flush(self, now: float) -> None:
        self._deliver({name: taken for name, rows in self._rows.items() if (taken := rows.take(now))})
        for name, rows in self._rows.items():
            if rows.late:
                message = "%d changes of %s came over %g s late, and count from a later sample."
                self._warn(message, rows.late, name, DELAY, key=name)
                rows.late = 0

    def _warn(self, message: str, *parts: object, key: object, trace: Exception | None = None) -> None:
        url = self.server.url
        log.warning(f"%s: {message}", url, *parts, exc_info=trace, extra={"limit": (url, key)})


def _plain(value: Any) -> Value:
    if isinstance(value, ua.LocalizedText):
        value = value.Text
    if isinstance(value, int | float):
        return float(value) if math.isfinite(value) else None
    return value if isinstance(value, str) else None
