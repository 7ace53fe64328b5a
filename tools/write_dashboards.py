"""Write Grafana's dashboards from the plugins' declarations: `python -m tools.write_dashboards`."""

from pathlib import Path
from typing import NamedTuple

from grafana_foundation_sdk.builders import common, dashboard, prometheus, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.common import LegendDisplayMode, LegendPlacement
from grafana_foundation_sdk.models.dashboard import DataSourceRef, VariableRefresh

from streamproc.plan.discovery import load_plugin
from streamproc.service.health import HEALTH_METRICS
from streamproc.sinks.prometheus import metric_name

FOLDER = Path(__file__).parents[1] / "deploy" / "grafana" / "dashboards"
SOURCE = DataSourceRef(type_val="prometheus", uid="${source}")
SITE, ASSET = 'site="$site"', 'site="$site", asset=~"$asset"'
UNITS = {
    "m/s": "velocityms",
    "kW": "watt",
    "kWh": "joule",
    "deg": "degree",
    "m": "lengthm",
    "m2/s3": "sci",
    "s": "s",
}


class Panel(NamedTuple):
    title: str
    description: str
    unit: str
    queries: list[tuple[str, str]]
    """Expression and legend."""


def values(title: str, plugin: str, *names: str, where: str = ASSET, unit: str | None = None) -> Panel:
    """Outputs of one plugin, with the declared unit and meaning."""
    outputs = {output.name: output for output in load_plugin(plugin).all_outputs()}
    queries = []
    for name in names:
        metric = metric_name(plugin, outputs[name])
        assert metric
        legend = "{{asset}} {{height}}{{range}}" + (f" {name}" if len(names) > 1 else "")
        queries.append((f"{metric[0]}{{{where}}}", legend))
    first = outputs[names[0]]
    return Panel(title, first.help, unit or UNITS.get(first.unit, "none"), queries)


def health(title: str, name: str, unit: str = "short") -> Panel:
    """One of the service's own metrics; a counter as its rate."""
    labels, meaning = HEALTH_METRICS[name]
    series = f"streamproc_{name}{{{SITE}}}"
    expression = f"rate({series}[$__rate_interval])" if name.endswith("_total") else series
    return Panel(
        title, meaning, unit, [(expression, " ".join(f"{{{{{label}}}}}" for label in labels) or title)]
    )


def ledger(title: str, by: str, where: str) -> Panel:
    """The energy lost in the last hour, `by` cause, asset or site."""
    metrics = {}
    for output in load_plugin("power_curve").outputs:
        if output.name.startswith("lost_") and (metric := metric_name("power_curve", output)):
            metrics[output.name.removeprefix("lost_")] = f"increase({metric[0]}{{{where}}}[1h])"
    if by == "cause":
        queries = [(f"sum({lost}) / 3.6e6", cause) for cause, lost in metrics.items()]
    else:
        own = " + ".join(f"sum by ({by}) ({lost})" for cause, lost in metrics.items() if cause != "wakes")
        queries = [(f"({own}) / 3.6e6", f"{{{{{by}}}}}")]
    return Panel(title, "Energy lost in the hour before each time", "kwatth", queries)


def events(where: str) -> list[Panel]:
    """The open events, and what each has cost so far."""
    legend, cost = "{{asset}} {{kind}}", f"streamproc_event_energy_lost_joules{{{where}}} / 3.6e6"
    return [
        Panel("Open events", "1 while it lasts", "none", [(f"streamproc_event_open{{{where}}}", legend)]),
        Panel("Cost of open events", "Energy lost since each began", "kwatth", [(cost, legend)]),
    ]


def build(title: str, panels: list[Panel], assets_from: str | None = None) -> str:
    """A dashboard as JSON. With `assets_from`, the assets that have that plugin can be chosen."""
    made = (
        dashboard.Dashboard(f"streamproc: {title}")
        .uid(f"streamproc-{title}")
        .tags(["streamproc"])
        .refresh("30s")
        .time("now-3h", "now")
        .link(dashboard.DashboardLink("streamproc").type("dashboards").tags(["streamproc"]).keep_time(True))
        .with_variable(dashboard.DatasourceVariable("source").type("prometheus"))
    )
    if any("$site" in expression for panel in panels for expression, _ in panel.queries):
        made.with_variable(choice("site", "label_values(streamproc_ready, site)"))
    if assets_from:
        query = f'label_values(streamproc_result_quality{{{SITE}, plugin=~"{assets_from}"}}, asset)'
        made.with_variable(choice("asset", query).multi(True).include_all(True))
    for panel in panels:
        drawn = timeseries.Panel().title(panel.title).description(panel.description).unit(panel.unit)
        for letter, (expression, legend) in zip("ABCDEF", panel.queries, strict=False):
            drawn.with_target(prometheus.Dataquery().ref_id(letter).expr(expression).legend_format(legend))
        legend_box = common.VizLegendOptions().show_legend(True).display_mode(LegendDisplayMode.LIST)
        drawn.legend(legend_box.placement(LegendPlacement.BOTTOM))
        made.with_panel(drawn.datasource(SOURCE).span(12).height(8))
    return str(JSONEncoder(sort_keys=True, indent=1).encode(made.build())) + "\n"


