"""Some seconds of a broker's messages. Nothing is published, and no session is left behind."""

import asyncio
import time
from contextlib import suppress

import aiomqtt

from streamproc.connection.asynchronous import open_client
from streamproc.connection.endpoint import Endpoint, explain
from streamproc.core.errors import InputError
from streamproc.core.messages import Message

_MOST_BYTES = 200_000_000
_MOST_MESSAGES = 200_000


async def listen(endpoint: Endpoint, topic: str, seconds: float) -> list[Message]:
    """The messages that fit a topic filter, until the time is up or there are more than enough."""
    messages, size = list[Message](), 0
    try:
        async with open_client(endpoint, "init") as client:
            if any(getattr(code, "is_failure", code == 128) for code in await client.subscribe(topic)):
                raise InputError(f'{endpoint} refuses the topic "{topic}". Narrow it with --topic.')
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    async for one in client.messages:
                        messages.append(Message(time.time(), one.topic.value, bytes(one.payload), one.retain))
                        if (size := size + len(one.payload)) > _MOST_BYTES or len(messages) >= _MOST_MESSAGES:
                            break
    except aiomqtt.MqttError as error:
        raise ConnectionError(f"cannot listen to {endpoint}: {explain(error)}. Check the URL.") from None
    except ValueError:
        raise InputError(f'--topic: "{topic}" is no topic filter. Write it like farm/#.') from None
    return messages
