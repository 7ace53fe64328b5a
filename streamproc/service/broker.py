"""The embedded broker, for trying things out. It speaks MQTT 3.1.1 and keeps nothing on disk."""

import hmac
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from amqtt.broker import Broker
from amqtt.plugins.base import BaseAuthPlugin

from streamproc.connection import Endpoint, free_port
from streamproc.site.service import Mqtt, split_address


class Login(BaseAuthPlugin):  # type: ignore[misc]
    """Lets in the site file's user, or everyone if it names none."""

    @dataclass
    class Config:
        username: str = ""
        password: str = field(default="", repr=False)

    async def authenticate(self, *, session: Any) -> bool:
        wanted = self.config
        given = f"{session.username}\0{session.password}".encode()
        return not wanted.username or hmac.compare_digest(
            given, f"{wanted.username}\0{wanted.password}".encode()
        )


@asynccontextmanager
async def embedded_broker(mqtt: Mqtt) -> AsyncIterator[Endpoint]:
    """Run the broker within this block."""
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    host, port = split_address(mqtt.listen)
    port = free_port(host, port, "mqtt.listen, or name the broker that is there in mqtt.url")
    login = {"username": mqtt.username or "", "password": mqtt.secret() or ""}
    broker = Broker(
        {
            "listeners": {
                "default": {"type": "tcp", "bind": f"[{host}]:{port}" if ":" in host else f"{host}:{port}"}
            },
            "plugins": {f"{__name__}.Login": login},
        }
    )
    await broker.start()
    try:
        yield replace(Endpoint.of(mqtt), port=port)
    finally:
        await broker.shutdown()
