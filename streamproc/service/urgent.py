"""The process for urgent plugins: from the broker through an engine of its own, and straight back.

It keeps nothing. The service's own engine works on the same samples for the page, the metrics and the
history, and this process starts from what that one has learned.
"""

import gc
import logging
import pickle
import sys
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from paho.mqtt.client import Client, MQTTMessage

from streamproc.connection import Endpoint
from streamproc.core.children import take_standard_output
from streamproc.core.messages import Message
from streamproc.core.results import Result
from streamproc.engine import Engine
from streamproc.plan import Plan, make_plan
from streamproc.service.precompile import warm
from streamproc.sinks.delivery import Delivery
from streamproc.sinks.mqtt import result_topic
from streamproc.site import Site
from streamproc.sources.payloads import Decoder

_TICK = 0.05  # seconds
_SILENT_AFTER = 2.5  # hops or sample intervals, whichever are longer
_MOST_AT_ONCE = 1000  # messages


class UrgentEngine:
    """Messages in, results out. While an asset is silent, each hop gives a result without values."""

    def __init__(self, plan: Plan, learned: dict[str, Any] | None = None) -> None:
        tasks = tuple(task for task in plan.tasks if task.is_urgent)
        assets = {task.owner: plan.site.assets[task.owner] for task in tasks}
        self.plan = Plan(plan.site.model_copy(update={"assets": assets}), tasks)
        self._decoder, self._engine = Decoder(self.plan.site), Engine(self.plan, learned)
        self.topics = [
            topic for wide, narrow in self._decoder.filters().items() for topic in narrow or [wide]
        ]
        self._heard: dict[str, float] = {}
        self._last: dict[tuple[str, str], list[Result]] = {}
        self._missed: dict[tuple[str, str], int] = {}

    def process(self, messages: list[Message], now: float) -> list[Result]:
        """The results that these messages close, and those for silent assets. `now` is in seconds."""
        batches = self._decoder.decode(messages) if messages else []
        results = [result for turn in self._engine.turns(batches) for result in turn]
        self._heard |= {batch.asset: now for batch in batches}
        for result in results:
            key = result.asset, result.plugin
            last = self._last.get(key)
            self._last[key] = [*last, result] if last and last[0].time == result.time else [result]
            self._missed[key] = 0
        return results + self._for_silent(now)

    def _for_silent(self, now: float) -> list[Result]:
        results = []
        for task in self.plan.tasks:
            asset = task.site.assets[task.owner]
            hop = task.settings.every
            key = (task.owner, task.plugin.name)
            silence = now - self._heard.get(task.owner, now)
            if not _SILENT_AFTER * max(hop, asset.interval or 0) < silence < task.site.idle_timeout_of(asset):
                continue
            if (missed := int(silence / hop)) > self._missed.get(key, missed):
                self._missed[key] = missed
                results += [_without_values(last, last.time + missed * hop) for last in self._last[key]]
        return results


def _without_values(last: Result, end: float) -> Result:
    values = dict.fromkeys(last.values) | {"coverage": 0.0}
    return replace(
        last, time=round(end, 6), quality="bad", flags=["incomplete", "low_coverage"], values=values
    )


class _Connection:
    """One connection for both ways, with no session: what was missed is of no use later."""

    def __init__(self, endpoint: Endpoint, client_id: str, external: bool, topics: list[str]) -> None:
        self._delivery, self._topics = Delivery(endpoint, client_id, checked=external), topics
        self._delivery.on_connect = self._subscribe
        self._messages: list[Message] = []
        self._unanswered: dict[int | None, str] = {}
        self._refusal = self._not_taken = ""

    @property
    def problem(self) -> str:
        waiting = "urgent plugins are not subscribed yet" if self._unanswered else ""
        return self._delivery.problem or waiting or self._refusal or self._not_taken

    def receive(self) -> list[Message]:
        """All that has come, or else what comes within a tick."""
        self._delivery.keep_alive(0.0 if self._messages else _TICK)
        count = 0
        while count < (count := len(self._messages)) < _MOST_AT_ONCE:
            self._delivery.keep_alive()
        messages, self._messages = self._messages, []
        return messages

    def send(self, results: list[Result]) -> None:
        fault = self._delivery.send_once([(result_topic(result), result.to_json()) for result in results])
        self._not_taken = f"{fault}. Check its access list" if fault else ""

    def _subscribe(self, client: Client) -> None:
        client.on_message, client.on_subscribe, self._refusal = self._take, self._answered, ""
        self._unanswered = {client.subscribe(topic, 0)[1]: topic for topic in self._topics}
        self._not_taken = ""

    def _answered(self, _: Client, __: Any, number: int, reasons: list[Any], ___: Any) -> None:
        if (topic := self._unanswered.pop(number, None)) and reasons[0].is_failure:
            self._refusal = (
                f"the broker refuses urgent plugins a subscription to {topic}. Check its access list"
            )

    def _take(self, _: Client, __: Any, message: MQTTMessage) -> None:
        if not message.retain:
            self._messages.append(Message(time.time(), message.topic, bytes(message.payload), False))


def _serve(site: Site, port: int, client_id: str, aside: Sequence[str], learned: dict[str, Any]) -> None:
    reports = take_standard_output()
    logging.disable()  # the service meets the same faults of samples and plugins, and logs them
    tasks = tuple(task for task in make_plan(site).tasks if task.plugin.name not in aside)
    engine = UrgentEngine(Plan(site, tasks), learned)
    warm(replace(engine.plan, site=site), journal=False)
    gc.freeze()
    endpoint = replace(Endpoint.of(site.mqtt), port=port)
    connection = _Connection(endpoint, client_id, site.mqtt.url is not None, engine.topics)
    busy_since = 0.0

    def report() -> None:
        while True:
            if not busy_since or time.monotonic() - busy_since < 1:  # so that a hanging plugin is noticed
                reports.write(f"{connection.problem}\n".encode())
                reports.flush()
            time.sleep(0.2)

    threading.Thread(target=report, daemon=True).start()
    while True:
        messages = connection.receive()
        busy_since = time.monotonic()
        results = engine.process(messages, busy_since)
        busy_since = 0.0
        if results:
            connection.send(results)


def main() -> None:
    """Take the orders from standard input, and serve until the service ends this process."""
    _serve(*pickle.load(sys.stdin.buffer))
