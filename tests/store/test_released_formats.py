"""What earlier releases stored, as it was left by a crash after 20 of 25 minutes."""

import asyncio
import json
import shutil
from contextlib import closing
from itertools import chain
from pathlib import Path

import pytest

from streamproc.plan import load_plan
from streamproc.service.pipeline import Pipeline
from streamproc.sinks.files import read_results
from streamproc.store import Store
from streamproc.store.archive import read_messages
from streamproc.store.database import read_events
from streamproc.testing.driving import START
from tests.farm import DAY, Farm
from tests.probes import final
from tests.processes import Mosquitto, Peer
from tests.service.in_process import serving, until

CORRECTED = {
    ("power_curve", "evidence"),  # it now allows for how far a turbine wanders
    # The alarm of such a state starts afresh, and these are null until it has 10 minutes of running.
    *(("power_curve", f"{a}performance{b}") for a in ("", "relative_") for b in ("", "_low", "_high")),
    ("power_curve", "detectable_loss"),
    ("length_scale", "l_mm_low"),  # the interval was too narrow
    ("length_scale", "l_mm_high"),
    ("length_scale", "alpha_epsilon_low"),
    ("length_scale", "alpha_epsilon_high"),
}


def close(a, b):
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(close, a, b))
    return a == (pytest.approx(b, rel=1e-6, abs=1e-9) if isinstance(b, float) else b)


@pytest.mark.parametrize("sample", ["format1", "ba79c6a", "format2"])
def test_store_learned_state_curve_archive_and_results_of_earlier_formats_open_and_agree(tmp_path, sample):
    folder = Path(shutil.copytree(Path(__file__).with_name(sample), tmp_path / "site"))
    # Those releases gave T1 no wakes, since it has no given curve.
    text = (folder / "site.yaml").read_text().replace("wake: {", "wake: {assets: [T0], ")
    (folder / "site.yaml").write_text(text)
    plan = load_plan(folder / "site.yaml")
    archived = [message for part, _ in read_messages(folder / "archive.parquet") for message in part]
    with closing(Store(folder)) as store:
        unsent = {json.loads(payload)["time"] for _, payload in store.next_results()[1]}
        pipeline = Pipeline(plan, store)
        results = [result for some in pipeline.recover() for result in some]
        rest = [message for message in archived if message.received >= START + 1200]
        results += chain(*pipeline.turns(store.append(rest), rest), pipeline.engine.finish())
    assert unsent == {f"2026-01-01T00:{minute}:00Z" for minute in (17, 18, 19)}
    stored = read_results(folder / "results.parquet", plan.plugins, [])
    expected, found = final(r for r in stored if r.time >= START + 1080), final(results)
    assert found.keys() == expected.keys()
    assert {result.plugin for result in results if result.quality != "bad"} == set(plan.plugins)
    for key, result in found.items():
        assert result.flags == expected[key].flags
        for name, value in expected[key].values.items():
            if value is not None and (result.plugin, name) not in CORRECTED:
                assert close(result.values.get(name), value), (key, name)


@pytest.mark.asyncio
async def test_a_service_goes_on_from_the_state_of_0_2_0_in_the_middle_of_a_stop(tmp_path, keep):
    """That release had the first half of this day. Never write its files anew."""
    farm = Farm(tmp_path, 1, names="AB", given_curve=True)
    cost, broker = farm.stop("B", 0.25, 0.75), keep(Mosquitto(tmp_path).start())
    shutil.unpack_archive(Path(__file__).with_name("written_by_0.2.0.zip"), tmp_path)
    farm.write()
    assert farm.totals()["B"]["hours_forced_outage"] == 6
    (opened,) = farm.events("stopped")
    async with serving(tmp_path, broker.url, **farm.site) as service:
        peer = keep(Peer(broker.port))
        await asyncio.to_thread(peer.send, farm.messages(0.5, 1))
        await until(lambda: len(peer.results()) >= 144)
    (event,) = read_events(service.plan.site.state_dir, 0, 2e11)
    assert (event.id, event.end, event.energy_lost) == (
        opened["id"],
        START + 0.75 * DAY,
        pytest.approx(cost, 0.02),
    )
    row = farm.totals(sources=[tmp_path / "site.yaml"])["B"]
    assert (row["hours"], row["hours_unobserved"], row["lost_stopped"]) == (
        24,
        0,
        pytest.approx(event.energy_lost),
    )
