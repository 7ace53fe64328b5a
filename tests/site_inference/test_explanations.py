"""What `check` and `replay` say of the files, and what a status log adds to the events."""

import json
from pathlib import Path

import pytest

from streamproc.sinks.events import read_events

TURBINE = "{kind: turbine, period: 10min, stamp: start}"
SITE = f"site: s\nassets:\n  T1: {TURBINE}\n"
HOUR = [f"2024-02-01 00:{m}0" for m in range(6)]


def test_check_names_every_error_of_a_site_file_once(here):
    site = """\
site: s
assets:
  T1: {kind: turbine, timezon: UTC}
  M1: {kind: mast, height: [80]}
  M2: {kind: mast, heights: [high]}
  S1: {kind: sonic, rate: fast}
plugins: {wind_stats: {windw: 1min}, waek: {}}
"""
    lines = here.call("check", *here.write({"site.yaml": site})).error.splitlines()
    assert [line.split(": ")[1] for line in lines] == [
        *("assets.T1.timezon", "assets.M1.height", "assets.M2.heights.0", "assets.S1.rate"),
        *("plugins.wind_stats.windw", "plugins.waek"),
    ]


def test_replay_names_every_file_that_it_cannot_read(here):
    files = here.write(
        {"site.yaml": SITE, "a.csv": "time,volts\n1e9,2\n", "b.csv": "wind_speed,power\n1,2\n"}
    )
    first, second = here.call("replay", *files).error.splitlines()
    assert first.startswith("a.csv: no column holds wind_speed") and second.startswith(
        "b.csv: no time column"
    )


def test_check_shows_what_became_of_each_column(here):
    rows = "".join(f"{time},36,900,12.6\n" for time in HOUR)
    out = here.call(
        "check", *here.write({"site.yaml": SITE, "a.csv": f"time,WS [km/h],Prod_10m,Battery\n{rows}"})
    ).out
    assert 'wind_speed <- "WS [km/h]" × 0.277778' in out and 'no power; "Prod_10m" may hold it' in out
    assert 'left over: "Prod_10m", "Battery"' in out


def test_a_run_ends_with_its_counts_and_blames_the_missing_column(here):
    rows = "".join(f"{time},900,{8 + i / 10}\n" for i, time in enumerate(HOUR))
    said = here.call("replay", *here.write({"site.yaml": SITE, "a.csv": f"time,Prod_10m,ws\n{rows}"})).said
    assert "No column holds power of T1, for power_curve." in said and 'columns: {power: "Prod_10m"}' in said
    assert "6 samples gave 12 results: 6 good, 0 suspect and 6 bad." in said
    assert "reason for a bad one is low_coverage, in 6 of power_curve" in said and "rate" not in said


@pytest.mark.parametrize("suffix", ["jsonl", "csv", "parquet"])
def test_a_status_log_says_why_a_turbine_stood(here, suffix):
    times = [f"2024-02-01 {h:02}:{m}0:00" for h in range(4) for m in range(6)]
    rows = "".join(f"{time},{0 if 6 <= i < 12 else 900 + i},{8 + i / 100}\n" for i, time in enumerate(times))
    log = """\
# Turbine: T1
# Time zone: UTC+1
Timestamp start,Timestamp end,Duration,Status,Code,Message
2024-02-01 00:00:00,-,-,Informational,0,System OK
2024-02-01 01:00:00,2024-02-01 01:20:00,00:20:00,Stop,20,An earlier stop
2024-02-01 02:00:30,2024-02-01 02:58:00,00:57:30,Stop,111,Emergency stop nacelle
2024-02-01 02:00:30,2024-02-01 04:00:00,01:59:30,Warning,5720,Brake accumulator defect
"""
    files = here.write(
        {
            "scada_T1.csv": f"time,power,wind_speed\n{rows}",
            "status.csv": log,
            "curve.csv": "wind_speed,power\n3,0\n8,900\n13,2000\n25,2000\n",
        }
    )
    events = Path(f"events.{suffix}")
    assert here.call("replay", *files, "--out", "out.jsonl", "--events", events).error is None
    (stop,) = (event for event in read_events(events) if event.kind == "stopped")
    assert stop.message.endswith('Its log says "Emergency stop nacelle" (code 111).')
    if suffix == "csv":
        here.call("report", "out.jsonl", "--events", events, "--out", "report.html")
        assert json.dumps(stop.message) in Path("report.html").read_text()
