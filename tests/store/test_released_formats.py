"""What earlier releases stored, as it was left by a crash after 20 of 25 minutes."""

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
from streamproc.testing.driving import START
from tests.probes import final

CORRECTED = {
    ("power_curve", "evidence"),  # it now allows for how far a turbine wanders
    ("length_scale", "l_mm_low"),  # the interval was too narrow
    ("length_scale", "l_mm_high"),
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
