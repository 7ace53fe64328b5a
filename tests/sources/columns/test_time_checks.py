"""A time is checked after it is read."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from streamproc.core.errors import InputError
from streamproc.replay.inputs import Inputs
from streamproc.site import Site
from streamproc.sources.columns.statements import zone_name

RECORDS = {"kind": "turbine", "period": "10min", "stamp": "start"}
NOON = datetime(2024, 7, 15, 12, tzinfo=UTC).timestamp()


def table(heading, *times):
    return "".join([f"{heading},wind_speed\n", *(f"{time},{5 + i / 10}\n" for i, time in enumerate(times))])


def clock(first, count, form="%Y-%m-%d %H:%M", minutes=10):
    return [f"{datetime.fromisoformat(first) + timedelta(minutes=minutes * i):{form}}" for i in range(count)]


def test_records_go_to_the_nearest_edge_and_a_loggers_own_grid_stays(read):
    got = read(table("time", NOON - 1, NOON + 602, NOON + 1200 - 150, NOON + 2100), T=RECORDS)
    assert (got.time - NOON).tolist() == [0, 600, 1200, 2100]
    assert "3 records moved" in got.notes
    assert read(table("time", NOON - 1)).time[0] == NOON - 1  # samples stay


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("(UTC+01:00) Brussels, Copenhagen, Madrid, Paris", "Europe/Brussels"),
        ("(UTC) Dublin, Edinburgh, Lisbon, London", "Europe/Dublin"),
        ("(UTC-06:00) Central Time (US & Canada)", "US/Central"),
        ("(UTC-06:00) Central America", "-06:00"),
        ("(UTC+08:00) Beijing", "+08:00"),
        ("(UTC) Coordinated Universal Time", "UTC"),
        ("UTC+1, no daylight saving", "+01:00"),
        ("UTC+1 with daylight saving", None),
        ("MESZ", "+02:00"),
    ],
)
def test_a_zone_with_places_keeps_their_summer_time(text, name):
    assert zone_name(text) == name


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Timestamp [Europe/Berlin]", "2024-07-15 14:00"),
        ("Time (America/New_York)", "2024-07-15 08:00"),
        ("Timestamp [+02:00]", "2024-07-15 14:00"),
        ("Timestamp,Timestamp UTC", "2024-07-15 14:00,2024-07-15 12:00"),
        ("Date,Time,Date UTC,Time UTC", "2024-07-16,01:00,2024-07-15,12:00"),
        ("Timestamp,UTC offset", "2024-07-15 14:00,2"),
        ("Timestamp,Offset", "2024-07-15 17:30,+05:30"),
        ("Year,DOY,Hour", "2024,197,12"),
        ("Year,DOY,Hour_Minute", "2024,197,1200"),
        ("Year,DOY,Time", "2024,197,1200"),
        ("#YY,MM,DD,hh,mm", "24,07,15,12,00"),
        ("Jahr,Monat,Tag,Time", "2024,7,15,12:00"),
        ("Date,Hour", "2024-07-15,12"),
        ("Date,Hour", "20240715,12"),
        ("Date,Time,AM/PM", "2024-07-15,12:00,PM"),
        ("SECONDS,NANOSECONDS", f"{NOON - 631152000:.0f},0"),
    ],
)
def test_the_zone_and_the_parts_are_taken_from_wherever_they_stand(read, heading, cell):
    assert read(table(heading, cell)).time.tolist() == [NOON]


def test_a_column_of_offsets_counts_row_by_row(read):
    got = read(table("time,tz", "2024-10-27 02:50,CEST", "2024-10-27 02:00,CET"))
    assert np.diff(got.time).tolist() == [600]


def test_an_unknown_zone_in_the_heading_is_refused(read):
    with pytest.raises(InputError, match='"Europe/Atlantis", which is not known'):
        read(table("Timestamp [Europe/Atlantis]", "2024-07-15 14:00"))


def test_a_finer_part_is_added_only_if_the_stamp_lacks_it(read):
    fine = read(table("time,ms", "2024-07-15 12:00:00,0", "2024-07-15 12:00:00,500"))
    assert (fine.time - NOON).tolist() == [0, 0.5]
    repeated = read(table("time,Hour,Minute", "2024-07-15 12:00,14,0", "2024-07-15 12:10,14,10"))
    assert ((repeated.time - NOON).tolist(), repeated.notes) == ([0, 600], "")
    minimum = read(table("time,Min", "2024-07-15 12:00,3", "2024-07-15 13:00,4"))
    assert (minimum.time - NOON).tolist() == [0, 3600] and '"Min" looks like a part' in minimum.notes


def test_a_minimum_is_no_minute_though_turbines_share_their_times(read):
    lows = np.random.default_rng(1).integers(0, 50, (12, 2))
    times = clock("2024-07-15", 12, minutes=60)
    rows = (
        f"{time},{name},{low}"
        for time, own in zip(times, lows, strict=True)
        for name, low in zip("AB", own, strict=True)
    )
    got = read(table("time,turbine,Min", *rows), A={"kind": "turbine"}, B={"kind": "turbine"})
    assert not (got.time % 3600).any()


@pytest.mark.parametrize(("stamp", "after"), [("start", 0), ("end", 600)])
def test_an_interval_is_no_offset(read, stamp, after):
    got = read(
        table("Date,Time", "2024-07-15,11:50-12:00", "2024-07-15,12:00-12:10"), T=RECORDS | {"stamp": stamp}
    )
    assert (got.time - NOON - after).tolist() == [-600, 0]
    offsets = read(table("time", "2024-07-15 06:50-05:00", "2024-07-15 07:00-05:00"), T=RECORDS)
    assert (offsets.time - NOON).tolist() == [-600, 0]


@pytest.mark.parametrize("step", [1, -1])
def test_midnight_with_the_old_date_ends_that_day(read, step):
    times = [*clock("2024-07-15 22:00", 12), "2024-07-15 00:00", *clock("2024-07-16 00:10", 6)]
    got = read(table("time", *times[::step]))
    assert set(np.diff(got.time)) == {600} and "24:00" in got.notes


def test_a_day_that_is_exported_twice_keeps_its_midnight(read):
    got = read(table("time", *clock("2024-07-15", 144), *clock("2024-07-15", 144)))
    assert got.time[[0, 1, -1]].tolist() == [NOON - 43200, NOON - 43200, NOON + 42600]


def test_a_clock_of_twelve_hours_is_refused(read):
    with pytest.raises(InputError, match=r"line 14: .*12-hour clock"):
        read(table("time", *clock("2024-07-15 11:00", 24, "%Y-%m-%d %I:%M")))


@pytest.mark.parametrize(
    "times",
    [
        [*clock("2024-11-03 00:00", 12), *clock("2024-11-03 01:00", 12)],
        [*clock("2024-03-31 00:00", 12), *clock("2024-03-31 03:00", 12)],
    ],
)
def test_a_change_of_summer_time_without_a_zone_is_named(read, times):
    assert "summer time" in read(table("time", *times)).notes


@pytest.mark.parametrize("minutes", [10, 30, 60])
@pytest.mark.parametrize("old_clock", [True, False])
def test_the_record_that_ends_as_clocks_go_back_may_have_either_time(read, minutes, old_clock):
    per_hour = 60 // minutes
    times = clock("2024-10-27 01:00", 2 * per_hour + old_clock, minutes=minutes)
    times += clock("2024-10-27 02:00", 2 * per_hour + 1, minutes=minutes)[old_clock:]
    asset = RECORDS | {"period": 60 * minutes, "stamp": "end", "timezone": "Europe/Berlin"}
    got = read(table("time", *times), T=asset)
    assert set(np.diff(got.time)) == {60 * minutes} and (np.diff(got.wind_speed) > 0).all()


@pytest.mark.parametrize(
    ("cell", "words"), [("24/07/15 10:00", "year last"), (NOON + 2082844800, "year 2090")]
)
def test_a_doubtful_year_is_named(read, cell, words):
    assert words in read(table("time", cell)).notes


def test_a_count_from_another_epoch_takes_an_offset(read):
    asset = {"kind": "turbine", "columns": {"time": {"offset": 946684800}}}
    assert read(table("time", NOON - 946684800), T=asset).time.tolist() == [NOON]


def test_records_that_repeat_are_counted_by_their_cause(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "time,wind_speed\n" + f"{NOON},5\n" * 2 + f"{NOON},6\n{NOON + 600},7\n"
    )
    inputs = Inputs(Site.model_validate({"site": "s", "assets": {"T": RECORDS}}), [(None, path)])
    speeds = [x for step in inputs.steps() for batch in step.batches for x in batch.columns["wind_speed"]]
    repeated, other = inputs.notes()
    assert speeds == [5, 7] and repeated.endswith("counted once: 1") and "other values, skipped" in other
