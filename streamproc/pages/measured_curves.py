"""The report's power curves, with annual energy and a ranking."""

from typing import Any

from streamproc.core.words import share_in_words
from streamproc.ledger import Ledger
from streamproc.ledger.curves import Measured, measured_curves
from streamproc.plugin import Chart, Trace

_NO_WARRANTY = (
    "The wind is that of each turbine's nacelle anemometer, which stands behind the rotor "
    "and is not calibrated. "
    "So this is no warranty test: an anemometer that reads 1 % high costs about 2 % here."
)


def curves_section(ledger: Ledger, since: float, until: float) -> dict[str, Any] | None:
    """The measured curves as plain data; None if no turbine has run long enough."""
    found, mean_wind = measured_curves(ledger, since, until)
    if not found:
        return None
    given = {one.is_given for one in found}
    against = {True: "its type's given curve", False: "all turbines of its type together"}
    sentences = [
        "Each turbine's unwaked running, in bins of 0.5 m/s and in standard air as in IEC 61400-12-1, "
        "against "
        f"{', or '.join(against[key] for key in sorted(given, reverse=True))}. Annual energy is that in a "
        f"Rayleigh wind with this time's mean of {mean_wind:.1f} m/s, without stops or wakes.",
        _NO_WARRANTY,
    ]
    if absent := sorted(set(ledger.fleet.names) - {one.asset for one in found}):
        sentences.append(f"Too little running for a curve: {', '.join(absent)}.")
    rows = [
        [
            f"{rank}. {one.asset}",
            f"{one.annual_energy / 1000:,.0f}",
            share_in_words(one.share),
            f"{one.hours:,.0f}",
        ]
        for rank, one in enumerate(found, 1)
    ]
    return {"sentences": sentences, "rows": rows, "charts": list(map(_chart, found))}


def _chart(one: Measured) -> Chart:
    speed = one.wind_speed.round(2).tolist()
    traces = [
        Trace("Its type", speed, one.type_power.round(1).tolist(), "dashed"),
        Trace("Power", speed, one.power.round(1).tolist(), "points"),
    ]
    return Chart(f"{one.asset}: {share_in_words(one.share)} of its type", "Wind speed (m/s)", "kW", traces)
