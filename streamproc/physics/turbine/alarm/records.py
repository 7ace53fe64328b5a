"""The underperformance alarm on a turbine's and its neighbours' records, in one call."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamproc.core.jit import kernel
from streamproc.core.samples import Floats
from streamproc.physics.numerics.arrays import as_floats, as_number
from streamproc.physics.turbine.alarm import baseline, monitor
from streamproc.physics.turbine.alarm.decision import ANEMOMETER, CAUSES, Test

_USUAL_SENSITIVITY = 3.0  # power goes with the cube of the wind
_FOUND = "evidence", "cause", "onset", "loss", "drift", "drift_onset", "shift", "below_curve"
_COLUMNS = *_FOUND, *monitor.VALUES


class PowerChange(NamedTuple):
    """A step that was found. Times are indices of records."""

    cause: str
    """``turbine``, ``farm`` or ``anemometer``. Without neighbours every loss is put down to the turbine."""
    onset: int
    found: int
    end: int | None
    """The first record without it, or None if it lasts to the last."""
    size: float
    """The share of power lost. For an anemometer, the share that seems lost: negative if it reads low."""


@dataclass(frozen=True, eq=False)
class PowerAlarm:
    """What was known at each record, from that record and those before it.

    Attributes
    ----------
    changes
        Each loss and each change of the anemometer, in the order in which they were found.
    alarm, anemometer_drift, below_curve, evidence, performance, relative_performance, detectable_loss
        For each record, as the values and flags of the ``power_curve`` plugin.
    performance_low, performance_high
        The 90 % bounds of `performance`.
    """

    changes: tuple[PowerChange, ...]
    alarm: NDArray[np.bool_]
    anemometer_drift: NDArray[np.bool_]
    below_curve: NDArray[np.bool_]
    evidence: Floats
    performance: Floats
    performance_low: Floats
    performance_high: Floats
    relative_performance: Floats
    detectable_loss: Floats


def power_alarm(
    power: ArrayLike,
    expected_power: ArrayLike,
    rated_power: float,
    *,
    wind_direction: ArrayLike | None = None,
    period: float = 600.0,
    alarm_loss: float = 0.03,
    alarm_evidence: float = 10.0,
) -> PowerAlarm:
    """Find when a turbine lost power, how much, and whether it, its anemometer or the whole farm changed.

    The turbine is compared with its own past and with its neighbours'. A generalised likelihood ratio tests
    for a step of each cause, against the wander that the records have shown. The ``power_curve`` plugin runs
    the same code.

    Parameters
    ----------
    power
        Mean power in kW, with a row for each record. The first column is the turbine's, and any others are
        those of neighbours of its type. Set it to NaN where a turbine is stopped, curtailed or iced.
    expected_power
        What the type's curve gives in each turbine's own wind, in kW and in the same shape.
    rated_power
        In kW.
    wind_direction
        In degrees, in the same shape. With it, wakes add less to the wander.
    period
        Seconds in a record, at least 600.
    alarm_loss, alarm_evidence
        As the plugin's settings: the least share of power looked for, and the threshold.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> expected = np.repeat(rng.uniform(300, 1500, (2000, 1)), 4, axis=1)
    >>> power = expected * rng.normal(1, 0.03, expected.shape)
    >>> power[1500:, 0] *= 0.92
    >>> (change,) = power_alarm(power, expected, 2000).changes
    >>> change.cause, round(change.onset, -1), round(change.size, 2)
    ('turbine', 1500, 0.08)

    References
    ----------
    Siegmund and Venkatraman (1995), Annals of Statistics 23, 255–271.
    """
    rated = as_number("rated_power", rated_power, 1, 1e5, "kW")
    span = as_number("period", period, 600, 86400, "s") / 600
    least = as_number("alarm_loss", alarm_loss, 0.005, 0.5, "")
    test = Test(least, as_number("alarm_evidence", alarm_evidence, 0.1, 1000, ""))
    blocks = as_blocks(power, expected_power, wind_direction, rated)
    turbines = blocks.shape[1]
    return follow(monitor.Monitor([""] * (turbines - 1), [True] * turbines), blocks, test, span)


def follow(own: monitor.Monitor, blocks: Floats, test: Test, span: float = 1.0) -> PowerAlarm:
    """Give a monitor further records, each of `span` blocks. Times count from the first of them."""
    (count, turbines), first, start = blocks.shape[:2], 0, own.finding["time"].item()
    table = np.empty((count, len(_COLUMNS)))
    while first < count:
        first = _follow(own.finding, own.arrays, blocks, span, test, start, first, table)
        own.accept()
    found = dict(zip(_COLUMNS, table.T, strict=True))
    changes = _changes(found["cause"], found["onset"] / span, found["loss"], turbines == 1)
    changes += _changes(ANEMOMETER * found["drift"], found["drift_onset"] / span, -found["shift"], False)
    return PowerAlarm(
        tuple(sorted(changes, key=lambda change: change.found)),
        alarm=found["cause"] > 0,
        anemometer_drift=found["drift"] > 0,
        below_curve=found["below_curve"] > 0,
        **{name: found[name] for name in ("evidence", *monitor.VALUES[:4], "detectable_loss")},
    )


def as_blocks(power: ArrayLike, expected: ArrayLike, direction: ArrayLike | None, rated: float) -> Floats:
    """A block of `baseline` for each record."""
    made, usual = as_floats("power", power) / rated, as_floats("expected_power", expected) / rated
    turned = np.full(made.shape, np.nan) if direction is None else as_floats("wind_direction", direction)
    if made.ndim not in (1, 2) or not made.size or not made.shape == usual.shape == turned.shape:
        raise ValueError(
            "power, expected_power and any wind_direction need one shape, with a row for each record and a "
            f"column for each turbine. They have {made.shape}, {usual.shape} and {turned.shape}."
        )
    blocks = np.stack([made, usual, np.full(made.shape, _USUAL_SENSITIVITY), turned], axis=-1)
    blocks[~((blocks[..., baseline.POWER] > 0) & (blocks[..., baseline.EXPECTED] > baseline.LEAST))] = np.nan
    return np.ascontiguousarray(blocks.reshape(len(made), -1, baseline.COLUMNS))


@kernel
def _follow(
    findings: Any,
    own: monitor.Arrays,
    blocks: Floats,
    span: float,
    test: Test,
    start: float,
    first: int,
    table: Floats,
) -> int:
    """Fill the `table` from the record `first` on, until the baseline is due. Returns the next record."""
    now = findings[0]
    for w in range(first, len(blocks)):
        if blocks[w, 0, baseline.POWER] > 0:
            for i in range(blocks.shape[1]):
                for column in range(baseline.COLUMNS):
                    own.block[i, column] = blocks[w, i, column]
            monitor.add(now, own, span, test, start + (w + 1) * span * monitor.BLOCK)
        out = table[w]
        out[0], out[1], out[2], out[3] = (
            now.evidence,
            now.cause,
            (now.onset - start) / monitor.BLOCK,
            now.loss,
        )
        out[4], out[5], out[6], out[7] = (
            now.drift,
            (now.drift_onset - start) / monitor.BLOCK,
            now.shift,
            now.below_curve,
        )
        monitor.describe(now, own.means, test, out[len(_FOUND) :])
        if now.accepts:
            return w + 1
    return len(blocks)


def _changes(cause: Floats, onset: Floats, size: Floats, alone: bool) -> list[PowerChange]:
    """One for each run of records with a cause, as it was judged at the last of them."""
    edges = np.flatnonzero(np.diff(cause > 0, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [
        PowerChange(
            "turbine" if alone else CAUSES[int(cause[end - 1])],
            round(onset[end - 1]),
            found,
            end if end < len(cause) else None,
            float(size[end - 1]),
        )
        for found, end in edges
    ]
