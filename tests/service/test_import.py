"""`streamproc import`, alone and beside a service."""

import asyncio
import json

import pytest

from streamproc.core.errors import InputError
from streamproc.replay.inputs import Inputs
from streamproc.store.database import read_events
from streamproc.store.history import HistoryReader
from streamproc.testing.driving import START
from tests.farm import DAY, Farm, command
from tests.processes import Mosquitto, Peer
from tests.service.in_process import get, serving, until


@pytest.fixture
def farm(tmp_path):
    farm = Farm(tmp_path, 12)
    farm.stop("B", 3, 3.5)
    farm.stop("C", 11, 12)
    return farm


def stored(farm):
    """Its results' times and energies, and its events."""
    results = HistoryReader(farm.folder / "state", "t").results(0, 2e11)
    events = read_events(farm.folder / "state", 0, 2e11)
    made = sorted((r.asset, r.time, r.values["energy_produced"]) for r in results)
    return made, [(e.asset, e.kind, (e.start - START) / DAY, e.end and (e.end - START) / DAY) for e in events]


STOPS = [("B", "stopped", 3, 3.5), ("C", "stopped", 11, None)]


def test_an_import_gives_the_ledger_of_a_replay_and_a_second_changes_nothing(farm):
    command("import", *farm.write())
    first = stored(farm)
    assert (len(first[0]), first[1]) == (4 * 12 * 144, STOPS)
    assert farm.ledger("--by", "day", sources=[farm.folder / "site.yaml"]) == farm.replay().ledger(
        "--by", "day"
    )
    command("import", *farm.write())
    assert stored(farm) == first


@pytest.mark.parametrize("parts", [((0, 6), (6, 12)), ((6, 12), (0, 6)), ((8, 12), (0, 2), (1, 9))])
def test_files_may_come_in_any_order(farm, parts):
    for part in parts:
        command("import", *farm.write(*part))
    made, events = stored(farm)
    assert events == STOPS
    assert [time for name, time, _ in made if name == "A"] == (farm.time + 600).tolist()
    assert sum(x for name, _, x in made if name == "A") == pytest.approx(farm.power["A"].sum() / 6)


def test_an_import_that_was_interrupted_can_be_repeated(farm, monkeypatch):
    def cut_short(inputs):
        yield from steps(inputs)
        raise KeyboardInterrupt

    steps = Inputs.steps
    with monkeypatch.context() as patch:
        patch.setattr(Inputs, "steps", cut_short)
        assert command("import", *farm.write()) == 130
    command("import", *farm.write())
    made, events = stored(farm)
    assert (len(made), events) == (4 * 12 * 144, STOPS)


def test_samples_of_the_future_are_refused(tmp_path):
    with pytest.raises(InputError, match="in the future"):
        command("import", *Farm(tmp_path, 1, start=START + 36_500 * DAY).write())


@pytest.mark.asyncio
async def test_a_service_goes_on_from_an_import_and_days_of_long_ago_do_it_no_harm(tmp_path, keep):
    farm, broker = Farm(tmp_path, 102), keep(Mosquitto(tmp_path).start())
    cost, peer = farm.stop("C", 100.5, 102), keep(Peer(broker.port))
    command("import", *farm.write(90, 101))

    async def events():
        return json.loads((await get(service, "/api/v1/events"))[1])["events"]

    async with serving(tmp_path, broker.url, **farm.site) as service:
        with pytest.raises((InputError, OSError), match="stop it for the import"):
            command("import", tmp_path / "site.yaml", tmp_path / "days_90_101")
        for days in (101, 101.5), (0, 2), (101.5, 102):
            await asyncio.to_thread(peer.send, farm.messages(*days))
        await until(lambda: any(r["time"].startswith("2026-04-13T00:00") for r in peer.results().values()))
        assert {r["values"]["learned"] for r in peer.results().values() if r["asset"] == "A"} == {1}
        (stop,) = [event for event in await events() if event["kind"] != "clock"]
        assert (stop["asset"], stop["start"][:16], stop["end"]) == ("C", "2026-04-11T12:00", None)
        assert stop["energy_lost"] == pytest.approx(cost, rel=0.05)