def choice(name: str, query: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .datasource(SOURCE)
        .query(query)
        .refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)
    )


def fleet() -> list[Panel]:
    """A line for each site."""

    def by_site(title: str, description: str, unit: str, expression: str) -> Panel:
        return Panel(title, description, unit, [(expression, "{{site}}")])

    power, cost = "streamproc_power_curve_power_watts", "streamproc_event_energy_lost_joules"
    opened = "sum by (site) (streamproc_event_open) or 0 * max by (site) (streamproc_ready)"
    return [
        by_site("Power", "Of the turbines that have a current result", "watt", f"sum by (site) ({power})"),
        ledger("Energy lost, wakes aside", "site", 'site!=""'),
        by_site("Open events", "Of all kinds", "none", opened),
        by_site(
            "Cost of open events", "Energy lost since each began", "kwatth", f"sum by (site) ({cost}) / 3.6e6"
        ),
        by_site("Ready", HEALTH_METRICS["ready"][1], "none", "min by (site) (streamproc_ready)"),
        by_site(
            "Silent assets", "Those that send nothing", "none", "sum by (site) (streamproc_asset_silent)"
        ),
    ]


def dashboards() -> dict[str, str]:
    """The text of each file."""
    farm = [
        *events(SITE),
        ledger("Energy lost by cause", "cause", SITE),
        ledger("Energy lost by turbine, wakes aside", "asset", SITE),
        values("Free wind", "wake", "free_wind_speed", where=f'{SITE}, asset="farm"'),
        values("Wind direction", "wake", "wind_direction", where=f'{SITE}, asset="farm"'),
        values("Wake loss", "wake", "wake_loss", where=SITE, unit="percentunit"),
        values("Wake deficit by turbine", "wake", "deficit", where=SITE, unit="percentunit"),
        values("Deviation from the power curve", "power_curve", "deviation", where=SITE),
        values("Error of the wake model", "wake", "fit_error", where=SITE, unit="percentunit"),
    ]
    turbine = [
        values("Power", "power_curve", "power", "expected_power"),
        values("Output against its usual", "power_curve", "performance", unit="percentunit"),
        *events(ASSET),
        ledger("Energy lost by cause", "cause", ASSET),
        values("Deviation in standard deviations", "power_curve", "deviation_z"),
        values("Wind speed", "wind_stats", "wind_speed"),
        values("Turbulence intensity", "wind_stats", "ti", unit="percentunit"),
        values("Chance of being waked", "wake", "wake_probability", unit="percentunit"),
        values("Underperformance alarm", "power_curve", "alarm"),
    ]
    turbulence = [
        values("Dissipation rate", "dissipation", "epsilon", "epsilon_low", "epsilon_high"),
        values("Length scale from σ and shear", "length_scale", "l_mm"),
        values("Length scale from spectra", "mann_fit", "l_mm"),
        values("Standard deviations", "wind_stats", "sigma_u", "sigma_v", "sigma_w"),
        values("Intermittency exponent", "intermittency", "tau_11"),
        values("Lidar probe length", "lidar_transfer", "probe_length", "probe_length_nominal"),
    ]
    service = [
        health("Ready", "ready"),
        health("Data age", "data_age_seconds", "s"),
        health("Samples a second", "samples_total"),
        health("Rejected messages a second", "rejected_messages_total"),
        health("Late samples a second", "late_samples_total"),
        health("Share of a core by plugin", "plugin_seconds_total", "percentunit"),
        health("Plugin errors a second", "plugin_errors_total"),
        health("Queue", "queue_depth"),
        health("Outbox", "outbox_depth"),
        health("Store", "store_size_bytes", "bytes"),
    ]
    return {
        "fleet.json": build("fleet", fleet()),
        "farm.json": build("farm", farm),
        "turbine.json": build("turbine", turbine, "power_curve"),
        "turbulence.json": build("turbulence", turbulence, "dissipation|length_scale"),
        "service.json": build("service", service),
    }


if __name__ == "__main__":
    for name, text in dashboards().items():
        (FOLDER / name).write_text(text, encoding="utf-8")
