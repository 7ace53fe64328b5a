"""Results as Prometheus metrics."""

import re
from collections.abc import Iterator
from itertools import accumulate

from streamproc.core.results import QUALITIES, Result
from streamproc.plugin import Output
from streamproc.sinks.exposition import Family, FamilyCollector, Labels, Sample, labelled
from streamproc.sinks.latest import Latest, Totals

# A declared unit: the base unit that ends the metric's name, and the factor to it.
_BASE_UNITS = {
    "": ("", 1.0),
    "1": ("ratio", 1.0),
    "%": ("ratio", 0.01),
    "m": ("meters", 1.0),
    "s": ("seconds", 1.0),
    "1/s": ("per_second", 1.0),
    "1/m": ("per_meter", 1.0),
    "m/s": ("meters_per_second", 1.0),
    "m2/s2": ("square_meters_per_square_second", 1.0),
    "m2/s3": ("square_meters_per_cubic_second", 1.0),
    "m4/3/s2": ("meters_four_thirds_per_square_second", 1.0),
    "deg": ("degrees", 1.0),
    "degC": ("celsius", 1.0),
    "kW": ("watts", 1e3),
    "kWh": ("joules", 3.6e6),
    "hPa": ("pascals", 100.0),
    "kg/m3": ("grams_per_cubic_meter", 1e3),
    "dB": ("decibels", 1.0),
}


def metric_name(plugin: str, output: Output) -> tuple[str, float] | None:
    """The metric of an output and the factor to its base unit; None for text and plain arrays."""
    if output.text or (output.array and not output.buckets):
        return None
    spelled = re.sub(r"[^a-z0-9]+", "_", output.unit.lower().replace("/", "_per_")).strip("_")
    unit, factor = _BASE_UNITS.get(output.unit, (spelled, 1.0))
    name = f"streamproc_{plugin}_{output.name}"
    name = name if name.endswith(unit) else f"{name}_{unit}"
    return (f"{name.removesuffix('_ratio')}_total" if output.counter else name), factor


class ResultMetrics(FamilyCollector):
    """A series for each current value. Null, bad and expired values have none."""

    def __init__(self, latest: Latest) -> None:
        self._latest = latest

    def families(self) -> Iterator[Family]:
        quality = Family(
            "streamproc_result_quality", "The newest result: 0 good, 1 suspect, 2 bad", "gauge", []
        )
        ends = Family("streamproc_result_timestamp_seconds", "End of the newest result's window", "gauge", [])
        flags = Family("streamproc_result_flag", "1 for each flag of the newest result", "gauge", [])
        by_plugin: dict[str, list[tuple[Result, Labels]]] = {}
        for result in self._latest.current():
            labels = labelled(*result.labels.items(), ("site", result.site), ("asset", result.asset))
            by_plugin.setdefault(result.plugin, []).append((result, labels))
            about = labelled(*labels.items, ("plugin", result.plugin))
            quality.samples.append(("", about, QUALITIES.index(result.quality)))
            ends.samples.append(("", about, result.time))
            for flag in result.flags:
                flags.samples.append(("", labelled(*about.items, ("flag", flag)), 1))
        yield from (quality, ends, flags)
        plan, totals = self._latest.plan, self._latest.totals()
        for source, plugin in plan.plugins.items():
            for output in plugin.all_outputs():
                if not (metric := metric_name(source, output)):
                    continue
                name, factor = metric
                if output.counter:
                    kind, samples = "counter", _sums(source, output, factor, plan.site.site, totals)
                else:
                    kind = "histogram" if output.buckets else "gauge"
                    samples = _values(output, factor, by_plugin.get(source, []))
                if samples:
                    yield Family(name, output.help, kind, samples)


def _sums(plugin: str, output: Output, factor: float, site: str, totals: Totals) -> list[Sample]:
    return [
        ("", labelled(*labels, ("site", site), ("asset", asset)), sums[output.name] * factor)
        for (asset, source, labels), sums in totals.items()
        if source == plugin and output.name in sums
    ]


def _values(output: Output, factor: float, results: list[tuple[Result, Labels]]) -> list[Sample]:
    samples, name = list[Sample](), output.name
    edges = [*(repr(float(edge * factor)) for edge in output.buckets), "+Inf"]
    for result, labels in results:
        value = result.values.get(name)
        if isinstance(value, (float, int)):
            if result.quality != "bad" or name == "coverage":
                samples.append(("", labels, value * factor))
        elif isinstance(value, list):
            for edge, count in zip(edges, accumulate(x or 0 for x in value), strict=False):
                samples.append(("_bucket", labelled(*labels.items, ("le", edge)), count))
            samples.append(("_count", labels, sum(x or 0 for x in value)))
    return samples
