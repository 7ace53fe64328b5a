"""The text of /metrics, against prometheus_client's own."""

import math

import numpy as np
from prometheus_client import generate_latest

from streamproc.service.http import scrape
from streamproc.sinks.exposition import Family, FamilyCollector, labelled

VALUES = [0, True, -0.0, 1e-7, 999_999.5, 1e6, -2.5e9, 1.7e9, 1e22, np.float64(0.1), math.nan, -math.inf]


class Awkward(FamilyCollector):
    def __init__(self):
        self.steps = []

    def families(self):
        labels = labelled(("site", "lost"), ("1st höhe", 'a "b"\\\né'), ("asset", ""), ("site", "s"))
        for name, kind, end in (
            ("a:é", "gauge", ""),
            ("b_total", "counter", ""),
            ("c", "histogram", "_count"),
        ):
            self.steps.append(name)
            yield Family(name, 'One "line"\nand \\ another', kind, [(end, labels, x) for x in VALUES])
        yield Family("empty", "None", "gauge", [])


def test_awkward_names_and_numbers_are_written_as_prometheus_client_writes_them():
    assert scrape([Awkward()], float) == generate_latest(Awkward())


def test_a_scrape_waits_for_a_lull_before_it_makes_each_metric():
    collector = Awkward()
    scrape([collector], lambda _: collector.steps.append("wait"))
    assert collector.steps[:6] == ["wait", "a:é", "wait", "b_total", "wait", "c"]
