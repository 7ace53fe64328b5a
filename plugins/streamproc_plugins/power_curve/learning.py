"""Learning a curve on line, and freezing it so that a slow loss is not learned away."""

import math
import struct
import zlib
from base64 import b64decode, b64encode
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC
from functools import cache, partial
from typing import Any, Self

import numpy as np

from streamproc.physics.turbine.power import power_moments
from streamproc.physics.turbine.power_fit import FACTORS, THETAS, fit_power_curve
from streamproc.plugin import Curve
from streamproc_plugins.power_curve.expectation import PowerModel
from streamproc_plugins.power_curve.records import BLOCK, NO_POWER, Record
from streamproc_plugins.power_curve.settings import PowerSettings
from streamproc_plugins.power_curve.training import to_curve, train

SEARCH = FACTORS[::2], THETAS[::5]  # a few days of records tell k and θ no more finely

_DRAFT = 72  # records after which the first draft is fitted; each later one has twice as many
_EXTENSION = 12  # records in winds beyond a frozen curve's, after which an extension is drafted
_RETRY = 24  # records after which a fit that failed is tried again
_PACKED = struct.Struct(f"<{len(Record._fields)}d")
_FITTER = ThreadPoolExecutor(1, "power_curve")


class _Fit:
    """A fit that runs beside the engine. Copies of the plugin share it, since they would get the same."""

    def __init__(self, work: Callable[[], Curve]) -> None:
        self.result = _FITTER.submit(work).result

    def __deepcopy__(self, memo: object) -> Self:
        return self


