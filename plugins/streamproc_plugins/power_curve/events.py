"""The states of `power_curve` that become events, and their sentences."""

import math

from streamproc.physics.turbine.alarm.decision import CLEARS
from streamproc.plugin import EventKind, Result, Sign, Spell
from streamproc_plugins.power_curve import ledger, states

_NUMBER = int | float
_UNPRICED = "time_without_potential"
_SCATTER = 0.15  # of a hop's potential: a smaller shortfall after a stop is no part of the stop
_NOTABLE = 5  # per cent of power against the neighbours', which wanders by less
_CUPS_TURN = 3.0  # m/s, under which the anemometer of a stopped turbine must have been out


def _number(result: Result, name: str) -> float:
    value = result.values.get(name)
    return value if isinstance(value, _NUMBER) else 0.0


def _stopped(result: Result) -> Sign | None:
    """A window shows a stop for longer than it lasts, so the hop's own energy times it."""
    state, produced = result.values.get("state"), _number(result, "energy_produced")
    if state in (states.IDLE, states.CUT_OUT) or "after_calm" in result.flags:
        return None
    if state not in (states.STOPPED, states.STARTING):
        return Sign(0.0) if produced > 0 else None
    lost = _number(result, ledger.STOPPED)
    if not lost:  # as while there is no curve
        return Sign(0.0) if produced > 0 else Sign(1.0)
    share = lost / (lost + produced)
    return Sign(share if share > _SCATTER else 0.0)


def _curtailed(result: Result) -> Sign | None:
    if result.quality == "bad":
        return None
    costs = _number(result, ledger.CURTAILED) > 0 or result.values.get("expected_power") is None
    return Sign(float(costs and states.CURTAILED in result.flags))


def _underperforming(result: Result) -> Sign | None:
    alarm = result.values.get("alarm")
    onset = _number(result, "onset") if alarm else 0.0
    return (
        None
        if alarm is None
        else Sign(float(_number(result, "evidence") >= CLEARS), bool(alarm), onset or None)
    )


def _below_curve(result: Result) -> Sign | None:
    """Only free running tells, so that the sentence's means are of that."""
    return None if result.values.get("deviation") is None else Sign(float("below_curve" in result.flags))


def _say_stopped(spell: Spell) -> str:
    speed = spell.means.get("wind_speed", 0.0)
    wind = f" in {speed:.0f} m/s of wind" if speed >= _CUPS_TURN else ""
    return spell.sentence(f"{spell.asset} {'has ' * spell.is_open}stood for {spell.duration}{wind}")


def _was(spell: Spell) -> str:
    return f"{spell.asset} {'has been' if spell.is_open else 'was'}"


def _say_curtailed(spell: Spell) -> str:
    return spell.sentence(f"{_was(spell)} curtailed for {spell.duration}")


def _say_iced(spell: Spell) -> str:
    return spell.sentence(f"{_was(spell)} iced for {spell.duration}")


def _say_underperforming(spell: Spell) -> str:
    loss = round(100 * spell.means.get("loss", 1 - spell.means.get("performance", 1.0)))
    amount = f"{loss} % less" if loss > 0 else "less"
    return spell.sentence(
        f"{spell.asset} {'has ' * spell.is_open}made {amount} power than usual for {spell.duration}"
    )


def _say_drift(spell: Spell) -> str:
    verb = "has disagreed" if spell.is_open else "disagreed"
    loss = round(100 * (1 - spell.means.get("relative_performance", 1.0)))
    power = f"was {loss} % lower than usual" if loss >= _NOTABLE else "stayed as usual"
    return (
        f"{spell.asset}'s anemometer {verb} with its power for {spell.duration}. "
        f"Against its neighbours', its power {power}."
    )


def _say_below_curve(spell: Spell) -> str:
    short = round(-100 * spell.means.get("deviation", 0.0) / (spell.means.get("expected_power") or math.inf))
    amount = f", and {short} % less than its curve gives" if short > 0 else ""
    made = f"{spell.asset} {'has ' * spell.is_open}made less power than its like neighbours"
    return f"{made} for {spell.duration}{amount}."


EVENTS = (
    EventKind(
        states.STOPPED,
        "no power, in wind enough to run",
        lasts="3min",
        clears="5min",
        cost=ledger.STOPPED,
        unpriced=_UNPRICED,
        means=("wind_speed",),
        read=_stopped,
        say=_say_stopped,
    ),
    EventKind(
        states.CURTAILED,
        "power is held at a limit",
        lasts="5min",
        clears="15min",
        cost=ledger.CURTAILED,
        unpriced=_UNPRICED,
        read=_curtailed,
        say=_say_curtailed,
    ),
    EventKind(
        states.ICED,
        "the blades carry ice",
        lasts=0,
        clears="1h",
        cost=ledger.ICED,
        unpriced=_UNPRICED,
        say=_say_iced,
    ),
    EventKind(
        states.UNDERPERFORMING,
        "power is lower than usual",
        cost=ledger.UNDERPERFORMING,
        means=("performance", "loss"),
        read=_underperforming,
        say=_say_underperforming,
    ),
    EventKind(
        "anemometer_drift",
        "the anemometer has drifted",
        lasts=0,
        clears="6h",
        means=("relative_performance",),
        say=_say_drift,
    ),
    EventKind(
        "below_curve",
        "power is well under the curve and the like neighbours'",
        lasts=0,
        clears="6h",
        means=("deviation", "expected_power"),
        read=_below_curve,
        say=_say_below_curve,
    ),
)
