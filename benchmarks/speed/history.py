"""The page's queries on a year of the reference site's history, and the disk that it takes."""

import json
import shutil
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from benchmarks.speed.live import broker_in, service_on
from benchmarks.speed.measuring import Row
from streamproc.core.events import Event
from streamproc.core.results import Result
from streamproc.engine import Engine
from streamproc.plan import Plan, make_plan
from streamproc.store import Store
from streamproc.store.history import HistoryWriter
from streamproc.store.history.files import ALL, DAY, HOUR, THINNED, Folder, rows_of
from streamproc.store.history.packs import Pack
from streamproc.store.history.tables import PACKS, SERIES, SUMS
from streamproc_simulators import Simulation
from tests.processes import fetch

_DAYS, _TURBINE = 365, "T001"


def history(folder: Path) -> Iterator[Row]:
    """The newest hour is simulated. A thinned day of its results stands for every earlier day."""
    simulation = Simulation("reference", duration=HOUR + 900)
    plan, start = make_plan(simulation.site), simulation.scenario.start
    engine, results = Engine(plan), list[Result]()
    for chunk in simulation.chunks(60, truth=False):
        for turn in engine.turns([delivery.batch for delivery in chunk.deliveries]):
            results += turn
    with broker_in(folder / "history") as (broker, stack):
        files = Folder(state := folder / "history" / "state")
        state.mkdir()
        _write(plan, state, _thinned_day(results, start - 2 * DAY))
        _write(plan, state, results)
        hour, day = (
            files.day(*place).stat().st_size for place in ((ALL, int(start)), (THINNED, int(start) - 2 * DAY))
        )
        _repeat_day(files, int(start) - 2 * DAY)
        _add_events(plan, state, start)
        size = files.size() + 47 * hour
        url = service_on(folder / "history", simulation.site, broker, stack).url
        yesterday = time.strftime("%Y-%m-%d", time.gmtime(start - DAY))
        views = {
            "the first screen": ["overview", "period", f"period?date={yesterday}&brief=1"],
            "the farm's year": [f"period?range=year&date={yesterday}"],
            "then a turbine's year": [f"period?asset={_TURBINE}&range=year&date={yesterday}"],
        }
        for view, paths in views.items():
            first, again = (_seconds_for(url, paths) for _ in range(2))
            text = f"{first:.2f} s at first, then {again:.2f} s"
            yield Row(f"A year of history: {view}", text, "under 1 s", first < 1)
    days = f"{24 * hour / 1e6:.0f} MB for a recent day, {day / 1e6:.1f} MB for a thinned one"
    yield Row("A year of history: disk", f"{size / 1e9:.1f} GB: {days}")


def _seconds_for(url: str, paths: Sequence[str]) -> float:
    began = time.monotonic()
    answers = [fetch(f"{url}/page/{path}", 120) for path in paths]
    seconds = time.monotonic() - began
    assert all(status == 200 for status, _ in answers) and json.loads(answers[-1][1])["sentences"], answers
    return seconds


def _write(plan: Plan, state: Path, results: list[Result]) -> None:
    with closing(HistoryWriter(state, plan.site.site, plan.site.history)) as writer:
        writer.counters = {n: [o.name for o in p.outputs if o.counter] for n, p in plan.plugins.items()}
        for first in range(0, len(results), 5000):
            part = results[first : first + 5000]
            writer.add(part, [result.to_json() for result in part])
        writer.write()
        writer.upkeep.run()


def _thinned_day(results: list[Result], start: float) -> list[Result]:
    """One result for each window length, drawn evenly from those of the same series."""
    by_series = defaultdict[object, list[Result]](list)
    for result in results:
        if "low_coverage" not in result.flags:
            by_series[result.asset, result.plugin, result.series].append(result)
    day = []
    for own in by_series.values():
        count = int(DAY // own[0].window)
        day += [
            replace(own[i * len(own) // count], time=start + (i + 1) * own[0].window) for i in range(count)
        ]
    return sorted(day, key=lambda result: result.time)


def _repeat_day(files: Folder, first: int) -> None:
    """Only the packs that the views read get their own times."""
    packs = rows_of(files.day(THINNED, first), PACKS)
    sums = rows_of(files.new, SUMS, "start >= ? AND start < ?", first, first + DAY)
    with closing(files.connect(files.new)) as new, new:
        for shift in (DAY, *range(-DAY, -(_DAYS - 1) * DAY, -DAY)):
            path = shutil.copy(files.day(THINNED, first), files.day(THINNED, first + shift))
            with closing(files.connect(Path(path))) as day, day:
                day.execute("DELETE FROM packs")
                for asset, plugin, start, blob in packs:
                    if asset == _TURBINE or plugin == "power_curve":
                        pack = Pack.decode(blob)
                        pack.time += shift
                        blob = pack.encode()
                    PACKS.put(day, [(asset, plugin, start + shift, blob)])
            SUMS.put(new, [(span, start + shift, *rest) for span, start, *rest in sums])
        oldest = float(first - (_DAYS - 2) * DAY)
        SERIES.put(new, [(*row[:3], oldest, row[4]) for row in SERIES.get(new)])


def _add_events(plan: Plan, state: Path, end: float) -> None:
    """A stop for each turbine on every third day."""
    turbines = [name for name, asset in plan.site.assets.items() if asset.kind == "turbine"]
    events = [
        Event(
            f"{name}{day}",
            plan.site.site,
            name,
            "stopped",
            end - day * DAY,
            end - day * DAY + 600,
            i,
            "It stood.",
        )
        for i, name in enumerate(turbines)
        for day in range(1 + i % 3, _DAYS, 3)
    ]
    with closing(Store(state)) as store:
        store.save_events(events)
        store.commit()
