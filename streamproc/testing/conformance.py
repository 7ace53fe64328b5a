"""What every plugin must do, whatever it computes."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from streamproc.core.results import Result
from streamproc.core.samples import Batch
from streamproc.engine import Engine
from streamproc.engine.state_json import from_plain
from streamproc.pages.assets import to_json
from streamproc.plan import Plan, Task, make_plan
from streamproc.plugin import BasePlugin, SettingError
from streamproc.sinks.tables import column_of
from streamproc.testing.driving import failing_on_faults, run

if TYPE_CHECKING:
    from streamproc_simulators import Simulation

_PIECE = 150  # seconds in a batch
_SCENARIO = {
    "duration": "70min",
    "wind": {"direction": 268, "shear_exponent": 0.2},
    "turbulence": {"intensity": 0.1},
    "turbine_types": {"a90": {}},
    "assets": {
        **{f"T{i}": {"kind": "turbine", "type": "a90", "x": 450 * i, "y": 0} for i in range(3)},
        "M1": {"kind": "mast", "heights": [40, 80, 110]},
        "S1": {"kind": "sonic", "rate": 10, "path_length": 0.12, "dropouts": 0.01},
        "L1": {
            "kind": "lidar",
            "mode": "stare",
            "range": 70,
            "probe": {"type": "cw", "length": 11},
            "wind_from": "S1",
            "reference": "S1",
        },
        "L2": {
            "kind": "lidar",
            "mode": "vad",
            "rate": 2,
            "rays": 10,
            "elevation": 60,
            "range": 90,
            "probe": {"type": "pulsed", "length": 30},
        },
    },
}
# For plugins that fit nothing above. It is apart, and shorter, since they may give a result each second.
_NACELLE_SCENARIO = {
    "wind": {"speed": 10, "shear_exponent": 0.2},
    "turbulence": {"intensity": 0.1},
    "turbine_types": {"a90": {}},
    "assets": {"L3": {"kind": "nacelle_lidar", "turbine": "T3", "type": "a90", "range": [50, 100, 150]}},
}


@cache
def _simulation(nacelle: bool) -> "Simulation":
    from streamproc_simulators import Simulation

    return Simulation(_NACELLE_SCENARIO, duration=_SCENARIO["duration"]) if nacelle else Simulation(_SCENARIO)


@cache
def _samples(nacelle: bool, pieces: int | None) -> list[Batch]:
    return list(islice(_simulation(nacelle).batches(_PIECE), pieces))


def _setting(
    plugin: type[BasePlugin], plugins: Mapping[str, Any], known: Sequence[type[BasePlugin]]
) -> tuple["Simulation", Plan, list[Batch]]:
    """The first site that the plugin fits, with its plan and samples."""
    refusals = []
    for nacelle in False, True:
        try:
            plan = make_plan(_simulation(nacelle).site | {"plugins": plugins}, known)
        except SettingError as error:
            refusals.append(error)
            continue
        if windows := [task.settings.window for task in plan.tasks if task.plugin is plugin]:
            pieces = math.ceil(3 * windows[0] / _PIECE) if nacelle else None
            return _simulation(nacelle), plan, _samples(nacelle, pieces)
    if refusals:
        raise AssertionError(f"a plugin must accept a valid site: {refusals[0]}") from refusals[0]
    raise AssertionError("a plugin must fit an asset of the test site")


def check_plugin(
    plugin: type[BasePlugin],
    settings: Mapping[str, Any] | None = None,
    others: Iterable[type[BasePlugin]] = (),
) -> None:
    """Run a plugin on a synthetic site with every kind of asset. AssertionError names a broken rule.

    `settings` are as in a site file. The plugin that it `follows` runs too; give that in `others` unless
    it is installed.
    """
    leader, known = getattr(plugin, "follows", None), [plugin, *others]
    plugins: dict[str, dict[str, Any]] = {plugin.name: dict(settings or {})} | (
        {leader: {}} if leader else {}
    )
    simulation, plan, batches = _setting(plugin, plugins, known)
    for name in (output.name for output in plugin.outputs):
        _require(column_of(name) == name, f'not call an output "{name}", which is a column of every result')
    _require(plugin.__doc__, f"describe itself: give the class {plugin.__name__} a docstring")
    for sort, declared in (("output", plugin.outputs), ("flag", plugin.flags)):
        for part in declared:
            _require(part.help, f'describe its outputs and flags: give the {sort} "{part.name}" a help')
    tasks = [task for task in plan.tasks if task.plugin is plugin]
    everything = run(plan, batches)
    results = [result for result in everything if result.plugin == plugin.name]
    _require(any(_has_values(result) for result in results), "give values on good data")
    _require(len(_by_identity(results)) == len(results), "label the readings of one window differently")
    for result in results:
        _require(result.quality == "good" or result.flags, "flag what is not good")
        _require(_has_values(result) or result.flags, "say with a flag why it gives no value")
        for name in (output.name for output in plugin.outputs if output.interval):
            low, value, high = (result.values.get(name + end) for end in ("_low", "", "_high"))
            bounds = [x for x in (low, value, high) if isinstance(x, float)]
            _require(bounds == sorted(bounds), f"keep {name} within its interval")
    _require(
        _same(everything, _fed(Engine(plan), _by_asset(batches))),
        "give the same results for the same samples",
    )
    _require(_same(everything, _with_restart(plan, batches)), "save and restore all that it remembers")
    _require(_same(everything, _with_silence(plan, batches)), "keep what it remembers in its own attributes")
    if (
        plugin.save is not BasePlugin.save
        and (window := tasks[0].settings.window) > 4 * tasks[0].settings.every
    ):
        plugins[plugin.name]["every"] = window
        _check_counts(tasks[0], plan, make_plan(simulation.site | {"plugins": plugins}, known), batches)
    for spoil in (
        np.zeros_like,
        lambda x: np.full_like(x, np.nan),
        lambda x: np.where(np.arange(len(x)) % 7, x, np.nan),
    ):
        spoilt = [
            Batch(b.asset, b.time, {name: spoil(x) for name, x in b.columns.items()})
            for b in batches[: len(batches) // 2]
        ]
        run(plan, spoilt)  # fails if the plugin raises on calm, empty or gappy data
    for task in tasks:
        for asset in task.subjects:
            if own := [result for result in results if result.asset == asset]:
                charts = [*plugin.charts(own), *plugin.charts(own[:1]), *task.build().live_charts(own[-1:])]
                traces = [trace for chart in json.loads(to_json(charts)) for trace in chart["traces"]]
                _require(all(len(trace["x"]) == len(trace["y"]) for trace in traces), "draw as many x as y")


def _check_counts(task: Task, overlapping: Plan, apart: Plan, batches: Sequence[Batch]) -> None:
    """A count of samples in what it saves must not grow when windows overlap."""
    counts = []
    for plan in (overlapping, apart):
        engine = Engine(plan)
        _fed(engine, batches[: len(batches) // 2])
        saved = engine.state().get(task.plugin.name, {}).get(task.owner, {})
        counts.append(dict(_whole_numbers(from_plain(saved.get("learned")))))
    windows = (batches[-1].time[-1] - batches[0].time[0]) / task.settings.every
    for key, count in counts[0].items():
        repeated = count > max(10 * windows, 3 * counts[1].get(key, np.inf)) and counts[1][key] > 0
        _require(not repeated, f"learn from each sample once, by way of window.new: {key} counts many twice")


def _whole_numbers(data: Any, key: str = "") -> Iterator[tuple[str, float]]:
    """Each whole number in saved data, and the sum of each array of them, by its keys."""
    if isinstance(data, dict):
        for name, part in data.items():
            yield from _whole_numbers(part, f"{key}.{name}".lstrip("."))
        return
    with suppress(TypeError, ValueError):
        numbers = np.asarray(data, float)
        if (numbers == numbers.round()).all():
            yield key, float(numbers.sum())


def _fed(engine: Engine, batches: Sequence[Batch]) -> list[Result]:
    with failing_on_faults():
        return [result for batch in batches for result in engine.feed(batch)] + engine.finish()


def _require(holds: object, rule: str) -> None:
    if not holds:
        raise AssertionError(f"a plugin must {rule}")


def _has_values(result: Result) -> bool:
    return any(value is not None for name, value in result.values.items() if name != "coverage")


def _by_identity(results: Sequence[Result]) -> dict[object, Result]:
    return {(result.series, result.time): result for result in results}


def _same(first: Sequence[Result], second: Sequence[Result]) -> bool:
    return _by_identity(first) == _by_identity(second)


def _by_asset(batches: Sequence[Batch]) -> list[Batch]:
    """The same samples in longer batches, with the assets in reverse order."""
    groups: dict[tuple[int, str], list[Batch]] = {}
    for batch in reversed(batches):
        groups.setdefault((int(batch.time[0] // (4 * _PIECE)), batch.asset), []).insert(0, batch)
    return [Batch.join(groups[key]) for key in sorted(groups, key=lambda key: key[0])]


def _with_restart(plan: Plan, batches: Sequence[Batch]) -> list[Result]:
    cut, first = 3 * len(batches) // 4, Engine(plan)
    results = [result for batch in batches[:cut] for result in first.feed(batch)]
    second = Engine(plan, json.loads(json.dumps(first.state())))
    for engine, rule in ((first, "save only plain data and numpy arrays"), (second, "restore what it saved")):
        _require(not any(counts.errors for counts in engine.plugin_counters().values()), rule)
    with second.rebuilding():
        for batch in batches[:cut]:
            second.feed(batch)
    return results + _fed(second, batches[cut:])


def _with_silence(plan: Plan, batches: Sequence[Batch]) -> list[Result]:
    engine, results = Engine(plan), []
    for number, batch in enumerate(batches):
        results += engine.feed(batch) + (engine.silence(batch.asset) if number % 11 == 0 else [])
    return results + engine.finish()
