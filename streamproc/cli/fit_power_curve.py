"""The command `fit-power-curve`."""

import math
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamproc.cli.console import Files, SiteFile, Start, progress_bar, refuse_overwrite, say
from streamproc.cli.replay import open_inputs
from streamproc.core.errors import InputError, suggest

if TYPE_CHECKING:
    from streamproc.plan import Plan
    from streamproc.replay.inputs import Inputs
    from streamproc.site.curves import Curve
    from streamproc.site.model import TurbineType
    from streamproc_plugins.power_curve.records import Record
    from streamproc_plugins.power_curve.training import Training

_PLOTS = (".html", ".png", ".svg", ".pdf")


def fit_power_curve(
    site: SiteFile,
    files: Files,
    out: Annotated[Path, typer.Option(metavar="CURVE.json", help="The curve to write; a type can name it.")],
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .html, .png, .svg or .pdf plot.")
    ] = None,
    asset: Annotated[
        list[str] | None, typer.Option(help="Fit only this turbine. May be given several times.")
    ] = None,
    type_name: Annotated[str | None, typer.Option("--type", help="Fit only turbines of this type.")] = None,
    rated_power: Annotated[
        float | None,
        typer.Option(metavar="KW", help="Level off here. By default, at the type's rated_power."),
    ] = None,
    start: Start = None,
) -> None:
    """Fit the zero-turbulence power curve and k of one turbine, or of all of a type together."""
    from streamproc.site.curves import USUAL_TURBULENCE_FACTOR, write_fitted
    from streamproc_plugins.power_curve import charts
    from streamproc_plugins.power_curve.training import USED, train

    if out.suffix.lower() != ".json":
        raise InputError(f"{out}: a fitted curve is JSON. End the name in .json.")
    if plot and plot.suffix.lower() not in _PLOTS:
        raise InputError(f"{plot}: no such kind of plot. End the name in one of {', '.join(_PLOTS)}.")
    if rated_power is not None and not 0 < rated_power < math.inf:
        raise InputError("--rated-power: give a power above 0, in kW.")
    for path in (out, plot):
        refuse_overwrite(path, [site])
    plan = _plan(site, asset or [], type_name)
    records, incomplete = _read(plan, open_inputs(plan.site, files, start, out))
    type_name = _one_type(plan, list(records))
    make = plan.site.turbine_types.get(type_name or "")
    everything = [record for own in records.values() for record in own]
    k = (make.turbulence_factor if make else None) or USUAL_TURBULENCE_FACTOR
    rated_power = rated_power or (make.rated_power if make else None)
    try:
        training = train(everything, k, rated_power, getattr(plan.tasks[0].settings, "usual_ti", None))
    except ValueError as error:
        raise InputError(
            f"No curve can be fitted: {error} Give more data, or check the columns and rate or period."
        ) from None
    left_out = +Counter([fate for fate in training.fates if fate != USED] + ["incomplete"] * incomplete)
    notes = {"theta": training.fit.theta, "turbines": list(records), "records": training.fates.count(USED)}
    write_fitted(out, training.curve, _earlier_curve(make, type_name), notes | {"left_out": dict(left_out)})
    _summarize(training, left_out, make, rated_power)
    if plot:
        from streamproc.cli.figures import write_figure

        names = ", ".join(records) if len(records) < 4 else f"{len(records)} turbines"
        write_figure(charts.fitted(training, f"Power curve of {names}, k = {training.fit.k:.2f}"), plot)
    say(f"Wrote {out}{f' and {plot}' if plot else ''}.")


