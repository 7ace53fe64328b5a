"""Notes, through the API and the command line of a real service."""

import json
import signal
import time

import polars as pl
import pytest

from streamproc.core.times import format_instant
from tests.farm import DAY, Farm, command
from tests.processes import Mosquitto, Peer, Service, fetch, wait_until

TOKEN, TEXT = "the-operators-token", '=1+1 <img src=x> "x",\nnext line'


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """B and C have lost 20 % for six days, of which the last two came live. C and D have stood."""
    folder = tmp_path_factory.mktemp("notes")
    farm, broker = Farm(folder, 36, start=time.time() // 600 * 600 - 36 * DAY), Mosquitto(folder).start()
    for name in "BC":
        farm.power[name][farm.during(30, 36)] *= 0.8
    farm.stop("D", 10, 11)
    farm.stop("C", 12, 12.1)
    command("import", *farm.write(0, 34))
    settings = {"mqtt": {"url": broker.url}, "http": {"token": "for-readers", "operator_token": TOKEN}}
    service, peer = Service(folder, farm.site | settings).start().ready(), Peer(broker.port)
    service.farm, service.peer = farm, peer
    try:
        peer.send(farm.messages(34, 35.5))
        wait_until(lambda: len(peer.results()) == 4 * 216)
        yield service
    finally:
        for part in peer, service, broker:
            part.stop(signal.SIGKILL)


def ask(service, path, body=None, method=None, **headers):
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    headers = {"Authorization": f"Bearer {TOKEN}"} | headers
    status, text = fetch(f"{service.url}/api/v1/{path}", data=data, method=method, headers=headers)
    return status, json.loads(text) if text.startswith("{") else text


def at(service, day):
    return format_instant(service.farm.start + day * DAY)


@pytest.mark.parametrize(
    ("body", "headers", "status", "cause"),
    [
        ({}, {"Authorization": "Bearer for-readers"}, 401, "operator's token"),
        ({}, {"Origin": "http://127.0.0.1:1"}, 403, "another web page"),
        ({}, {"Sec-Fetch-Site": "same-site"}, 403, "another web page"),
        ({"text": "x" * 20_000}, {}, 413, "Shorten"),
        ({"text": "x" * 2001}, {}, 400, "Shorten it to 2000"),
        ({"asset": "E"}, {}, 400, 'no asset "E"'),
        ({"event": "none"}, {}, 400, 'A has no event "none"'),
        ({"start": "noon"}, {}, 400, "start: "),
        (b"[1]", {}, 400, "one JSON object"),
    ],
)
def test_a_wrong_note_is_refused_and_not_stored(service, body, headers, status, cause):
    body = body if isinstance(body, bytes) else {"asset": "A", "kind": "comment"} | body
    found, answer = ask(service, "notes", body, **headers)
    assert (found, cause in answer["error"]) == (status, True)
    assert ask(service, "notes?asset=A")[1] == {"notes": [], "next": None}


def test_a_false_alarm_about_a_stop_cannot_end_the_turbines_alarm(service):
    (stop,) = ask(service, "events?asset=C&kind=stopped")[1]["events"]
    status, answer = ask(service, "notes", {"asset": "C", "kind": "false_alarm", "event": stop["id"]})
    assert (status, "would end the alarm of C too" in answer["error"]) == (400, True)


def test_a_note_puts_a_stop_into_its_category_until_it_is_withdrawn(service):
    def hours():
        (row,) = ask(service, "ledger?asset=D")[1]["ledger"]
        return round(row["hours_forced_outage"]), round(row["hours_scheduled_maintenance"])

    assert hours() == (24, 0)
    planned = {"asset": "D", "kind": "scheduled_maintenance", "start": at(service, 9), "end": at(service, 12)}
    status, note = ask(service, "notes", planned)
    assert (status, hours()) == (201, (0, 24))
    assert ask(service, f"notes/{note['id']}", method="DELETE")[0] == 200
    (record,) = ask(service, "notes?asset=D")[1]["notes"]
    assert record["withdrawn"] and hours() == (24, 0)


def test_a_repair_ends_one_alarm_in_the_past_outlives_a_kill_and_gives_the_same_in_a_replay(service):
    def alarms():
        return {e["asset"]: e["end"] for e in ask(service, "events?kind=underperforming")[1]["events"]}

    farm, out = service.farm, service.farm.folder / "notes.csv"
    assert alarms() == {"B": None, "C": None}
    assert (
        ask(service, "notes", {"asset": "B", "kind": "repair", "start": at(service, 35.25), "text": TEXT})[0]
        == 201
    )
    service.stop(signal.SIGKILL)
    service.start().ready()
    farm.power["B"][farm.during(35.5, 36)] /= 0.8
    service.peer.send(farm.messages(35.5, 36))
    wait_until(lambda: len(service.peer.results()) == 4 * 288)
    newest = [r for r in service.peer.results().values() if r["time"] == at(service, 36)]
    assert {r["asset"] for r in newest if r["values"]["alarm"]} == {"C"}
    assert alarms() == {"B": at(service, 35.25), "C": None}

    command("export", service.file, "--out", farm.folder / "all.parquet", "--notes", out)
    assert pl.read_csv(out).filter(asset="B")["text"].to_list() == [f"'{TEXT}"]
    live = wait_until(
        lambda: (rows := ask(service, "ledger")[1]["ledger"])[-1]["hours"] == 4 * 36 * 24 and rows
    )
    site = service.file.read_text()
    replayed = farm.replay("--notes", out).ledger("--notes", out)
    service.file.write_text(site)
    assert {e["asset"]: e["end"] for e in farm.events("underperforming")} == alarms()
    for own, other in zip(live, replayed, strict=True):
        assert own["lost_underperforming"] == pytest.approx(other["lost_underperforming"], rel=1e-3)


def test_the_command_line_writes_beside_the_service_in_the_sites_time(service, capsys):
    command(
        "note",
        service.file,
        "C",
        "comment",
        "--at",
        "2026-01-01 12:00",
        "--text",
        TEXT,
        "--by",
        "night shift",
    )
    (note,) = ask(service, "notes?asset=C")[1]["notes"]
    assert (note["id"], note["start"], note["text"]) == (
        capsys.readouterr().out.strip(),
        "2026-01-01T01:30:00Z",
        TEXT,
    )


def test_a_flood_of_writes_is_slowed(service):
    wait_until(lambda: ask(service, "notes", {})[0] == 429, 60)


def test_without_an_operators_token_the_api_is_read_only(service):
    service.stop()
    service.write(http={"listen": service.site["http"]["listen"]})
    status, answer = ask(service.start().ready(), "notes", {"asset": "A", "kind": "comment"})
    assert (status, "read-only" in answer["error"]) == (403, True)
