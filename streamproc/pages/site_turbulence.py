"""The site's turbulence, for the report and for an instrument's long views."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamproc.core.samples import Floats
from streamproc.pages.winds import Measured
from streamproc.physics.mast.site_turbulence import (
    CLASSES,
    FEWEST,
    JUDGED,
    SiteTurbulence,
    class_ti,
    generic_thrust,
    with_wakes,
)
from streamproc.plugin import Chart, Site, Trace, Turbine, load_curve

_BLADES = 10.0  # their Wöhler exponent
_YEAR = 52_560  # records
_SPEED = "Wind speed (m/s)"
_MOST_NAMED = 6  # turbines


def turbulence_section(measured: Measured | None, site: Site | None) -> dict[str, Any] | None:
    """Sentences and charts; None if no wind speed has records enough."""
    if measured is None or np.isnan(measured.turbulence.representative_ti).all():
        return None
    found, place = measured.turbulence, measured.asset + f" at {measured.height:g} m" * bool(measured.height)
    sentences, charts = list(_ambient(found, place, measured, site)), [_by_speed(found, place)]
    if found.sector_count.any():
        charts.append(_by_sector(found))
    names, found = _in_wakes(found, site) if site else ([], found)
    if any(found.effective_class):
        sentences.append(_effective(found, names))
        charts.append(_by_turbine(found, names))
    return {"sentences": sentences, "charts": charts}


def _ambient(found: SiteTurbulence, place: str, measured: Measured, site: Site | None) -> Iterator[str]:
    speeds, records = found.wind_speed[np.isfinite(found.representative_ti)], int(found.count.sum())
    judged = speeds[(speeds >= JUDGED[0]) & (speeds <= JUDGED[1])]
    if found.turbulence_class:
        worst = judged[
            (found.representative_ti[np.isin(found.wind_speed, judged)] / class_ti(1, judged)).argmax()
        ]
        span = f"From {judged[0]:g} to {judged[-1]:g} m/s" if len(judged) > 1 else f"At {judged[0]:g} m/s"
        verdict = (
            "exceeds every class"
            if found.turbulence_class == "S"
            else f"is within class {found.turbulence_class}"
        )
        yield (
            f"{span}, the representative turbulence of {place} {verdict} of IEC 61400-1: "
            f"at {worst:g} m/s it needs a reference intensity of {100 * found.reference_ti:.1f} %."
        )
    else:
        yield f"{place} has had too little wind above {JUDGED[0]:g} m/s to tell its turbulence class."
    yield (
        f"This rests on {records:,} records of 10 minutes with 3 m/s or more. The representative value is "
        "the mean plus 1.28 standard deviations, and holds any wake that reached the instrument."
        + " A site's class needs a whole year."
        * (records < _YEAR / 2)
    )
    if site and (asset := site.assets.get(measured.asset)) and asset.kind == "lidar":
        yield "A lidar's turbulence intensity differs from a cup's, for which the classes are meant."


def _in_wakes(found: SiteTurbulence, site: Site) -> tuple[list[str], SiteTurbulence]:
    """For the turbines that have a place and a type, if those are several."""
    types = {
        name: asset.type
        for name, asset in site.assets.items()
        if isinstance(asset, Turbine) and asset.type and name in site.positions
    }
    if len(types) < 2:
        return [], found
    thrusts = {kind: _thrust(site, kind, found.wind_speed) for kind in set(types.values())}
    places = [
        (*site.positions[name], site.turbine_types[kind].rotor_diameter) for name, kind in types.items()
    ]
    thrust = np.column_stack([thrusts[kind] for kind in types.values()])
    return list(types), with_wakes(found, np.array(places), thrust, _BLADES)


def _thrust(site: Site, kind: str, speed: Floats) -> Floats:
    curve = load_curve(site, kind) if site.turbine_types[kind].curve else None
    if curve is None or curve.thrust_coefficient is None:
        return generic_thrust(speed)
    return np.asarray(np.interp(speed, curve.wind_speed, curve.thrust_coefficient, 0, 0))


def _effective(found: SiteTurbulence, names: list[str]) -> str:
    parts = []
    for kind in "S", *reversed(CLASSES):
        if own := [name for name, its in zip(names, found.effective_class, strict=True) if its == kind]:
            who = ", ".join(own) if len(own) <= _MOST_NAMED else f"{len(own)} turbines"
            parts.append(f"{'above every class' if kind == 'S' else f'within class {kind}'} at {who}")
    return (
        f"With the wakes of neighbours within ten diameters, the effective turbulence for blades "
        f"(Frandsen 2007, m = {_BLADES:g}) is {'; '.join(parts)}."
    )


def _per_cent(shares: Floats) -> list[float | None]:
    return [None if x != x else round(100 * x, 2) for x in shares.tolist()]


def _by_speed(found: SiteTurbulence, place: str) -> Chart:
    known = np.flatnonzero(found.count >= FEWEST)
    rows = slice(max(known[0] - 1, 0), known[-1] + 2)
    speed, mean = found.wind_speed[rows], np.where(found.count >= FEWEST, found.ti, np.nan)
    x = speed.tolist()
    traces = [
        Trace("Representative", x, _per_cent(found.representative_ti[rows]), "points"),
        Trace("Mean", x, _per_cent(mean[rows]), "points"),
        *(
            Trace(f"Class {name}", x, _per_cent(class_ti(ti, speed)), "dashed")
            for name, ti in reversed(CLASSES.items())
        ),
    ]
    return Chart(f"Turbulence intensity by speed, {place}", _SPEED, "%", traces)


def _by_sector(found: SiteTurbulence) -> Chart:
    traces = []
    for name, low, high in ("3 to 6 m/s", 3, 6), ("7 to 11 m/s", 7, 11), ("12 m/s and more", 12, np.inf):
        rows = (found.wind_speed >= low) & (found.wind_speed <= high)
        counts = found.sector_count[rows].sum(axis=0)
        total = np.nansum(found.sector_count[rows] * found.sector_ti[rows], axis=0)
        if (enough := counts >= FEWEST).any():
            mean = _per_cent(total / np.where(enough, counts, np.nan))
            traces.append(Trace(name, found.sector.tolist(), mean, "points"))
    return Chart("Mean turbulence intensity by sector", "Wind direction (°)", "%", traces)


def _by_turbine(found: SiteTurbulence, names: list[str]) -> Chart:
    traces = [
        Trace("With wakes", names, _per_cent(np.array(found.effective_reference_ti)), "points"),
        Trace("Without", names, _per_cent(np.full(len(names), found.reference_ti))),
        *(
            Trace(f"Class {name}", names, [100 * ti] * len(names), "dashed")
            for name, ti in reversed(CLASSES.items())
        ),
    ]
    return Chart("Effective turbulence: the reference intensity needed", "", "%", traces, "category")