def _plan(path: Path, assets: list[str], type_name: str | None) -> "Plan":
    """The site with one plugin, whose records do not overlap. The type's curve need not exist yet."""
    from streamproc.plan import make_plan
    from streamproc.site import Site, Turbine
    from streamproc.site.document import Document
    from streamproc_plugins.power_curve.fitting import PowerRecords

    document = Document(path)
    site = document.validate(Site)
    types = {name: one.type for name, one in site.assets.items() if isinstance(one, Turbine)}
    for name in assets:
        if name not in types:
            raise InputError(f'--asset: no turbine "{name}". {suggest(name, types)}')
    if type_name and type_name not in site.turbine_types:
        raise InputError(f'--type: no turbine type "{type_name}". {suggest(type_name, site.turbine_types)}')
    chosen = [name for name in assets or types if type_name in (None, types[name])]
    if not chosen:
        raise InputError(f"{path}: has no such turbine. Add an asset of kind turbine, or check --type.")
    settings = (site.plugins or {}).get(PowerRecords.name) or {}
    plugins = {PowerRecords.name: settings | {"window": 600, "every": 600, "assets": chosen}}
    with document.locating():
        return make_plan(site.model_copy(update={"plugins": plugins}), [PowerRecords], path.parent)


def _read(plan: "Plan", inputs: "Inputs") -> tuple[dict[str, list["Record"]], int]:
    """Each turbine's records, and the number of windows with too few samples."""
    from streamproc import replay
    from streamproc.engine import Engine
    from streamproc_plugins.power_curve.records import Record

    engine, incomplete = Engine(plan), 0
    found: dict[str, dict[float, Record]] = {}
    with progress_bar("Reading") as progress:
        for results in replay.replay(engine, inputs.steps(), progress):
            for result in results:
                if result.values["power"] is None:
                    incomplete += 1
                    continue
                values = (result.values[name] for name in Record._fields)
                record = Record(*(value if isinstance(value, float | int) else math.nan for value in values))
                found.setdefault(result.asset, {})[result.time] = record
    tally = replay.Tally()
    tally.count(engine)
    for line in (*inputs.notes(), *(f"{text}: {count}" for text, count in tally.losses.items())):
        say(line)
    return {name: list(found[name].values()) for name in sorted(found)}, incomplete


def _one_type(plan: "Plan", turbines: list[str]) -> str | None:
    names = {getattr(plan.site.assets[name], "type", None) for name in turbines}
    if len(names) > 1:
        listed = ", ".join(sorted(name or "none" for name in names))
        raise InputError(
            f"The files hold turbines of several types: {listed}. Choose with --type or --asset."
        )
    return next(iter(names), None)


def _earlier_curve(make: "TurbineType | None", name: str | None) -> "Curve | None":
    from streamproc.site.curves import read_curve

    if not (make and make.curve and make.curve.exists()):
        return None
    try:
        return read_curve(make.curve, make, name)
    except InputError as error:
        say(f"The type's thrust curve is not carried over: {error}")
        return None


def _summarize(
    training: "Training", left_out: Counter[str], make: "TurbineType | None", rated: float | None
) -> None:
    import numpy as np

    from streamproc.physics.turbine.power_fit import FACTORS

    fit, curve = training.fit, training.curve
    speed, std, power, _ = training.table[:, fit.weights > 0]
    error = np.sqrt(np.mean((power - curve.expected(speed, std)) ** 2))
    say(
        f"Used {len(speed)} of {len(speed) + left_out.total()} records, "
        f"from {speed.min():.1f} to {speed.max():.1f} m/s."
    )
    for reason, count in left_out.most_common():
        say(f"  Left out, {reason.replace('_', ' ')}: {count}")
    say(
        f"k = {fit.k:.2f}, theta = {fit.theta:.1e}, highest power {fit.power.max():.0f} kW, "
        f"RMS error {error:.1f} kW."
    )
    given = make.turbulence_factor if make else None
    if not fit.k_fitted:
        say("k was not fitted, since that takes wind_speed_std and power_std. Set it with turbulence_factor.")
    elif fit.k in (FACTORS[0], FACTORS[-1]):
        say("k lies at the end of the range searched. Check the standard deviations of wind and power.")
    elif given and abs(given - fit.k) > 0.02:
        say(f"The type's turbulence_factor, {given:g}, overrides this k. Remove it when you use the curve.")
    if fit.measured[1] < math.inf:
        say(f"The records do not reach rated power, so the curve holds only up to {fit.measured[1]:.1f} m/s.")
    elif rated and abs(np.quantile(power, 0.99) / rated - 1) > 0.05:
        say(f"The records level off far from the rated power given, {rated:g} kW. Check it.")
