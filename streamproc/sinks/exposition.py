"""Prometheus's text format, as `prometheus_client` writes it, but with each set of labels written once.

The library's own writer takes six times as long, about 25 ms for a large site, and holds the GIL meanwhile.
That would add to the delay of live results and to the service's share of a core.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from prometheus_client.core import Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

_NOT_IN_LABEL = re.compile(r"^[0-9]|[^a-zA-Z0-9_]")
_NOT_IN_METRIC = re.compile(r"[^a-zA-Z0-9_:]")
_PLAIN_BELOW = 1e6  # larger numbers are written with an exponent


class Labels(NamedTuple):
    """A series' labels, and the same as they stand after a metric's name."""

    items: tuple[tuple[str, str], ...]
    text: str


@lru_cache(maxsize=16_384)
def labelled(*items: tuple[str, str]) -> Labels:
    """From at least one name and value. Of two with one name, the later holds."""
    named = dict(items)
    pairs = [(_NOT_IN_LABEL.sub("_", k), _escaped(named[k]).replace('"', r"\"")) for k in sorted(named)]
    return Labels(items, "{" + ",".join([f'{key}="{value}"' for key, value in pairs]) + "}")


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace("\n", r"\n")


Sample = tuple[str, Labels, float]
"""What follows the family's name, such as `_bucket`; the labels; and the value."""


class Family(NamedTuple):
    """One metric and its samples. A counter's name ends in `_total`."""

    name: str
    help: str
    kind: str
    samples: list[Sample]

    def text(self) -> bytes:
        """The family's lines in Prometheus's text format."""
        name = _NOT_IN_METRIC.sub("_", self.name)
        lines = [
            f"{name}{end}{labels.text} {float(x) if abs(x) < _PLAIN_BELOW else _in_go_style(x)}\n"
            for end, labels, x in self.samples
        ]
        return f"# HELP {name} {_escaped(self.help)}\n# TYPE {name} {self.kind}\n{''.join(lines)}".encode()


_in_go_style = lru_cache(maxsize=64)(floatToGoString)  # most are the ends of the same few windows


class FamilyCollector(Collector):
    """Families, which `prometheus_client` can collect too."""

    def families(self) -> Iterator[Family]:
        """Each is made when it is asked for."""
        raise NotImplementedError

    def collect(self) -> Iterator[Metric]:
        for name, meaning, kind, samples in self.families():
            metric = Metric(name.removesuffix("_total") if kind == "counter" else name, meaning, kind)
            for end, labels, value in samples:
                metric.add_sample(name + end, dict(labels.items), value)
            yield metric
