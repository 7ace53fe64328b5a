"""`bridge opcua`."""

import signal
from contextlib import nullcontext, suppress
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from streamproc.cli.console import SiteFile, say
from streamproc.core.errors import InputError

if TYPE_CHECKING:
    from streamproc.site import Site


def bridge(
    protocol: Annotated[Literal["opcua"], typer.Argument(metavar="opcua", help="The servers' protocol.")],
    site: SiteFile,
    list_nodes: Annotated[bool, typer.Option("--list", help="List the servers' variables, and end.")] = False,
    under: Annotated[
        str | None, typer.Option(metavar="NODE", help="With --list: only those under this node.")
    ] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Serve /healthz, /readyz and /metrics there.")
    ] = None,
) -> None:
    """Subscribe to the OPC UA nodes that the site file names, and publish them as samples. It only reads."""
    import logging
    from importlib.util import find_spec

    from streamproc.connection.loop import run_loop
    from streamproc.plan import load_plan
    from streamproc.site.service import split_address

    if not find_spec("asyncua"):
        raise InputError("OPC UA needs an extra. Install it with: pip install '.[opcua]'")
    loaded = load_plan(site).site
    if not loaded.opcua_servers:
        raise InputError(f"{site}: no server. Add one, like opcua: {{url: 'opc.tcp://scada:4840'}}.")
    try:
        split_address(listen or ":0")
    except ValueError as error:
        raise InputError(f"--listen: {error}") from None
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # the bridge words what it raises
    run_loop(_list(loaded, under) if list_nodes or under else _run(loaded, listen))


async def _run(site: "Site", listen: str | None) -> None:
    import asyncio

    from streamproc.bridge.health import health_server
    from streamproc.bridge.running import Bridge
    from streamproc.store import StoreError

    async def run(bridge: Bridge) -> None:
        async with health_server(bridge, site, listen) if listen else nullcontext():
            await bridge.run()

    task = asyncio.create_task(run(Bridge(site)))
    for number in signal.SIGTERM, signal.SIGINT:
        with suppress(NotImplementedError):  # Windows has no such handlers
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    try:
        with suppress(asyncio.CancelledError):
            await task
    except StoreError as error:
        raise OSError(str(error)) from None


async def _list(site: "Site", under: str | None) -> None:
    from streamproc.bridge.listing import variables
    from streamproc.bridge.login import explain
    from streamproc.bridge.running import folder_of
    from streamproc.bridge.session import FAULTS, Session, node_id

    folder = folder_of(site)
    for server in site.opcua_servers:
        session = Session(server, folder)
        try:
            client = await session.open()
            say(f"{server.url}: node, path and present value")
            start = (
                client.get_node(node_id(under, await client.get_namespace_array()))
                if under
                else client.nodes.objects
            )
            await start.read_browse_name()  # for the error, if there is no such node
            async for variable in variables(client, start):
                print(*variable, sep="\t")
                await session.renew_if_due()
        except FAULTS as fault:
            raise OSError(f"{server.url}: {explain(fault, server, folder)}.") from None
        finally:
            await session.close()
