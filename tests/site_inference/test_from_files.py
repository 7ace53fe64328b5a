"""`init --from FILE...`, and `replay` with what it wrote."""

import csv
import io
import json
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from streamproc.plan import load_plan
from streamproc.sources.files import open_file

START = datetime(2024, 2, 1)
SPEEDS = {"T1": [6.1, 6.7, 7.4], "T2": [7.1, 7.7, 8.4], "T12": [8.1, 8.7, 9.4]}


def table(heading, *columns, step=600, form="%Y-%m-%d %H:%M:%S", start=START):
    times = ((start + timedelta(seconds=step * i)).strftime(form) for i in range(len(columns[0])))
    rows = (",".join(map(str, row)) for row in zip(times, *columns, strict=True))
    return "\n".join([heading, *rows, ""])


def scada(name, heading="time,power,wind_speed"):
    return table(heading, [100 * u for u in SPEEDS[name]], SPEEDS[name])


def long_table(heading):
    rows = [f"{line},{name}" for name in SPEEDS for line in scada(name).splitlines()[1:]]
    return "\n".join([f"time,power,wind_speed,{heading}", *rows, ""])


def wide_table(form):
    heading = ",".join(form.format(name, signal) for name in SPEEDS for signal in ("Power", "WindSpeed"))
    return table(f"time,{heading}", *([k * u for u in own] for own in SPEEDS.values() for k in (100, 1)))


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


GREENBYTE = {
    f"Data_{number}.csv": f"# Exported by Greenbyte\n# Turbine: {name}\n# Time zone: UTC\n#\n"
    + scada(name, "# Date and time,Power (kW),Wind speed (m/s)")
    for number, name in enumerate(SPEEDS, 228)
}
EXPORTS = {
    "a file for each": {f"Ridge_{name}_2024-02.csv": scada(name) for name in SPEEDS},
    "a folder for each": {f"{name}/data.csv": scada(name) for name in SPEEDS},
    "an unknown heading": {"scada.csv": long_table("Machine ref")},
    "name first": {"scada.csv": wide_table("{}_{}")},
    "name last": {"scada.csv": wide_table("{1} {0}")},
    "comments": GREENBYTE,
    "an archive with a meter": {"all.zip": zipped(GREENBYTE | {"meter.csv": table("time,energy", [1, 2])})},
}


@pytest.mark.parametrize("export", EXPORTS)
def test_each_turbine_gets_its_own_rows_with_no_edit(here, export):
    site = here.init(EXPORTS[export])
    assert {name: (a.kind, a.period) for name, a in site.assets.items()} == dict.fromkeys(
        SPEEDS, ("turbine", 600)
    )
    found = here.replay("site.yaml", *EXPORTS[export])
    assert {name: [r.wind_speed for r in results] for name, results in found.items()} == SPEEDS


def test_replay_without_a_site_file_says_what_it_assumed_and_leaves_no_file(here):
    done = here.call("replay", *here.write({"m.csv": table("Datum,WS 80m [km/h]", [36, 18])}))
    assert [json.loads(line)["values"]["wind_speed"] for line in done.out.splitlines()] == [10, 5]
    assert "stamp: start" in done.said and "timezone: UTC" in done.said
    assert [path.name for path in Path().iterdir()] == ["m.csv"]


def test_a_layout_gives_places_and_types_under_any_heading(here):
    layout = "Model,Title,Latitude,Longitude,Rotor Diameter (m),Rated power (MW)\n"
    layout += "".join(f"A90,WTG {n:02},52.{n:03},-1,90,2\n" for n in (1, 2, 12))
    files = EXPORTS["a file for each"] | {
        "static.csv": layout,
        "a90.csv": "wind_speed,power\n3,0\n8,800\n13,2000\n25,2000\n",
    }
    site = here.init(files)
    assert [(a.latitude, a.type) for a in map(site.assets.get, SPEEDS)] == [
        (52.001, "A90"),
        (52.002, "A90"),
        (52.012, "A90"),
    ]
    make = site.turbine_types["A90"]
    assert (make.rotor_diameter, make.rated_power, make.curve.name) == (90, 2000, "a90.csv")
    assert here.replay("site.yaml", *files).keys() == SPEEDS.keys()


def test_the_measured_signal_is_chosen_among_its_look_alikes(here):
    heading = (
        "Zeit,Reactive power,Potential power,WindSpeed_Max,Gearbox temp,Grd_Prod_Pwr_Avg,Amb_WindSpeed_Avg"
    )
    site = here.init({"a.csv": table(heading, [5, 6], [900, 950], [12, 13], [60, 61], [8e5, 9e5], [8, 9])})
    chosen = {channel: (c.name, c.unit) for channel, c in site.assets["T1"].columns.items()}
    assert chosen == {
        "time": ("Zeit", None),
        "power": ("Grd_Prod_Pwr_Avg", "W"),
        "wind_speed": ("Amb_WindSpeed_Avg", None),
    }


