"""Publishing to the broker at QoS 1."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import AsyncExitStack

import aiomqtt

from streamproc.connection import Endpoint, back_off, explain
from streamproc.results import Result

log = logging.getLogger(__name__)


def result_topic(result: Result) -> str:
    """Where a result is published."""
    return f"wind/{result.site}/{result.asset}/results/{result.plugin}"


class Publisher:
    """A connection that is opened when it is needed, and again after every loss."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint, self._stack = endpoint, AsyncExitStack()
        self._client: aiomqtt.Client | None = None

    async def connect(self) -> aiomqtt.Client:
        """Open the connection, unless it is open. `MqttError` if that fails."""
        if self._client is None:
            where = self._endpoint
            client = aiomqtt.Client(
                where.host,
                where.port,
                username=where.username,
                password=where.password,
                tls_context=where.tls,
                max_inflight_messages=1000,
            )
            client.pending_calls_threshold = 10**6
            self._client = await self._stack.enter_async_context(client)
        return self._client

    async def send(self, messages: Sequence[tuple[str, bytes]]) -> None:
        """Return once the broker has acknowledged them all. After a loss, some may be sent twice."""
        for wait in back_off():
            try:
                await self._send(await self.connect(), messages)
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

    @staticmethod
    async def _send(client: aiomqtt.Client, messages: Sequence[tuple[str, bytes]]) -> None:
        sends = [asyncio.create_task(client.publish(topic, payload, qos=1)) for topic, payload in messages]
        try:
            await asyncio.gather(*sends)
        finally:
            for send in sends:
                send.cancel()
