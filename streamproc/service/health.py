"""The service's own metrics."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from streamproc.core.categories import OF_STOPS
from streamproc.core.events import OWN_KINDS
from streamproc.plan.discovery import event_kinds
from streamproc.service.status import Status
from streamproc.sinks.exposition import Family, FamilyCollector, labelled
from streamproc.site import Asset

# Name after `streamproc_`, labels beside `site`, and meaning. A name that ends in `_total` is a counter.
HEALTH_METRICS = {
    "ready": ((), "1 while samples are being taken and stored"),
    "mqtt_connects_total": ((), "Connections made to the broker"),
    "queue_depth": ((), "Messages received and not yet stored"),
    "outbox_depth": ((), "Results that the broker has not yet acknowledged"),
    "refused_results_total": ((), "Times that the broker refused a result, which is kept and tried again"),
    "store_size_bytes": ((), "Size of the store"),
    "results_total": ((), "Results given"),
    "history_size_bytes": ((), "Size of the history"),
    "history_failing": ((), "1 while history is being lost, as on a disk that is nearly full"),
    "notifications_waiting": ((), "Notifications that their receivers have not taken yet"),
    "history_lost_results_total": ((), "Results that the history could not keep"),
    "events_total": (("kind",), "Events that have opened"),
    "event_open": (("asset", "kind"), "How many events of this kind last now"),
    "event_start_timestamp_seconds": (("asset", "kind"), "When the open event began"),
    "event_energy_lost_joules": (("asset", "kind"), "What the open event has cost so far"),
    "messages_total": (("asset",), "Messages received"),
    "rejected_messages_total": (("asset", "reason"), "Messages that could not be used in full"),
    "rejected_values_total": (("asset", "channel", "reason"), "Values that were unreadable, or marked bad"),
    "sparkplug_losses_total": (("node",), "Times that messages of a Sparkplug node were lost"),
    "samples_total": (("asset",), "Samples decoded"),
    "late_samples_total": (("asset",), "Samples that came after their pane had closed"),
    "rejected_samples_total": (("asset", "reason"), "Samples dropped whole"),
    "screened_values_total": (("asset", "channel", "reason"), "Values dropped by screening"),
    "last_sample_timestamp_seconds": (("asset",), "Time of the asset's newest sample, by its own clock"),
    "data_age_seconds": (("asset",), "This server's time less that of the asset's newest sample"),
    "data_age_limit_seconds": (("asset",), "The age that its newest sample reaches even if all are punctual"),
    "asset_silent": (("asset",), "1 while the asset has sent nothing for its idle_timeout"),
    "asset_trailing": (("asset",), "1 while others go on without the asset, for its clock or its backlog"),
    "asset_clock_fault": (("asset", "reason"), "1 while the asset's clock is stuck, behind or ahead"),
    "asset_clock_offset_seconds": (("asset",), "The asset's clock less that of the site's other assets"),
    "asset_sample_interval_seconds": (("asset",), "Mean time between the asset's latest samples"),
    "asset_wrong_rate": (("asset",), "1 while it sends so unlike its rate that its results suffer"),
    "plugin_windows_total": (("plugin",), "Windows processed"),
    "plugin_seconds_total": (("plugin",), "Time spent in the plugin"),
    "plugin_errors_total": (("plugin",), "Exceptions that the plugin raised"),
    "plugin_set_aside": (("plugin",), "Instances not being run because they fail, overrun or hung"),
    "plugin_unjoined_windows_total": (("plugin",), "Windows too far from other assets' in time to be joined"),
}

Series = Mapping[Any, float]  # by a tuple of label values


def _age_limit(asset: Asset) -> float:
    """A record comes at the end of its period, and is then the newest for another."""
    if asset.period:
        return asset.period * (2 if asset.stamp == "start" else 1)
    return (asset.interval or 0.0) + min(asset.holds or [0.0])


class HealthMetrics(FamilyCollector):
    """Reads the counters at each scrape."""

    def __init__(self, service: Status) -> None:
        self._service = service

    def families(self) -> Iterator[Family]:
        site = "site", self._service.plan.site.site
        for name, series in self._read():
            keys, meaning = HEALTH_METRICS[name]
            kind = "counter" if name.endswith("_total") else "gauge"
            samples = [
                ("", labelled(*zip(keys, labels, strict=True), site), value)
                for labels, value in series.items()
            ]
            yield Family(f"streamproc_{name}", meaning, kind, samples)

    def _read(self) -> Iterable[tuple[str, Series]]:
        service, worker, now = self._service, self._service.worker, time.time()
        yield "ready", {(): service.problem is None}
        yield "mqtt_connects_total", {(): service.intake.connects if service.intake else 0}
        yield "queue_depth", {(): len(service.inbox)}
        yield "outbox_depth", {(): worker.store.unsent if worker.store else 0}
        yield "refused_results_total", {(): worker.outbox.refusals if worker.outbox else 0}
        yield "store_size_bytes", {(): worker.store_bytes}
        yield "results_total", {(): worker.results}
        yield from self._read_records()
        if not (pipeline := worker.pipeline):
            return
        assets, plugins = pipeline.engine.asset_counters().items(), pipeline.engine.plugin_counters().items()
        yield "messages_total", {(name,): pipeline.decoder.messages[name] for name, _ in assets}
        # A counter that is born at 1 shows no increase, so the commonest start at 0.
        usual = {("", "unknown_asset"): 0} | {(name, "malformed"): 0 for name, _ in assets}
        yield "rejected_messages_total", usual | pipeline.decoder.rejected
        yield "rejected_values_total", pipeline.decoder.rejected_values()
        yield (
            "sparkplug_losses_total",
            {(name,): node.losses for name, node in pipeline.decoder.nodes.items()},
        )
        yield "samples_total", {(name,): c.samples for name, c in assets}
        yield "late_samples_total", {(name,): c.late for name, c in assets}
        yield (
            "rejected_samples_total",
            {(name, why): n for name, c in assets for why, n in c.rejected.items()},
        )
        yield (
            "screened_values_total",
            {(name, *key): n for name, c in assets for key, n in c.screened.items()},
        )
        clocks: Series = {(name,): c.last_time for name, c in assets if c.last_time is not None}
        yield "last_sample_timestamp_seconds", clocks
        yield "data_age_seconds", {labels: now - clock for labels, clock in clocks.items()}
        yield "data_age_limit_seconds", {(n,): _age_limit(a) for n, a in service.plan.site.assets.items()}
        yield "asset_silent", {(name,): name in worker.silent for name, _ in assets}
        if watch := worker.watch:
            yield "asset_trailing", {(name,): name in watch.clocks.trailing for name, _ in assets}
            yield "asset_clock_fault", dict.fromkeys(watch.clocks.faults.items(), 1)
            yield "asset_clock_offset_seconds", {(name,): x for name, x in watch.clocks.offsets.items()}
            yield "asset_sample_interval_seconds", {(name,): x for name, x in watch.intervals.items()}
            yield "asset_wrong_rate", {(name,): name in watch.misfits for name, _ in assets}
        yield "plugin_windows_total", {(name,): c.windows for name, c in plugins}
        yield "plugin_seconds_total", {(name,): c.seconds for name, c in plugins}
        yield "plugin_errors_total", {(name,): c.errors for name, c in plugins}
        yield "plugin_set_aside", {(name,): c.set_aside for name, c in plugins}
        yield "plugin_unjoined_windows_total", {(name,): c.unjoined for name, c in plugins}

    def _read_records(self) -> Iterable[tuple[str, Series]]:
        records, plugins = self._service.worker.records, self._service.plan.plugins.values()
        yield "history_size_bytes", {(): records.history.upkeep.size}
        yield "history_failing", {(): records.history.problem is not None}
        yield "history_lost_results_total", {(): records.history.lost}
        yield "notifications_waiting", {(): self._service.notifier.waiting if self._service.notifier else 0}
        kinds = [
            *(k for k in OWN_KINDS if k not in OF_STOPS),
            *(k.name for p in plugins for k in event_kinds(p)),
        ]
        yield "events_total", {(kind,): records.opened[kind] for kind in kinds}
        events = sorted(records.open_events, key=lambda event: -event.start)
        yield "event_open", Counter((event.asset, event.kind) for event in events)
        yield "event_start_timestamp_seconds", {(event.asset, event.kind): event.start for event in events}
        costs = {(e.asset, e.kind): 3.6e6 * e.energy_lost for e in events if e.energy_lost is not None}
        yield "event_energy_lost_joules", costs
