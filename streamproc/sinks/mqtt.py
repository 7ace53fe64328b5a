"""Publishing at QoS 1 from a command, as a logger would. The service's results go through `delivery`."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import AsyncExitStack

import aiomqtt

from streamproc.connection import Endpoint, back_off, explain
from streamproc.connection.asynchronous import open_client
from streamproc.core.results import Result

log = logging.getLogger(__name__)


def result_topic(result: Result) -> str:
    """Where a result is published."""
    return topic_of(result.site, result.asset, result.plugin)


def topic_of(site: str, asset: str, plugin: str) -> str:
    """Where a plugin's results for an asset are published."""
    return f"wind/{site}/{asset}/results/{plugin}"


class Publisher:
    """A connection that is opened when it is needed, and again after every loss."""

    def __init__(self, endpoint: Endpoint, role: str = "samples") -> None:
        self._endpoint, self._role, self._stack = endpoint, role, AsyncExitStack()
        self._client: aiomqtt.Client | None = None

    async def connect(self) -> aiomqtt.Client:
        """Open the connection, unless it is open. `MqttError` if that fails."""
        if self._client is None:
            client = open_client(self._endpoint, self._role)
            self._client = await self._stack.enter_async_context(client)
        return self._client

    async def send(self, messages: Sequence[tuple[str, bytes]]) -> None:
        """Return once the broker has acknowledged them all. After a loss, some may be sent twice."""
        for wait in back_off():
            try:
                client = await self.connect()
                sending = (client.publish(topic, payload, qos=1) for topic, payload in messages)
                for outcome in await asyncio.gather(*sending, return_exceptions=True):
                    if outcome:
                        raise outcome
                return
            except aiomqtt.MqttError as error:
                log.warning(
                    "cannot publish to %s: %s. Trying again.",
                    self._endpoint,
                    explain(error),
                    extra={"limit": "publish"},
                )
                await self.close()
                await asyncio.sleep(wait)

    async def close(self) -> None:
        """Disconnect."""
        self._client = None
        try:
            await self._stack.aclose()
        except aiomqtt.MqttError as error:
            log.debug("the connection had already ended: %s", error)
