"""The HTTP server: metrics, health, the API and the page."""

import asyncio
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractAsyncContextManager

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import ProcessCollector, generate_latest

from streamproc.core.errors import InputError
from streamproc.pages import assets, live
from streamproc.service.health import HealthMetrics
from streamproc.service.listener import METRICS_TYPE, listening
from streamproc.service.note_taking import NoteTaking
from streamproc.service.openapi import openapi
from streamproc.service.parameters import Query, Refusal
from streamproc.service.queries import Queries
from streamproc.service.status import Status
from streamproc.sinks.exposition import FamilyCollector
from streamproc.sinks.prometheus import ResultMetrics
from streamproc.store.history.files import FAULTS

_YIELD_TIME = 0.3  # seconds after which a scrape waits no more
_PAUSE_EVERY = 0.001  # seconds of a scrape; Python itself would hand over the GIL only after 0.005


def scrape(collectors: Iterable[FamilyCollector], wait_for_lull: Callable[[float], None]) -> bytes:
    """The text of the metrics. It holds the GIL, so before each metric it lets results go first."""
    deadline, parts = (paused := time.monotonic()) + _YIELD_TIME, []
    wait_for_lull(deadline)
    for collector in collectors:
        for family in collector.families():
            parts.append(family.text())
            if paused + _PAUSE_EVERY < time.monotonic() < deadline:
                time.sleep(0)  # a message that begins a hop needs the GIL before the worker counts as busy
                paused = time.monotonic()
            wait_for_lull(deadline)
    return b"".join(parts)


def _routes(service: Status) -> list[web.RouteDef]:
    collectors = ResultMetrics(service.worker.latest), HealthMetrics(service)
    process, queries, notes = ProcessCollector(registry=None), Queries(service), NoteTaking(service)
    querying = asyncio.Semaphore(2)  # so that threads stay free for the metrics and the connections

    def computed(make: Callable[[web.Request], bytes], content_type: str) -> Handler:
        async def answer(request: web.Request) -> web.Response:
            return web.Response(
                body=await asyncio.to_thread(make, request), headers={"Content-Type": content_type}
            )

        return answer

    def queried(make: Callable[[Query], object]) -> Handler:
        def body(query: Query) -> tuple[int, bytes]:
            try:
                return 200, assets.to_json(make(query))
            except Refusal as refusal:
                return refusal.status, assets.to_json({"error": str(refusal)})
            except InputError as error:
                return 400, assets.to_json({"error": str(error)})
            except FAULTS as error:
                return 503, assets.to_json({"error": f"the history cannot be read: {error}"})

        async def answer(request: web.Request) -> web.Response:
            while (pipeline := service.worker.pipeline) and pipeline.arrears.is_imminent(time.time()):
                await asyncio.sleep(0.05)
            async with querying:
                if request.transport is None:  # the client has left while it waited
                    raise web.HTTPRequestTimeout
                status, text = await asyncio.to_thread(body, request.query)
            return web.Response(status=status, body=text, content_type="application/json")

        return answer

    def metrics(_: web.Request) -> bytes:
        return scrape(collectors, service.worker.wait_for_lull) + generate_latest(process)

    def overview(_: web.Request) -> bytes:
        worker, pipeline = service.worker, service.worker.pipeline
        heard = dict(pipeline.heard) if pipeline else {}
        aside = (
            [name for name, c in pipeline.engine.plugin_counters().items() if c.set_aside] if pipeline else []
        )
        mends = [*(worker.watch.misfits.values() if worker.watch else ()), worker.records.history.problem]
        mends += [service.notifier.problem if service.notifier else None]
        clocks = {
            n: c for n in service.plan.site.assets if pipeline and (c := pipeline.engine.clock(n)) is not None
        }
        more = (
            queries.open_events(),
            list(filter(None, mends)),
            clocks,
            worker.notes,
            worker.records.provisional,
        )
        return assets.to_json(
            live.overview(worker.latest, service.problem, heard, worker.silent, aside, *more)
        )

    def details(request: web.Request) -> bytes:
        name, pipeline = request.query.get("name", ""), service.worker.pipeline
        plugins = pipeline.engine.plugins_of(name) if pipeline else {}
        return assets.to_json(live.details(service.worker.latest, name, plugins))

    async def static(request: web.Request) -> web.FileResponse:
        return web.FileResponse(assets.static_files()[request.path])

    return [
        web.get("/metrics", computed(metrics, METRICS_TYPE)),
        web.get("/page/overview", computed(overview, "application/json")),
        web.get("/page/asset", computed(details, "application/json")),
        web.get("/page/period", queried(queries.period)),
        web.get("/api/v1/results", queried(queries.results)),
        web.get("/api/v1/events", queried(queries.events)),
        web.get("/api/v1/energy", queried(queries.energy)),
        web.get("/api/v1/ledger", queried(queries.ledger)),
        web.get("/api/v1/notes", queried(queries.notes)),
        web.post("/api/v1/notes", notes.add),
        web.delete("/api/v1/notes/{id}", notes.withdraw),
        web.get("/api/v1/openapi.json", queried(lambda _: openapi(service.plan.plugins))),
        *(web.get(path, static) for path in assets.static_files()),
    ]


def http_server(service: Status) -> AbstractAsyncContextManager[str]:
    """Serve within this block. Gives the server's URL."""
    http, probes = service.plan.site.http, (lambda: service.health_problem, lambda: service.problem)
    return listening(
        http.listen, "http.listen", http.secret(), _routes(service), *probes, http.operator_secret()
    )