class Learner:
    """Gathers one record in ten minutes, and fits a few times in all.

    A fit runs on another thread, and is taken up some hops later: each turbine has a delay of its own,
    so that a farm's fits need not end together. The delay counts in the samples' time, so the results do
    not depend on the machine. Only a replay can get there first, and then it waits.
    """

    def __init__(self, settings: PowerSettings, name: str, k: float, rated: float | None) -> None:
        self._k, self._rated, self._usual_ti = k, rated, settings.usual_ti
        self._needed = round(settings.learning_period / max(settings.window, BLOCK))
        self._delay = (zlib.crc32(name.encode()) % BLOCK // settings.every + 1) * settings.every
        since = settings.learn_from
        self.next_start = since.replace(tzinfo=since.tzinfo or UTC).timestamp() if since else 0.0
        self._records: list[str] = []  # packed: days of them are kept, and saved twice a minute
        self._goal = min(_DRAFT, self._needed)
        self.due: float | None = None
        self._count = 0  # of the records that the fit which is due rests on
        self._fit: _Fit | None = None
        self.model: PowerModel | None = None
        self.settled: tuple[float, float] | None = None  # the winds in which the curve is frozen

    @property
    def frozen(self) -> bool:
        """Whether the learning period is over. Winds that it did not see are still learned."""
        return self.settled is not None

    def covers(self, record: Record) -> bool:
        """Whether the curve is frozen at this record's wind."""
        speed = record.wind_speed * record.to_standard_air
        return self.settled is not None and self.settled[0] <= speed <= self.settled[1]

    @property
    def progress(self) -> float:
        """The share of the learning period that has been seen."""
        return 1.0 if self.frozen else min(len(self._records) / max(self._needed, 1), 0.99)

    def add(self, record: Record, start: float, end: float) -> None:
        """Take a normal window, unless it overlaps an earlier one or the frozen curve covers it."""
        if start < self.next_start or record.power <= NO_POWER:
            return
        self.next_start = max(end, start + BLOCK)
        if self.covers(record):
            return
        self._records.append(_pack(record))
        if self.due is None and len(self._records) >= self._goal:
            self.due, self._count = end + self._delay, len(self._records)

    def drop_records(self) -> None:
        """Forget the records that no frozen curve holds yet, since later ones will not match them."""
        self._records, self.due, self._fit = [], None, None
        self._goal = _EXTENSION if self.frozen else min(_DRAFT, self._needed)

    def work(self, now: float) -> None:
        """Start a fit if one is wanted, and take it up when it is due."""
        _warm_up()
        if self.due is None:
            return
        count = self._count
        fit = self._fit = self._fit or _Fit(
            partial(self._extended if self.frozen else self._fitted, self._records[:count])
        )
        if now < self.due:
            return
        self.due = self._fit = None
        try:
            self.model = PowerModel(fit.result(), self._usual_ti)
        except ValueError:  # too little normal running, or a wind that has not changed yet
            self._records = self._records[-max(self._needed, _DRAFT) :]
            self._goal = len(self._records) + _RETRY
            return
        needed = self._needed // 2 if self.frozen else self._needed
        self._goal = min(2 * count, needed)
        if count >= needed:
            self._records, self._goal, self.settled = [], _EXTENSION, self.model.curve.measured

    def _fitted(self, records: list[str]) -> Curve:
        return train(_unpack(records), self._k, self._rated, self._usual_ti, *SEARCH).curve

    def _extended(self, records: list[str]) -> Curve:
        """The frozen curve stands in for the records that it came from, and outweighs the new ones."""
        assert self.model and self.settled
        old, k = self.model.curve, self.model.curve.turbulence_factor
        speed = np.linspace(self.settled[0], min(self.settled[1], old.wind_speed[-1]), 200).repeat(2)
        std = speed * old.measured_ti * np.tile([0.6, 1.4], 200)
        power, spread, _ = power_moments(old.wind_speed, old.power, speed, k * std)
        anchors = [Record(*row) for row in np.array([speed, std, power, spread]).T.tolist()]
        new = train(anchors + _unpack(records), k, self._rated, self._usual_ti, (k,), THETAS[20:41:5]).curve
        measured = min(old.measured[0], new.measured[0]), max(old.measured[1], new.measured[1])
        return to_curve(new.wind_speed, new.power, k, measured, old.measured_ti, self._rated)

    def save(self) -> dict[str, Any]:
        """Plain data, with None for infinity."""
        state: dict[str, Any] = {
            "next": self.next_start,
            "goal": self._goal,
            "due": self.due,
            "count": self._count,
            "settled": _to_plain(self.settled),
            "records": self._records.copy(),
        }
        if self.model:
            curve = self.model.curve
            state["curve"] = {
                "wind_speed": curve.wind_speed.tolist(),
                "power": curve.power.tolist(),
                "k": curve.turbulence_factor,
                "measured": _to_plain(curve.measured),
                "ti": curve.measured_ti,
            }
        return state

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take back what `save` gave."""
        self.next_start, self._goal, self.due = state["next"], state["goal"], state["due"]
        self._count = state["count"]
        self._records = [  # version 1 kept a list for each record, with None for NaN
            row if isinstance(row, str) else _pack(Record(*(math.nan if x is None else x for x in row)))
            for row in state["records"]
        ]
        self.settled = _from_plain(state["settled"]) if state["settled"] else None
        if learned := state.get("curve"):
            speed, power = np.array(learned["wind_speed"]), np.array(learned["power"])
            curve = to_curve(
                speed, power, learned["k"], _from_plain(learned["measured"]), learned["ti"], self._rated
            )
            self.model = PowerModel(curve, self._usual_ti)


def _pack(record: Record) -> str:
    return b64encode(_PACKED.pack(*record)).decode()


def _unpack(records: list[str]) -> list[Record]:
    return [Record._make(_PACKED.unpack(b64decode(text))) for text in records]


def _to_plain(winds: tuple[float, float] | None) -> list[float | None] | None:
    return [speed if speed < math.inf else None for speed in winds] if winds else None


def _from_plain(winds: list[Any]) -> tuple[float, float]:
    return winds[0], winds[1] or math.inf


@cache
def _warm_up() -> None:
    """Import and compile on the first window, which the service gives before it is ready, not days later."""
    speed = np.linspace(4, 9, 24)
    fit = fit_power_curve(speed, 0.1 * speed, speed**3, thetas=THETAS[:1])
    model = PowerModel(to_curve(fit.wind_speed, fit.power, fit.k, fit.measured, 0.1, None))
    model.expect(Record(7.0, 0.7, 343.0, 80.0))
