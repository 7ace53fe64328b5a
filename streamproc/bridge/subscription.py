"""One subscription to a server's nodes, which outlives a connection. It follows OPC UA Part 4, 5.14 and 6.7.

asyncua's own subscriptions are not used: after a reconnect they lose messages and items without a word.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, Self

from asyncua import Client, ua
from asyncua.ua.uaerrors import BadNoSubscription, BadTooManyOperations, UaStatusCodeError

TICK = 0.5
"""Seconds between the server's reports, if it agrees."""
KEPT = 120.0
"""Seconds of changes that the server is asked to keep while the connection is lost."""
GRACE = 5.0
"""Seconds by which a report may be late before the connection counts as lost."""

_AT_ONCE = 200  # nodes in a request, unless the server takes fewer
_MOST_MISSED = 1000  # messages that are asked for again


class Ended(Exception):
    """The server no longer has the subscription."""

    def __str__(self) -> str:
        return "it has ended the subscription"


class Item(NamedTuple):
    """A node to watch, with the number that its changes carry and the seconds between the asset's samples."""

    handle: int
    node: ua.NodeId
    interval: float


class Report(NamedTuple):
    """`changes` are in order, with None where a message is lost for good."""

    changes: list[ua.MonitoredItemNotification | None]
    has_more: bool


class Subscription:
    """`client` is that of the present connection."""

    def __init__(self, client: Client, granted: ua.CreateSubscriptionResult) -> None:
        self.client, self._id = client, granted.SubscriptionId
        self.tick = granted.RevisedPublishingInterval / 1000
        self.longest_silence = self.tick * max(granted.RevisedMaxKeepAliveCount, 1)
        """Seconds after which the server reports even if nothing has changed."""
        self._next, self._unacknowledged, self._at_once = 1, list[int](), _AT_ONCE

    @classmethod
    async def create(cls, client: Client) -> Self:
        """One without nodes."""
        wanted = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=1000 * TICK,
            RequestedLifetimeCount=round(2 * KEPT / TICK),
            RequestedMaxKeepAliveCount=2,  # so that a lost connection soon differs from a lack of changes
            MaxNotificationsPerPublish=10_000,
            PublishingEnabled=True,
        )
        session = client.uaclient.session
        session.ensure_publish_loop = lambda: None  # type: ignore[method-assign]  # `report` takes its place
        return cls(client, await session.create_subscription(wanted, lambda _: None))

    async def move_to(self, client: Client) -> bool:
        """Take it over into a new session. Returns whether the server allows that."""
        with suppress(UaStatusCodeError):
            wanted = ua.TransferSubscriptionsParameters([self._id], SendInitialValues=False)
            (answer,) = await client.uaclient.transfer_subscriptions(wanted)
            self.client = client
            return bool(answer.StatusCode.is_good())
        return False

    async def watch(self, items: Sequence[Item]) -> list[ua.MonitoredItemCreateResult]:
        """The server's answer for each."""
        answers: list[ua.MonitoredItemCreateResult] = []
        while some := items[len(answers) : len(answers) + self._at_once]:
            wanted = ua.CreateMonitoredItemsParameters(
                self._id, ua.TimestampsToReturn.Both, [*map(_request, some)]
            )
            try:
                found = await self.client.uaclient.create_monitored_items(wanted)
            except UaStatusCodeError as error:
                if isinstance(error, BadTooManyOperations) and len(some) > 1:
                    self._at_once = len(some) // 2
                else:  # if the subscription or session is at fault, the next report says so
                    answers += [ua.MonitoredItemCreateResult(ua.StatusCode(error.code))] * len(some)
            else:
                answers += (answer for answer, _ in zip(found, some, strict=True))
        return answers

    async def unwatch(self, number: int) -> None:
        """End the item to which the server gave this number."""
        with suppress(UaStatusCodeError):
            wanted = ua.DeleteMonitoredItemsParameters(self._id, [number])
            await self.client.uaclient.delete_monitored_items(wanted)

    async def delete(self) -> None:
        """End it all."""
        await self.client.uaclient.delete_subscriptions([self._id])

    async def report(self) -> Report:
        """The server's next message, after those that were lost on the way and that it still has."""
        while (result := await self._publish()).SubscriptionId != self._id:
            # It was made by a request whose answer was lost.
            await self.client.uaclient.delete_subscriptions([result.SubscriptionId])
        # A message without data bears the number that the next one will have.
        number, messages = result.NotificationMessage.SequenceNumber, list[ua.NotificationMessage | None]()
        if number - self._next > _MOST_MISSED:
            messages.append(None)
        for missed in range(max(self._next, number - _MOST_MISSED), number):
            try:
                messages.append(await self.client.uaclient.session.republish(self._id, missed))
            except UaStatusCodeError:
                messages.append(None)
        if result.NotificationMessage.NotificationData and number >= self._next:
            messages.append(result.NotificationMessage)
            number += 1
        self._next = max(self._next, number)
        self._unacknowledged = [message.SequenceNumber for message in messages if message]
        changes = list[ua.MonitoredItemNotification | None]()
        for message in messages:
            changes += [None] * (message is None)
            for data in (message and message.NotificationData) or ():
                if isinstance(data, ua.DataChangeNotification):
                    changes += data.MonitoredItems or ()
        return Report(changes, bool(result.MoreNotifications))

    async def _publish(self) -> ua.PublishResult:
        acknowledgements = [ua.SubscriptionAcknowledgement(self._id, n) for n in self._unacknowledged]
        try:
            async with asyncio.timeout(self.longest_silence + GRACE):
                response = await self.client.uaclient.publish(acknowledgements)
            response.ResponseHeader.ServiceResult.check()
        except BadNoSubscription:
            raise Ended from None
        result: ua.PublishResult = response.Parameters
        data = result.NotificationMessage.NotificationData or ()
        is_notice = any(isinstance(one, ua.StatusChangeNotification) for one in data)
        if not result.SubscriptionId or (is_notice and result.SubscriptionId == self._id):
            raise Ended
        return result


def _request(item: Item) -> ua.MonitoredItemCreateRequest:
    interval = min(item.interval, 1.0) / 2
    wanted = ua.MonitoringParameters(item.handle, 1000 * interval, QueueSize=round(KEPT / interval))
    value = ua.ReadValueId(item.node, ua.AttributeIds.Value)
    return ua.MonitoredItemCreateRequest(value, ua.MonitoringMode.Reporting, wanted)