def test_a_loggers_mast_keeps_each_cup_with_its_own_deviation_and_a_vane_at_its_height(here):
    header = "NRG Export Service\n" + "Channel:\t1\nUnits:\tmph\n" * 200 + "Time Zone:\tUTC-5:00\nData\n"
    names = "Timestamp,Ch1_Anem_80.00m_W_Avg_mph,Ch2_Anem_80.00m_E_Avg_mph,Ch2_Anem_80.00m_E_SD_mph,"
    names += "Ch1_Anem_80.00m_W_SD_mph,Ch13_Vane_77.00m_N_Avg_Deg,Ch13_Vane_77.00m_N_SD_Deg"
    rows = table(names, [20, 10], [19, 9], [3, 3], [2, 1], [240, 250], [6, 6]).replace(",", "\t")
    here.init({"mast.txt": header + rows})
    found = here.replay("site.yaml", "mast.txt")
    cup, vane = found["M1", 80][0], found["M1", 77][0]
    assert (cup.time, cup.wind_speed, cup.ti) == (
        "2024-02-01T05:10:00Z",
        pytest.approx(8.9408),
        pytest.approx(0.1),
    )
    assert (vane.wind_direction, vane.quality) == (pytest.approx(240), "good")


def test_a_profile_with_a_row_for_each_height(here):
    rows = "".join(f"2024-02-01T00:{m}0Z,{z},{z / 10 + m},{z + m}\n" for m in range(3) for z in (40, 80))
    here.init({"sodar.csv": "time,Height [m],Speed,Direction\n" + rows})
    found = here.replay("site.yaml", "sodar.csv")
    assert {key: [r.wind_speed for r in results] for key, results in found.items()} == {
        ("M1", 40): [4, 5, 6],
        ("M1", 80): [8, 9, 10],
    }


def test_sonics_with_the_same_columns_and_times_are_told_apart_by_their_files(here):
    rows = table("time,x,y,z", *[[0.1 * (i % 7) for i in range(50)]] * 3, step=0.1)
    site = here.init(
        {f"{place}_20240201.csv": rows for place in ("low", "top")} | {"cups.csv": table("time,WS", [5, 6])}
    )
    assert {name: (a.kind, a.interval) for name, a in site.assets.items()} == {
        "low": ("sonic", 0.1),
        "top": ("sonic", 0.1),
        "M1": ("mast", 600),
    }


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_the_next_day_shows_the_order_of_day_and_month(here, form):
    site = here.init(
        {"a.csv": table("time,WS", [5, 6, 7], form=form, start=START + timedelta(hours=23, minutes=40))}
    )
    assert site.assets["M1"].day_first is form.startswith("%d")


def test_a_date_that_could_be_either_is_left_to_the_user(here):
    here.write({"a.csv": table("time,WS", [5, 6], form="%d/%m/%Y %H:%M")})
    assert "Set day_first on asset M1" in here.call("init", "--from", "a.csv").said
    assert "init --from" in here.call("replay", "a.csv").error


def test_an_encoding_settles_the_names(here):
    here.write({"a.csv": ("time,turbine,power,ws\n2024-02-01 00:00,Győr,1.5,5.5\n").encode("cp1250")})
    here.call("init", "--from", "a.csv", "--encoding", "cp1250")
    assert list(load_plan("site.yaml").site.assets) == list(here.replay("site.yaml", "a.csv")) == ["Győr"]


def test_files_that_cannot_be_used_say_what_each_lacks_and_nothing_is_written(here):
    files = here.write({"a.csv": "u,v,w\n1,2,3\n2,3,4\n", "b.csv": table("time,volts", [1, 2])})
    first, second = here.call("init", "--from", *files).error.splitlines()
    assert (
        "a.csv: no column holds dates and times" in first and "b.csv: no heading names a wind speed" in second
    )
    assert not Path("site.yaml").exists()


def test_a_site_file_is_never_overwritten(here):
    here.write({"site.yaml": "mine", "a.csv": scada("T1")})
    assert "File exists" in here.call("init", "--from", "a.csv").error
    assert Path("site.yaml").read_text() == "mine"


def test_a_task_43_file_describes_the_profiler_whose_columns_it_names(here, data):
    heading = "Time and Date,Horizontal Wind Speed (m/s) at 79m,Horizontal Wind Speed Std. Dev. (m/s) at 79m"
    files = [*here.write({"zx.csv": table(heading, [8, 9], [0.8, 0.9])}), *data.glob("metadata/iea43/float*")]
    here.init(files)
    first = here.replay("site.yaml", *files)["L1", 80.5][0]
    assert (first.time, first.wind_speed, first.ti) == ("2024-02-01T00:10:00Z", 8, pytest.approx(0.1))


def test_real_scada_with_its_layout(here, data):
    site = here.init(sorted(data.glob("scada/marge/*")))
    turbine = site.assets["MRG_T03"]
    assert (len(site.assets), turbine.period, turbine.stamp) == (9, 600, "end")
    assert turbine.latitude == pytest.approx(-53.7432134148)
    assert 60 < site.turbine_types[turbine.type].rotor_diameter < 120  # as those of 1.9 MW have
    assert "wake" in load_plan(Path("site.yaml")).plugins


