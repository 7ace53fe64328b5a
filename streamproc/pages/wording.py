"""Results in plain words."""

from collections.abc import Iterator, Mapping
from typing import Any

from streamproc.core.results import QUALITIES, Result
from streamproc.core.words import power_in_words
from streamproc.ledger.uplift import Uplift
from streamproc.plugin import ENGINE_FLAGS, BasePlugin, Output

STATE_NAMES = {
    "normal": "Running",
    "underperforming": "Underperforming",
    "curtailed": "Curtailed",
    "stopped": "Stopped",
    "starting": "Starting",
    "iced": "Iced",
    "idle": "Too little wind",
    "cut_out": "Too much wind",
    "stuck_anemometer": "Anemometer stuck",
}
_TITLES = {
    "wind_stats": "Wind",
    "power_curve": "Power",
    "wake": "Wakes",
    "dissipation": "Dissipation of turbulence",
    "length_scale": "Length scale from the shear",
    "mann_fit": "Mann model",
    "intermittency": "Intermittency",
    "lidar_transfer": "Lidar against the sonic",
    "vad_wind": "Wind from the scan",
    "inflow": "Wind ahead of the rotor",
    "preview": "Wind about to reach the rotor",
    "turbine_response": "Response to the wind",
}
# The values that are shown without a click, most telling first. Of another plugin, its first three are.
_WIND = {"wind_speed": "Wind", "wind_direction": "Direction", "ti": "Turbulence intensity"}
_LABELS = {
    "wind_stats": _WIND,
    "vad_wind": _WIND,
    "power_curve": {
        "power": "Power",
        "expected_power": "Expected",
        "performance": "Against its usual",
        "detectable_loss": "Smallest loss that the alarm can find",
    },
    "wake": {
        "free_wind_speed": "Free wind",
        "wind_direction": "Direction",
        "wake_loss": "Lost to wakes",
        "power_lost": "Lost to wakes",
    },
    "dissipation": {"epsilon": "Dissipation rate ε", "sigma_corrected": "Standard deviation"},
    "length_scale": {"l_mm": "Length scale"},
    "mann_fit": {"l_mm": "Mann length scale", "gamma": "Anisotropy Γ"},
    "intermittency": {"tau_11": "Intermittency exponent"},
    "inflow": {"wind_speed": "Wind", "yaw_misalignment": "Off the rotor's axis", "shear_exponent": "Shear"},
    "preview": {"rotor_wind_speed": "Coming wind", "lead_time": "Arrives in"},
    "turbine_response": {"response_time": "Response time", "noise_strength": "Noise in a second"},
    "lidar_transfer": {
        "probe_length": "Probe length",
        "probe_length_nominal": "Nominal",
        "clock_offset": "Clock offset",
    },
}
_PER_CENT = ("ti", "performance", "detectable_loss", "wake_loss")
_UNITS = {"1": "", "deg": "°", "m2/s3": "m²/s³", "m2/s2": "m²/s²", "m4/3/s2": "m⁴ᐟ³/s²", "kg/m3": "kg/m³"}


def title_of(plugin: str) -> str:
    """A heading for a plugin's results."""
    return _TITLES.get(plugin) or plugin.replace("_", " ").capitalize()


def unit_text(unit: str) -> str:
    """A declared unit as it is printed."""
    return _UNITS.get(unit, unit)


def remarks(result: Result, plugin: type[BasePlugin], least: int = 0) -> list[str]:
    """What its flags say. `least` is a place in `QUALITIES`, before which a flag is left out."""
    flags = plugin.flags + ENGINE_FLAGS
    return [
        flag.help for flag in flags if flag.name in result.flags and QUALITIES.index(flag.quality) >= least
    ]


def place_of(labels: Mapping[str, str]) -> str:
    """Like `80 m` or `beam 2, range 100 m`."""
    words = {"height": "{} m", "range": "range {} m"}
    return ", ".join(
        words[key].format(text) if key in words else f"{key} {text}" for key, text in labels.items()
    )


