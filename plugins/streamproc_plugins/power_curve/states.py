"""What a turbine is doing, told from one record. A comparison with NaN is false, so a rule that lacks its
channel, or a curve, does not fire."""

import math
from typing import NamedTuple

from streamproc.physics.turbine.power import AT_RATED
from streamproc.plugin import kernel_part
from streamproc_plugins.power_curve.expectation import (
    CUT_IN,
    USUAL_CUT_IN,
    USUAL_CUT_OUT,
    Expectation,
    PowerModel,
)
from streamproc_plugins.power_curve.lines import Record
from streamproc_plugins.power_curve.reduction import NO_POWER

NORMAL, UNDERPERFORMING, IDLE, CUT_OUT = "normal", "underperforming", "idle", "cut_out"
STOPPED, STARTING, CURTAILED, STUCK = "stopped", "starting", "curtailed", "stuck_anemometer"
ICED = "iced"
NAMES = NORMAL, UNDERPERFORMING, IDLE, CUT_OUT, STOPPED, STARTING, CURTAILED, STUCK, ICED


class _States(NamedTuple):
    NORMAL: int
    UNDERPERFORMING: int
    IDLE: int
    CUT_OUT: int
    STOPPED: int
    STARTING: int
    CURTAILED: int
    STUCK: int
    ICED: int
    UNKNOWN: int


State = _States(*range(len(NAMES) + 1))
"""The states as kernels know them: by their place in `NAMES`. `UNKNOWN` is that without a wind speed."""

_START_MARGIN = 1.0  # m/s over cut-in, below which a turbine may still be waiting for wind
_NEAR_RATED = 0.85  # a lower flat top is a mode, as for noise, that power_limit often does not show
_LONG = 300.0  # s
FEATHERED, PITCHED = 50.0, 5.0  # degrees
_FINE = 1.0  # degrees of pitch up to which the blades spill no wind


def classify(
    record: Record, expected: Expectation, model: PowerModel | None, rated: float, length: float = 600.0
) -> str:
    """Any state but underperforming and iced, which take many records. `rated` may be NaN."""
    limits = model.table[CUT_IN : CUT_IN + 2].tolist() if model else (USUAL_CUT_IN, USUAL_CUT_OUT)
    return NAMES[state_of(record, expected, limits[0], limits[1], rated, length)]


@kernel_part
def state_of(
    record: Record, expected: Expectation, cut_in: float, cut_out: float, rated: float, length: float
) -> int:
    """`classify` as a `State`."""
    speed, power = record.wind_speed, record.power
    starts = cut_in + _START_MARGIN
    if record.stuck or _anemometer_fails(record, expected, rated):
        return State.STUCK
    standing = power <= NO_POWER or power <= 0.02 * expected.power or record.halted > 0.99
    if speed > cut_out or (standing and speed > cut_out - 2):
        return State.CUT_OUT
    if record.limit < AT_RATED * rated and speed > starts:
        return State.CURTAILED
    if standing or record.pitch > FEATHERED:
        return State.STOPPED if speed > starts else State.IDLE
    if record.halted or (record.off and record.off > _lulls(record, starts)):
        return State.STOPPED if record.ends_off else State.STARTING
    statistics = math.isnan(record.off)
    if statistics and _feathered_in_part(record, expected):
        return State.STARTING
    if _is_held_down(record, expected, rated) and (length >= _LONG or _is_level(record, rated)):
        return State.CURTAILED
    return State.STARTING if statistics and _stood_in_part(record, expected, rated) else State.NORMAL


@kernel_part
def falls_short(record: Record, mean_limit: float, rated: float) -> bool:
    """Whether a flat top is a loss after all: it lies near rated, and the turbine reports no limit."""
    unlimited = mean_limit >= AT_RATED * rated and not record.limit < AT_RATED * rated
    return unlimited and max(record.power, record.peak) >= _NEAR_RATED * rated


@kernel_part
def _is_level(record: Record, rated: float) -> bool:
    """For a minute or two a heavy rotor's power is smooth by itself, so only a level line counts there."""
    return not (
        record.power_std > min(0.01 * rated, 0.02 * record.power + 0.004 * rated) or record.pitch < _FINE
    )


@kernel_part
def _feathered_in_part(record: Record, expected: Expectation) -> bool:
    """A mean pitch that no curtailment needs, but that blades at 80° for the missing time would give."""
    share = min(record.power / expected.power, 1.0) if expected.power > 0 else math.nan
    running = 12 + 1.5 * max(record.wind_speed - 10, 0.0)
    return (
        share < 0.9
        and record.pitch > running + 0.3 * (1 - share) * 80
        and not record.power_std < 0.2 * record.power
    )


@kernel_part
def _stood_in_part(record: Record, expected: Expectation, rated: float) -> bool:
    """Statistics that are far short, with the spread that standing for part of the time would give."""
    if not expected.power - record.power > expected.per_std + 0.05 * rated:
        return False
    share = record.power / expected.power
    if_stood = math.sqrt(share * (expected.power_std**2 + expected.power**2) - record.power**2)
    return record.power_std > max(0.7 * if_stood, 1.5 * share * expected.power_std)


@kernel_part
def _anemometer_fails(record: Record, expected: Expectation, rated: float) -> bool:
    """It stands still while power moves, or reads far too little for the power, as when iced."""
    frozen = record.wind_speed_std < 0.02 and record.power_std > 0.02 * max(rated, record.power)
    return frozen or record.power > 3 * max(expected.power, 0.0) + 0.1 * rated


@kernel_part
def _lulls(record: Record, starts: float) -> float:
    """The most of a window that the wind's own lulls could leave without power."""
    return math.erfc((record.wind_speed - starts) / (math.sqrt(2) * record.wind_speed_std + 1e-9)) + 0.005


@kernel_part
def _is_held_down(record: Record, expected: Expectation, rated: float) -> bool:
    """Curtailment that no channel reports: power short of rated that does not follow the gusts."""
    power = record.power
    if not power < 0.95 * rated:
        return False
    if math.isnan(expected.power):
        # Below rated, power swings by about twice the turbulence intensity.
        return record.power_std * record.wind_speed < 0.35 * power * record.wind_speed_std
    if not power < expected.power - 0.02 * rated:
        return False
    if math.isnan(record.power_std):
        return record.pitch > PITCHED and power < 0.9 * expected.power
    share = power / expected.power  # a turbine that loses a share of its power loses that of its swings too
    if record.power_std < 0.4 * share * expected.power_std or (
        expected.power > 0.97 * rated and record.power_std < 0.02 * rated
    ):
        return True
    return record.at_peak > 0.12 and record.peak < min(
        0.97 * rated, expected.power + 1.5 * expected.power_std
    )
