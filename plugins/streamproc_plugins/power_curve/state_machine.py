"""A turbine's state in one window, given those before it. `now` is a record of `memory.NOW`.

Ice goes by the rule of IEA Wind Task 19: low power for half an hour in freezing air. But ice seldom
spares the neighbours, and comes and goes within days, so low power that does otherwise is left to the alarm.
"""

import math
from typing import Any

from streamproc.physics.turbine.power import AT_RATED
from streamproc.plugin import kernel_part
from streamproc_plugins.power_curve.lines import Record
from streamproc_plugins.power_curve.reduction import NO_POWER
from streamproc_plugins.power_curve.states import FEATHERED, PITCHED, State

RAMP = 120.0
"""Seconds that a turbine may take to full power after a stop."""
METER_ERROR = 0.005
"""Of rated: the scatter that is left where the curve is level."""
FREEZING = 1.5
"""°C up to which ice can form. A nacelle's thermometer reads warm."""
THAWED = 5.0

_PERSISTS = 1800.0  # s
_TENTH_PERCENTILE = 1.28  # standard deviations
_LEAST_LOSS = 0.15  # a healthy turbine is under its tenth percentile for half an hour many times a winter
_NOT_ICE = 12 * 3600.0  # s of low power that the neighbours do not share, which rule ice out
_ALONE = 0.1  # what low power counts for in that, with no neighbour running
_RECOVERS = 0.25  # what usual power takes off it


@kernel_part
def is_stopped(record: Record) -> bool:
    """Whether the turbine made no power worth the name, for whatever reason."""
    return record.power <= NO_POWER or record.pitch > FEATHERED or record.halted > 0.99


@kernel_part
def after_stop(
    now: Any, state: int, record: Record, expected: float, rated: float, start: float, end: float
) -> int:
    """A shortfall just after a stop is a start, unless the turbine reports a limit."""
    if state in (State.STOPPED, State.IDLE, State.CUT_OUT):
        now.stood = end
        now.stopped = end if state == State.STOPPED else now.stopped
    elif start < now.stood + RAMP and now.stood < end:
        if state == State.CURTAILED and not record.limit < AT_RATED * rated:
            return State.STARTING
        short = not expected - record.power < METER_ERROR * rated
        if state == State.NORMAL and short and (start < now.stopped + RAMP or record.pitch > PITCHED):
            return State.STARTING
    return state


@kernel_part
def follows_calm(now: Any, start: float) -> bool:
    """Whether the turbine last stood for want of wind, until about this time."""
    return bool(now.stopped < now.stood and start < now.stood + RAMP)


@kernel_part
def suggests_ice(power: float, usual: float, scatter: float) -> bool:
    """Whether power is far enough under the `usual`, with this standard deviation."""
    return usual - power > max(_TENTH_PERCENTILE * scatter, _LEAST_LOSS * usual)


@kernel_part
def may_be_ice(now: Any, low: bool, temperature: float, spared: float, seconds: float) -> bool:
    """Whether power is `low` in a way that ice could explain, after these `seconds` of free running.

    `spared` is the share of the running neighbours whose power is not low, or NaN if none runs.
    """
    if not low:
        rate = -_RECOVERS
    elif not temperature < THAWED or spared > 0.5:
        rate = 1.0
    else:
        rate = _ALONE if math.isnan(spared) else -_RECOVERS
    now.not_ice = min(max(now.not_ice + rate * seconds, 0.0), 2 * _NOT_ICE)
    return bool(low and temperature < THAWED and now.not_ice < _NOT_ICE)


@kernel_part
def looks_iced(power: float, usual: float) -> bool:
    """`suggests_ice` for a neighbour, whose scatter is not at hand."""
    return suggests_ice(power, usual, _LEAST_LOSS * usual)


@kernel_part
def follow_ice(now: Any, low: bool, temperature: float, seconds: float) -> None:
    """Take the next `seconds` of free running in enough wind, if there are any."""
    if not temperature < THAWED:
        now.iced, now.against_ice = False, 0.0
    elif seconds:
        differs = not low if now.iced else low and temperature <= FREEZING
        now.against_ice = now.against_ice + seconds if differs else 0.0
        if now.against_ice >= _PERSISTS:
            now.iced, now.against_ice = not now.iced, 0.0
