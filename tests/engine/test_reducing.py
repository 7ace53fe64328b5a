"""`reduce_many` and a farm-wide `summarize_many` save calls, and change no result."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.engine import Engine
from streamproc.plugin import Output, Plugin, Reading
from tests.engine.test_blocks import NAMES, farm_of, seeds, side_by_side, steady, untidy
from tests.probes import Together, drive, final, plan_of


def sums(speed, first, hop, stop):
    return float(np.nansum(speed[first:stop])), float(np.nansum(speed[hop:stop]))


class Paired(Plugin):
    """The sums of its window and of its last hop, and the sum of the first asset's window."""

    name = "paired"
    kinds = ("turbine",)
    outputs = tuple(Output(name, "m/s", "A sum") for name in ("whole", "hop", "other"))

    def required(self):
        return ()

    def partners(self):
        return (next(iter(self.site.assets)),)

    def read(self, window):
        hop = np.searchsorted(window.time, window.end - self.settings.every)
        return sums(window["wind_speed"], 0, hop, len(window))

    def process(self, window):
        whole, hop = self.read(window)
        return Reading(whole=whole, hop=hop, other=sum(self.read(x)[0] for x in window.others.values()))


class Reducing(Paired):
    calls = []

    def reduce_many(self, windows):
        self.calls.append(len(windows))
        return [sums(windows["wind_speed"], *span) for span in windows.spans(self.settings.every)]

    def alike(self):
        return ()

    def read(self, window):
        return window.reduced


class Summing(Together):
    calls = []

    def summarize(self, pane):
        return np.array([np.nansum(pane["wind_speed"])])

    def summarize_many(self, panes):
        self.calls.append(len(panes))
        edges = panes.edges
        return np.array(
            [[np.nansum(panes["wind_speed"][edges[p] : edges[p + 1]])] for p in range(len(panes))]
        )

    def process(self, window):
        return Reading(sum=sum(window.assets[name].summaries.sum() for name in sorted(window.assets)))


@given(seeds, st.sampled_from([(60, 2), (60, 10), (70, 20), (30, 30)]))
@settings(max_examples=8)
def test_untidy_windows_are_reduced_alike_side_by_side_in_a_row_and_not_at_all(seed, shape):
    rng, assets = np.random.default_rng(seed), {name: {"kind": "turbine"} for name in NAMES}
    records, arrivals = zip(*(untidy(rng, name, 1, 250, ("wind_speed",)) for name in NAMES), strict=True)
    plugins = {"paired": {"window": shape[0], "every": shape[1]}, "rows": {"window": 5}}
    plain, in_a_row, shared = (
        Engine(plan_of(assets, plugins, [plugin], lateness=3)) for plugin in (Paired, Reducing, Reducing)
    )
    expected = final(drive(plain, *records))
    assert final(drive(in_a_row, *records)) == expected
    assert final(side_by_side(shared, records, arrivals)) == expected


@pytest.mark.parametrize("plugin", [Reducing, Summing])
def test_a_long_batch_costs_few_calls_for_each_asset(plugin):
    plugin.calls.clear()
    found = drive(farm_of(plugin), *steady()[0])
    assert plugin.calls.count(58) == len(NAMES)  # all but the first pane and the last
    assert final(found) == final(side_by_side(farm_of(plugin), *steady()))


def test_a_farm_wide_subclass_that_summarizes_in_its_own_way_is_not_passed_by():
    own = type("Own", (Summing,), {"summarize": lambda self, pane: np.ones(1)})
    assert side_by_side(farm_of(own), *steady(seconds=100))[7].values["sum"] == 9


def test_provisional_windows_are_reduced_too():
    plain, reducing = farm_of(Paired), farm_of(Reducing)
    for record in steady(seconds=95)[0]:
        assert plain.feed(record) == reducing.feed(record)
    for name in NAMES:
        assert plain.silence(name) == reducing.silence(name) != []


@pytest.mark.parametrize("reduce_many", [lambda self, windows: 1 / 0, lambda self, windows: []])
def test_a_fault_is_counted_and_the_windows_come_without(reduce_many):
    engine = farm_of(type("Faulty", (Paired,), {"reduce_many": reduce_many}))
    assert drive(engine, *steady()[0]) == drive(farm_of(Paired), *steady()[0])
    assert engine.plugin_counters()["paired"].errors > 0
