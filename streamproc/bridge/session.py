"""A session with a server, which is taken up again over a new connection."""

import asyncio
import time
from contextlib import suppress
from pathlib import Path

from asyncua import Client, ua
from asyncua.ua.uaerrors import BadSecurityChecksFailed, UaError

from streamproc.bridge.login import greet, hang_up, new_client
from streamproc.core.errors import InputError
from streamproc.site.opcua import NODE_ID, OpcUaServer

FAULTS = (OSError, UaError, InputError, ValueError)
"""What a connection can raise."""


class Session:
    """asyncua's own reconnecting is not used, since it does not tell what has been lost."""

    def __init__(self, server: OpcUaServer, folder: Path) -> None:
        self._server, self._folder = server, folder
        self._client: Client | None = None
        self._renew_at = 0.0

    async def open(self) -> Client:
        """A client that is logged in: the same as before, if the server still has its session."""
        if self._client:
            with suppress(UaError):
                await self._open_channel(self._client)
                self._client.uaclient.session.rebind_authentication_token()
                await self._client.activate_session(self._server.username, self._server.secret())
                return self._client
            self.drop()
        client = self._client = await new_client(self._server, self._folder)
        try:
            await self._open_channel(client)
            await client.create_session()
            await client.activate_session(self._server.username, self._server.secret() or "")
        except BaseException:
            await self.close()  # a server allows only so many sessions
            raise
        return client

    async def renew_if_due(self) -> None:
        """A secure channel's keys expire."""
        if self._client and time.monotonic() > self._renew_at:
            await self._client.open_secure_channel(renew=True)
            self._client.uaclient.revolve_security_token()
            self._note_keys(self._client)

    def drop(self) -> None:
        """End the connection at once, and leave the session on the server."""
        if self._client:
            hang_up(self._client)

    async def close(self) -> None:
        """End the session too, if the server answers soon."""
        try:
            with suppress(*FAULTS):
                async with asyncio.timeout(2):
                    if self._client:
                        await self._client.close_session()
                        await self._client.close_secure_channel()
        finally:
            self.drop()
            self._client = None

    async def _open_channel(self, client: Client) -> None:
        await greet(client)
        try:
            await client.open_secure_channel()
        except (AssertionError, ConnectionError):
            # Many servers refuse a certificate by hanging up, or in a form that asyncua does not expect.
            if self._server.security == "none":
                raise ConnectionResetError("it has closed the connection") from None
            raise BadSecurityChecksFailed from None
        self._note_keys(client)

    def _note_keys(self, client: Client) -> None:
        self._renew_at = time.monotonic() + client.secure_channel_timeout / 1000 / 2


def node_id(node: str, namespaces: list[str]) -> ua.NodeId:
    """An id whose namespace may be a URI, by the server's present numbers. `InputError` if it has no such."""
    parts = NODE_ID.fullmatch(node)
    if parts and (namespace := parts["namespace"]):
        if namespace not in namespaces:
            raise InputError(f'it has no namespace "{namespace}", only {", ".join(namespaces)}')
        node = f"ns={namespaces.index(namespace)};{parts['name']}"
    with suppress(UaError, ValueError):
        found = ua.NodeId.from_string(node)
        number = found.Identifier if isinstance(found.Identifier, int) else 0
        if parts and found.NamespaceIndex < 2**16 and number < 2**32:
            return found
    raise InputError(f'"{node}" is not a node id. Write it like ns=2;s=T01.Power or ns=2;i=7')