def test_real_table_of_a_turbine_a_mast_and_a_lidar(here, data):
    lines = (data / "scada/pcwg/Dataset 1 (with actual power).dat").read_text().splitlines(keepends=True)
    here.init({"pcwg.dat": "".join(lines[:60] + lines[-2:])})
    first = {key: results[0] for key, results in here.replay("site.yaml", "pcwg.dat").items()}
    assert first["T1"].time.startswith("2011-10-07") and first["T1"].wind_speed == pytest.approx(15.51)
    assert (first["Mast", 96].ti, first["LiDAR", 142.5].wind_speed) == (
        pytest.approx(0.135484, abs=1e-6),
        15.93,
    )


def test_real_sonic_gives_its_published_wind(here, data):
    files = sorted(data.glob("sonic/fluxpart/*1300.dat"))
    (sonic,) = here.init(files).assets.values()
    with Path("site.yaml").open("a") as site:
        site.write("plugins: {wind_stats: {window: 15min, every: 15min}}\n")
    result = here.replay("site.yaml", *files)[sonic.name][0]
    assert (sonic.rate, result.wind_speed, result.u_star) == pytest.approx((20, 1.57, 0.44), abs=0.005)


def test_real_scan_gives_its_published_wind(here, data):
    files = list(data.glob("lidar/ncar_windcube_ppi/*152022*"))
    here.init(files)
    lowest = here.replay("site.yaml", *files, plugin="vad_wind")["L1", 57.8]
    assert [result.wind_speed for result in lowest] == pytest.approx([4.3408], abs=1e-4)


def test_real_means_of_a_nacelle_lidar_give_the_makers_wind(here, data):
    (path,) = data.glob("lidar/wind_iris_average/*.csv")
    lines = path.read_text().splitlines(keepends=True)[:201]
    (lidar,) = here.init({"iris.csv": "".join(lines)}).assets.values()
    assert (lidar.period, lidar.stamp) == (600, "end")
    makers = [row["HWS hub"] for row in csv.DictReader(lines, delimiter=";") if row["Distance"] == "200"]
    found = here.replay("site.yaml", "iris.csv", plugin="inflow")["L1", 200]
    assert [result.wind_speed for result in found] == pytest.approx(list(map(float, makers)), abs=0.1)


def test_a_turbines_signals_may_come_in_a_file_each(here):
    files = {"T1_power.csv": table("time,power", [500, 600]), "T1_wind.csv": table("time,wind_speed", [7, 8])}
    here.init(files)
    assert [result.wind_speed for result in here.replay("site.yaml", *files)["T1"]] == [7, 8]


HEADINGS = {
    "a shared prefix": (
        "Timestamp,Amb_WindSpeed_Avg,Amb_WindDir_Abs_Avg,Amb_WindDir_Relative_Avg,Grd_Prod_Pwr_Avg,Nac_Temp_Avg",
        {"T1": {"wind_speed": 1, "wind_direction": 2, "power": 4}},
    ),
    "a number in the middle": (
        "time,active_power_1_count,active_power_1_avg,wind_speed_1_avg,wind_vane_1_avg,active_power_2_avg,wind_speed_2_avg",
        {"1": {"power": 2, "wind_speed": 3}, "2": {"power": 5, "wind_speed": 6}},
    ),
    "booms": (
        "Timestamp,Spd80mSStd,Spd80mS,Spd80mSMax,Dir78mS,P2m",
        {"M1": {"wind_speed_std_80": 1, "wind_speed_80": 2, "wind_direction_78": 4, "pressure": 5}},
    ),
    "two sonics": (
        "time,Ux_10m,Uy_10m,Uz_10m,Ux_30m,Uy_30m,Uz_30m",
        {"S_10m": {"u": 1, "v": 2, "w": 3}, "S_30m": {"u": 4, "v": 5, "w": 6}},
    ),
}


@pytest.mark.parametrize("case", HEADINGS)
def test_headings_as_vendors_write_them(here, case):
    heading, right = HEADINGS[case]
    columns = [[i + 0.5] * 3 for i in range(1, heading.count(",") + 1)]
    site = here.init({"a.csv": table(heading, *columns, step=1 if "sonic" in case else 600)})
    ((batches, _),) = open_file(Path("a.csv"), site).chunks()
    assert {b.asset: {channel: int(x[0]) for channel, x in b.columns.items()} for b in batches} == right


@pytest.mark.parametrize(
    ("heading", "form", "first"),
    [
        ("Datum,Uhrzeit", "%d.%m.%Y,%H:%M", "2024-02-01T00:10:00Z"),
        ("DATE (MM/DD/YYYY),MST", "%m/%d/%Y,%H:%M", "2024-02-01T07:10:00Z"),
        ("TIMESTAMP_END", "%Y%m%d%H%M", "2024-02-01T00:00:00Z"),
    ],
)
def test_times_are_found_under_any_heading_and_read_as_it_says(here, heading, form, first):
    here.init({"a.csv": table(f"{heading},WS", [5, 6, 7], form=form)})
    assert here.replay("site.yaml", "a.csv")["M1", 10][0].time == first
