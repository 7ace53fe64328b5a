"""Quantities as people say them."""

import re

_COST = re.compile(r": ([\d.e+]+ [kMG]Wh lost|the loss is unknown)\.")


def duration_in_words(seconds: float) -> str:
    """Like `40 s`, `26 min`, `3 h 10 min` or `12 days`."""
    minutes, hours = round(seconds / 60), round(seconds / 3600)
    if seconds < 90:
        return f"{seconds:.0f} s"
    if minutes < 60:
        return f"{minutes} min"
    if hours < 10:
        return f"{minutes // 60} h {minutes % 60} min".removesuffix(" 0 min")
    return f"{hours} h" if hours < 48 else f"{seconds / 86_400:.0f} days"


def energy_in_words(kilowatt_hours: float) -> str:
    """Like `412 kWh` or `18.3 MWh`."""
    return _scaled(kilowatt_hours, ("kWh", "MWh", "GWh"))


def cost_in_words(kilowatt_hours: float | None) -> str:
    """How the sentence of an event ends: like `: 412 kWh lost.`, or for None that it is unknown."""
    return (
        ": the loss is unknown." if kilowatt_hours is None else f": {energy_in_words(kilowatt_hours)} lost."
    )


def with_cost(message: str, kilowatt_hours: float | None) -> str:
    """An event's message with another cost."""
    return _COST.sub(cost_in_words(kilowatt_hours), message, count=1)


def power_in_words(kilowatts: float) -> str:
    """Like `85 kW` or `4.21 MW`."""
    return _scaled(kilowatts, ("kW", "MW", "GW"))


def share_in_words(share: float) -> str:
    """Like `3.1 %` or `100 %`."""
    return f"{100 * share:.1f} %".replace("100.0", "100").replace("-0.0", "0.0")


def _scaled(value: float, units: tuple[str, str, str]) -> str:
    step = int(abs(value) >= 999.5) + int(abs(value) >= 999_500)
    return f"{value / 1000**step:.3g} {units[step]}" if step else f"{round(value)} {units[0]}"