def facts(result: Result, plugin: type[BasePlugin]) -> Iterator[tuple[str, str]]:
    """A label and a value with its unit, for each of the result's main values."""
    outputs = {output.name: output for output in plugin.outputs if not output.array}
    labels = _LABELS.get(result.plugin) or {name: outputs[name].help for name in list(outputs)[:3]}
    for name, label in labels.items():
        if (value := result.values.get(name)) is not None and name in outputs:
            yield label, value if isinstance(value, str) else quantity(value, outputs[name])


def quantity(value: Any, output: Output) -> str:
    """A number with its unit."""
    if output.name in _PER_CENT or (output.name.startswith("ti_") and output.unit == "1"):
        return f"{100 * value:.{int(abs(value) < 0.1)}f} %"
    if output.unit == "kW":
        return power_in_words(value)
    if output.unit == "deg":
        return f"{value:.0f}°"
    digits = (
        f"{value:.1f}" if output.unit == "m/s" else f"{value:.0f}" if abs(value) >= 10 else f"{value:.2g}"
    )
    return f"{digits} {unit_text(output.unit)}".strip()


def uplift_in_words(asset: str, since: str, found: Uplift) -> str:
    """Two sentences."""
    middle, low, high = (f"{100 * x:+.1f} %" for x in found[:3])
    verdict = "That could be chance." if found.low <= 0 <= found.high else "That is more than chance."
    return (
        f"Since {since}, the energy of {asset} has changed by {middle} "
        f"against {len(found.neighbours)} of its "
        f"neighbours (90 % interval {low} to {high}, from {found.hours_after:,.0f} h of running). {verdict}"
    )


def turbine_in_words(usable: Mapping[str, Result]) -> list[str]:
    """What a turbine does, from its newest results by plugin."""
    power: Mapping[str, Any] = usable["power_curve"].values if "power_curve" in usable else {}
    wake: Mapping[str, Any] = usable["wake"].values if "wake" in usable else {}
    texts = []
    if power.get("power") is not None:
        state, speed = STATE_NAMES.get(power["state"], "Wind unknown"), power["wind_speed"]
        making = f", {power_in_words(power['power'])}" * (power["power"] >= 1 and power["state"] != "stopped")
        texts.append(state + making + ("" if speed is None else f" in {speed:.1f} m/s"))
    if abs(power.get("deviation_z") or 0.0) >= 2 and (power["expected_power"] or 0) > 0:
        deviation, side = abs(power["deviation"]), "below" if power["deviation"] < 0 else "above"
        share = 100 * deviation / power["expected_power"]
        texts.append(f"{power_in_words(deviation)} {side} its curve ({share:.0f} %)")
    if wake.get("waked") is not None:
        waked = f"In the wake of {wake['source']}" if wake["source"] else "Waked"
        texts.append(waked if wake["waked"] else "Not waked")
    return texts


def farm_in_words(usable: Mapping[str, Mapping[str, Result]], turbines: int) -> list[str]:
    """How the farm is, from the current usable results by asset and plugin."""
    found: list[Mapping[str, Any]] = [
        of["power_curve"].values for of in usable.values() if "power_curve" in of
    ]
    known = [values for values in found if values.get("power") is not None]
    if not known:
        return ["No turbine has current data, so what the farm makes is unknown."] * bool(turbines)
    made = sum(max(values["power"], 0.0) for values in known)
    expected = sum(
        max(x["power"], 0.0) if x["expected_power"] is None else x["expected_power"] for x in known
    )
    states, against = [values["state"] for values in known], ""
    unpriced = [x["state"] for x in known if x["expected_power"] is None]
    if len(unpriced) < len(known) and expected >= 1 and {"stopped", "curtailed", "iced"}.isdisjoint(unpriced):
        against = f", {100 * made / expected:.0f} % of the {power_in_words(expected)} expected in this wind"
    running = sum(values["power"] >= 1 and values["state"] != "stopped" for values in known)
    counts = [f"{running} of {turbines} turbines running"]
    counts += [
        f"{states.count(s)} {s}" for s in ("stopped", "curtailed", "iced", "underperforming") if s in states
    ]
    counts += [f"{turbines - len(known)} without data"] * (len(known) < turbines)
    who = "The farm makes" if len(known) == turbines else "The turbines with data make"
    return [f"{who} {power_in_words(made)}{against}.", f"{', '.join(counts)}."]
