"""What the history, the counters and the report say after faults of the store, the disk and the clocks."""

import asyncio
import json
import re
import shutil
import time
from contextlib import closing
from dataclasses import replace

import pytest

from streamproc.cli.report import report
from streamproc.core.events import Event
from streamproc.core.messages import Message
from streamproc.core.results import Result
from streamproc.plan import load_plan
from streamproc.service.history_writer import Records
from streamproc.sinks.events import read_events, write_events
from streamproc.store import Store
from streamproc.store.history import HistoryReader
from streamproc.testing.driving import START
from tests.farm import command
from tests.processes import Mosquitto, Peer
from tests.service.in_process import get, serving, until

DAY = 86_400
SITE = """
site: t
assets: {A: &turbine {kind: turbine, period: 10min, stamp: end}, B: *turbine, C: *turbine}
plugins: {power_curve: {}}
"""


def energies(first, last, names="ABC"):
    values = {"energy_produced": 100.0, "energy_potential": 100.0, "coverage": 1.0}
    ends = range(first + 600, last + 1, 600)
    return [
        Result(START + t, "t", n, "power_curve", 600.0, {}, "good", [], values) for t in ends for n in names
    ]


def run_once(folder, results):
    """One run of the service, up to a checkpoint."""
    (folder / "site.yaml").write_text(SITE)
    (folder / "state").mkdir(exist_ok=True)
    records = Records(load_plan(folder / "site.yaml"), float)
    with closing(records), closing(Store(folder / "state")) as store:
        records.history.add(results, [one.to_json() for one in results])
        records.save(store)
        store.commit()
        records.history.upkeep.run()


def test_results_that_could_not_be_written_are_unobserved_also_after_a_restart(tmp_path):
    run_once(tmp_path, energies(0, 3600))
    history = tmp_path / "state/history"
    history.rename(tmp_path / "away")
    history.touch()  # so that no folder can be made
    run_once(tmp_path, energies(3600, 9000))
    history.unlink()
    shutil.move(tmp_path / "away", history)
    run_once(tmp_path, energies(9000, 9600))
    command("ledger", tmp_path / "site.yaml", "--out", tmp_path / "ledger.jsonl")
    row = json.loads((tmp_path / "ledger.jsonl").read_text().splitlines()[0])
    assert (row["asset"], row["energy_produced"], row["hours_unobserved"]) == ("A", 700, 1.5)


@pytest.mark.asyncio
async def test_a_damaged_store_deletes_no_history_whatever_its_path_says(tmp_path):
    (folder := tmp_path / "disk is full").mkdir()
    run_once(folder, energies(0, 3 * DAY))
    (folder / "state/streamproc.db").write_bytes(b"x" * 8192)
    async with serving(folder, "mqtt://127.0.0.1:1", ready=False) as service:
        await until(lambda: "is damaged" in service.problem)
    assert len(list(HistoryReader(folder / "state", "t").results(0, 2e11))) == 3 * 3 * 144


@pytest.mark.parametrize("source", ["site.yaml", "results.jsonl"])
def test_a_clock_that_is_years_ahead_is_named_and_left_out_of_the_report(tmp_path, source):
    results = energies(0, DAY) + [replace(r, time=r.time + 900 * DAY) for r in energies(0, 3600, "C")]
    run_once(tmp_path, results)
    (tmp_path / "results.jsonl").write_bytes(b"\n".join(one.to_json() for one in results))
    report([tmp_path / source], tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text()
    page = json.loads(re.search('type="application/json">(.*?)</script>', text)[1])
    assert page["span"] == "1 Jan 2026, 00:00 to 2 Jan 2026, 00:00 UTC"
    assert page["doubts"][-1].startswith("Some results of C are dated far from the others")


@pytest.mark.parametrize("name", ["@T1", "'T1", "=T1", "-1", "T1"])
def test_events_come_back_from_a_csv_file_as_they_were(tmp_path, name):
    event = Event("e", name, name, "stopped", START, None, 1.5, f"{name} has stood.")
    write_events(tmp_path / "events.csv", [event])
    assert read_events(tmp_path / "events.csv") == [event]


@pytest.mark.asyncio
async def test_after_a_crash_the_counters_leave_out_what_the_last_process_counted(tmp_path, keep):
    def records(first, last):
        rows = (
            {"time": START + t, "power": 600.0, "wind_speed": 8 + t % 7 / 9} for t in range(first, last, 600)
        )
        return [(0, "wind/t/A/data", json.dumps(row)) for row in rows]

    def produced():
        return service.worker.latest.totals().get(("A", "power_curve", ()), {}).get("energy_produced")

    (tmp_path / "state").mkdir()
    with closing(Store(tmp_path / "state")) as store:  # as a crash leaves it: messages after the checkpoint
        store.append([Message(time.time(), topic, text.encode()) for _, topic, text in records(0, 6000)])
        store.commit()
    broker = keep(Mosquitto(tmp_path).start())
    assets = {"A": {"kind": "turbine", "period": "10min", "stamp": "start"}}
    async with serving(tmp_path, broker.url, assets=assets, plugins={"power_curve": {}}) as service:
        assert (service.worker.results, produced()) == (10, 0)
        await asyncio.to_thread(keep(Peer(broker.port)).send, records(6000, 7200))
        await until(lambda: service.worker.results == 12)
        assert produced() == pytest.approx(200)
        assert 'data_age_limit_seconds{asset="A",site="t"} 1200.0' in (await get(service, "/metrics"))[1]
