"""The bridge's probes and metrics."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractAsyncContextManager

from aiohttp import web

from streamproc.bridge.running import Bridge
from streamproc.service.listener import METRICS_TYPE, listening
from streamproc.sinks.exposition import Family, labelled
from streamproc.site import Site

# Name after `streamproc_bridge_`, its label beside `site`, and meaning.
BRIDGE_METRICS = {
    "ready": (None, "1 while all servers report and the broker takes the samples"),
    "outbox_depth": (None, "Messages that the broker has not yet acknowledged"),
    "dropped_samples_total": (None, "Samples for which the store had no room"),
    "samples_total": ("asset", "Samples made"),
    "connected": ("server", "1 while the server reports"),
    "connects_total": ("server", "Connections made to the server"),
    "losses_total": ("server", "Times that changes were lost"),
    "missing_nodes": ("server", "Nodes that are not being read"),
    "slow_nodes": ("server", "Nodes that the server reads less often than their asset's rate"),
}


def _families(bridge: Bridge, site: Site) -> Iterator[Family]:
    readers = {reader.server.url: reader for reader in bridge.readers}.items()
    values: dict[str, Mapping[str, float]] = {
        "ready": {"": not bridge.problem},
        "outbox_depth": {"": bridge.unsent},
        "dropped_samples_total": {"": bridge.dropped},
        "samples_total": {
            n: bridge.samples[n] for _, one in readers for n in one.server.nodes_of(site.assets)
        },
        "connected": {url: not one.problem for url, one in readers},
        "connects_total": {url: one.connects for url, one in readers},
        "losses_total": {url: one.losses for url, one in readers},
        "missing_nodes": {url: one.missing_nodes for url, one in readers},
        "slow_nodes": {url: one.slow_nodes for url, one in readers},
    }
    for name, (label, meaning) in BRIDGE_METRICS.items():
        samples = [
            ("", labelled(("site", site.site), *([(label, key)] if label else [])), value)
            for key, value in values[name].items()
        ]
        kind = "counter" if name.endswith("_total") else "gauge"
        yield Family(f"streamproc_bridge_{name}", meaning, kind, samples)


def health_server(bridge: Bridge, site: Site, address: str) -> AbstractAsyncContextManager[str]:
    """Serve within this block, with the token of the site's `http`. Gives the server's URL."""

    async def metrics(_: web.Request) -> web.Response:
        text = b"".join(family.text() for family in _families(bridge, site))
        return web.Response(body=text, headers={"Content-Type": METRICS_TYPE})

    routes = [web.get("/metrics", metrics)]
    return listening(address, "--listen", site.http.secret(), routes, lambda: None, lambda: bridge.problem)
