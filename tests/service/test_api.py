"""The HTTP API, and the commands that read the same history."""

import csv
import json

import jsonschema
import polars as pl
import pytest
import pytest_asyncio
from openapi_spec_validator import validate

from streamproc.cli import app
from streamproc.core.errors import InputError
from streamproc.store.history import HistoryReader
from streamproc.testing.driving import START
from tests.processes import Mosquitto, Peer
from tests.service.in_process import get, send, serving, until

pytestmark = pytest.mark.asyncio(loop_scope="module")
NAMES = "A", "@B"


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def served(tmp_path_factory):
    """Two hours of two turbines. The second, whose name a spreadsheet would run, has two gaps."""
    folder = tmp_path_factory.mktemp("api")
    broker = Mosquitto(folder, "allow_anonymous true\nset_tcp_nodelay true").start()
    peer = Peer(broker.port, topic="wind/t/#")
    assets = {name: {"kind": "turbine", "rate": 0.2} for name in NAMES}
    try:
        async with serving(
            folder, broker.url, assets=assets, plugins={"wind_stats": {"every": 60}}
        ) as service:
            for first, last in ((0, 1000), (1000, 2000), (2000, 3000), (3000, 4000), (4000, 7210)):
                await send(peer, first, last, NAMES[: 1 if first in (1000, 3000) else 2], step=5)
            service.folder, service.peer = folder, peer
            await until(
                lambda: (
                    len(published(service, "events")) == 4
                    and service.worker.results == len(published(service))
                )
            )
            await until(lambda: [s.newest for s in reader(service).series()] == [START + 7200] * 2)
            yield service
    finally:
        peer.stop()
        broker.stop()


def reader(service):
    return HistoryReader(service.plan.site.state_dir, "t")


def published(service, kind="results"):
    found = (json.loads(line) for line in list(service.peer.lines) if line.startswith(b"{"))
    return [one for one in found if {"results": "plugin", "events": "kind"}[kind] in one]


async def pages(service, address):
    found = []
    while address:
        status, text = await get(service, address)
        assert status == 200, text
        found.append(json.loads(text))
        address = found[-1].get("next")
    return found


async def test_the_pages_hold_each_published_result_once_in_order(served):
    found = await pages(served, "/api/v1/results?limit=33")
    assert {len(page["results"]) for page in found[:-1]} == {33}
    expected = sorted(published(served), key=lambda result: (result["time"], result["asset"]))
    assert [result for page in found for result in page["results"]] == expected


@pytest.mark.parametrize(
    "times",
    [f"from={START + 600}&to={START + 720:.0f}", "from=2026-01-01T01:10:00+01:00&to=2026-01-01T00:12Z"],
)
async def test_filters_take_epoch_seconds_and_iso_times(served, times):
    (page,) = await pages(served, f"/api/v1/results?asset=A&plugin=wind_stats&{times}")
    assert [(r["asset"], r["time"][11:16]) for r in page["results"]] == [
        ("A", f"00:{m}") for m in (10, 11, 12)
    ]


async def test_an_event_is_published_when_it_opens_and_closes_and_is_found_by_any_time_that_it_overlaps(
    served,
):
    opened, closed = published(served, "events")[::2], published(served, "events")[1::2]
    assert [(event["id"], event["end"]) for event in opened] == [(event["id"], None) for event in closed]
    assert "wind/t/@B/events" in served.peer.topics
    assert [
        e for page in await pages(served, "/api/v1/events?limit=1&kind=silent") for e in page["events"]
    ] == closed
    (page,) = await pages(served, f"/api/v1/events?from={START + 1500}&to={START + 1501}")
    assert page["events"] == closed[:1]
    assert 'streamproc_events_total{kind="silent",site="t"} 2.0' in (await get(served, "/metrics"))[1]


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ("results?asset=AA", 404, 'no asset "AA". Did you mean "A"?'),
        ("energy?asset=X", 404, 'no asset "X"'),
        ("results?plugin=wind_stat", 404, 'Did you mean "wind_stats"?'),
        ("events?kind=silnet", 404, 'Did you mean "silent"?'),
        ("events?from=9&to=8", 400, "from is later than to"),
        ("results?from=yesterday", 400, 'from: "yesterday" is not a time'),
        ("energy?to=nan", 400, "to: before 1970 or far in the future"),
        ("results?limit=10001", 400, "from 1 to 10000"),
        ("events?limit=0", 400, "from 1 to 10000"),
        ("results?after=x", 400, "not a place that `next` gave"),
        ("results?form=1", 400, 'Did you mean "from"?'),
        ("results?asset=A&asset=A", 400, "asset is given twice"),
    ],
)
async def test_a_wrong_request_is_refused_with_the_cause(served, query, status, cause):
    found, text = await get(served, f"/api/v1/{query}")
    assert (found, cause in json.loads(text)["error"]) == (status, True)


async def test_the_answers_meet_a_valid_openapi_description(served):
    (description,) = await pages(served, "/api/v1/openapi.json")
    validate(description)
    readable = {path: x for path, x in description["paths"].items() if "get" in x}
    assert len(readable) == 5
    for path, route in readable.items():
        schema = route["get"]["responses"]["200"]["content"]["application/json"]["schema"]
        jsonschema.validate(
            (await pages(served, path))[0], schema | {"components": description["components"]}
        )


async def test_export_gives_the_same_results_and_keeps_names_as_text(served):
    def export(name, *options):
        out = served.folder / name
        app(["export", str(served.folder / "site.yaml"), "--out", str(out), *options], standalone_mode=False)
        return out

    (page,) = await pages(served, f"/api/v1/results?from={START + 600}&to={START + 3600}")
    times = "--from", "2026-01-01T00:10Z", "--to", "2026-01-01T01:00Z"
    assert list(map(json.loads, export("r.jsonl", *times).read_text().splitlines())) == page["results"]
    assert pl.read_parquet(export("r.parquet", *times))["ti"].to_list() == [
        r["values"]["ti"] for r in page["results"]
    ]
    with export("r.csv", "--events", str(served.folder / "e.csv")).open() as file:
        assert {row["asset"] for row in csv.DictReader(file)} == {"A", "'@B"}
    assert pl.read_csv(served.folder / "e.csv")["message"][0] == "'@B gave no samples for 17 min."
    for options, cause in (
        (("--from", "2027-01-01"), "the results run from"),
        (("--asset", "X"), 'no asset "X"'),
    ):
        with pytest.raises(InputError, match=cause):
            export("r.csv", *options)
