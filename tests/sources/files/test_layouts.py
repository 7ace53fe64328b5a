"""Headings that change, a row for each signal, and a row of heights."""

import pytest

from streamproc.core.errors import InputError
from streamproc.tables import content

T0 = 1706745600
MAST = {"kind": "mast", "heights": [40, 80], "period": "10min", "stamp": "start"}
TURBINE = {"kind": "turbine"}


def rows(first, *cells):
    return "".join(f"{T0 + 600 * (first + i)},{row}\n" for i, row in enumerate(cells))


@pytest.mark.parametrize("block", [content.BLOCK_BYTES, 30])
@pytest.mark.parametrize(
    "later",
    [
        "time,ws_40,ws_80\n" + rows(2, "7,10"),
        "time,ws_80 [km/h],temp,ws_40\n" + rows(2, "36,3,7"),
        "time,ws_80,ws_40\ns,km/h,m/s\n" + rows(2, "36,7"),
        "Timestamp,WS_40,WS_80\n" + rows(2, "7,10"),
        "\n# Logger restarted\ntime,ws_80,ws_40\n" + rows(2, "10,7"),
    ],
)
def test_new_headings_count_from_where_they_stand(read, monkeypatch, later, block):
    monkeypatch.setattr(content, "BLOCK_BYTES", block)
    got = read("time,ws_80,ws_40\n" + rows(0, "8,5", "9,6") + later, M=MAST)
    assert got.wind_speed_80 == pytest.approx([8, 9, 10]) and got.wind_speed_40.tolist() == [5, 6, 7]


def test_joined_exports_keep_their_turbines_apart(read):
    text = "".join(
        f"# Turbine: {name}\n# time,wind_speed\n" + rows(0, u, u) for name, u in (("A", 5), ("B", 6))
    )
    found = read(text, A=TURBINE, B=TURBINE).assets
    assert {name: batch.columns["wind_speed"].tolist() for name, batch in found.items()} == {
        "A": [5, 5],
        "B": [6, 6],
    }


def test_a_fault_below_new_headings_has_its_line_in_the_file(read):
    with pytest.raises(InputError, match='line 5: "soon"'):
        read("time,ws,power\n" + rows(0, "8,900", "9,950") + "time,power,ws\nsoon,900,8\n")


def test_new_headings_that_are_not_known_are_refused(read):
    with pytest.raises(InputError, match="from line 7: no column holds"):
        read("time,ws,power\n" + rows(0, *["8,900"] * 5) + "Zeit,Ertrag,Brise\n" + rows(5, "900,8"))


def test_a_summary_below_the_table_is_no_new_table(read):
    got = read("time,ws,power\n" + rows(0, *["8,900"] * 5) + "Statistic,ws,power\nMean,8,900\n")
    assert got.power.tolist() == [900] * 5 and "2 rows without a readable time" in got.notes


def test_a_historians_rows_become_columns_with_their_units_and_quality(read):
    lines = [
        (0, "power", 0.9, "MW", "Good"),
        (0, "wind_speed", 36, "km/h", "Good"),
        (0, "oil", 3, "l", "Bad"),
    ]
    lines += [(1, "wind_speed", 72, "km/h", "Bad"), (1, "power", 1.0, "MW", "Good")]
    text = "".join(f"{tag},{T0 + t},{value},{unit},{mark}\n" for t, tag, value, unit, mark in lines)
    got = read(f"TagName,DateTime,Value,Unit,Quality\n{text}")
    assert got.power.tolist() == [900, 1000] and got.wind_speed == pytest.approx(
        [10, float("nan")], nan_ok=True
    )


def test_a_tag_keeps_its_quality_when_the_site_file_names_it(read):
    asset = TURBINE | {"columns": {"power": "Ridge/A/P"}}
    lines = ("Ridge/A/P,5,Bad", "Ridge/A/ws,8,Good", "Ridge/B/power,6,Bad", "Ridge/B/ws,8,Good")
    found = read(
        "time,tag,value,quality\n" + "".join(rows(0, line) for line in lines), A=asset, B=TURBINE
    ).assets
    assert [str(found[name].columns[c][0]) for name in "AB" for c in ("power", "wind_speed")] == [
        "nan",
        "8.0",
    ] * 2


def test_a_site_that_names_the_column_of_values_keeps_its_reading(read):
    asset = TURBINE | {"columns": {"wind_speed": "value", "asset": "tag"}}
    assert read("time,tag,value\n" + rows(0, "T,8", "U,9"), T=asset).wind_speed.tolist() == [8]


@pytest.mark.parametrize(
    "head",
    [
        "time,ws,ws,wd\n,80,40,80\n",
        "time,ws,,wd\nHeight [m],80,40,80\n",
        "time,ws,ws,wd\n,m/s,m/s,deg\n,80 m,40 m,80 m\n",
        ",80m,40m,80m\ntime,ws [m/s],ws [m/s],wd\n",
    ],
)
def test_heights_may_stand_in_a_row_of_their_own(read, head):
    got = read(head + rows(0, "8,6,270", "9,7,280"), M=MAST)
    assert (got.wind_speed_80.tolist(), got.wind_speed_40[0], got.wind_direction_80[0]) == ([8, 9], 6, 270)
