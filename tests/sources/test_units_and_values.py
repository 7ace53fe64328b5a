"""A stated unit is used or refused, and a value is checked against its asset: in files and in messages."""

import numpy as np
import pytest

from streamproc.core.errors import InputError
from streamproc.site import Site
from streamproc.tables.units import conversion
from tests.sources.payloads.test_payloads import SONIC, TURBINE, T, decoder_of, message
from tests.sources.payloads.test_untidy_fields import decoded

WIND = np.round(8.5 + np.sin(np.arange(48) / 3), 2)
POWER = np.round(1.7 * WIND**3, 1)
RECORDS = {"kind": "turbine", "period": "10min", "stamp": "start"}


@pytest.mark.parametrize(
    ("spellings", "target", "factor"),
    [
        (("m s-1", "m.s⁻¹", "meters/second", "meters_per_second", "MPS", "м/с"), "m/s", 1),
        (("kmph", "km/hr", "KPH", "km h-1", "kilometres per hour"), "m/s", 1 / 3.6),
        (("kt", "Knoten"), "m/s", 0.514444),
        (("MWe", "megawatts"), "kW", 1000),
        (("meters", "metres"), "m", 1),
        (("°", "º", "Deg", "°N", "degrees true"), "deg", 1),
        (("℃", "Deg C", "°C", "Â°C"), "degC", 1),
    ],
)
def test_a_unit_has_many_spellings(spellings, target, factor):
    assert [conversion(unit, target)[0] for unit in spellings] == pytest.approx([factor] * len(spellings))


@pytest.mark.parametrize("head", ["time,wind_speed [Bft],power\n", "time,wind_speed,power\nTS,furlongs,kW\n"])
def test_a_wind_in_a_unit_that_does_not_convert_is_refused_unless_the_site_gives_one(read, head):
    with pytest.raises(InputError, match=r'states the unit "(Bft|furlongs)".*columns: \{wind_speed: \{unit'):
        read(f"{head}{T},4,900\n")
    told = TURBINE | {"columns": {"wind_speed": {"unit": "m/s"}}}
    assert read(f"{head}{T},4,900\n", T=told).wind_speed.tolist() == [4]


def test_a_lesser_channel_in_such_a_unit_is_left_out_with_a_note(read):
    got = read(f"time,wind_speed,pitch [%],Power (kVA),Power (kW)\n{T},8,4,950,900\n")
    assert not hasattr(got, "pitch") and '"pitch [%]" states the unit' in got.notes and got.power[0] == 900


@pytest.mark.parametrize(
    ("form", "payload"),
    [
        ("json", {"time": T, "wind_speed": {"value": 36, "unit": "km/h"}}),
        ("json", {"time": T, "wind_speed": 36, "wind_speed_unit": "kmph"}),
        ("json", {"time": T, "wind_speed": 36, "units": {"wind_speed": "km/h"}}),
        ("json", {"time": T, "wind_speed [km/h]": 36}),
        ("json", {"time": T, "wind_speed": 10, "unit": "WTG 7"}),
        ("influx", b"m,unit=km/h wind_speed=36 %d" % T),
        (
            "csijson",
            {"head": {"fields": [{"name": "ws", "units": "km/h"}]}, "data": [{"time": T, "vals": [36]}]},
        ),
    ],
)
def test_a_messages_unit_is_used(form, payload):
    assert decoded(TURBINE | {"payload": form}, payload) == ({"time": [0], "wind_speed": [10]}, {}, 0)


def test_each_message_has_its_own_unit_and_one_that_does_not_convert_is_refused():
    sent = [{"time": T + i, "value": 36, "unit": unit} for i, unit in enumerate(("km/h", "m/s", "Bft"))]
    table, values, _ = decoded(TURBINE | {"payload": "value", "topic": "a"}, *sent, topic="a/wind_speed")
    assert (table["wind_speed"], values) == ([10, 36, None], {("wind_speed", "wrong_unit"): 1})


@pytest.mark.parametrize("nothing", [None, float("nan"), "n/a", -9999, 77])
def test_no_value_ends_a_hold(nothing):
    decoder = decoder_of(TURBINE | {"hold": "1h", "missing": [77]})
    (batch,) = decoder.decode([message({"time": T, "wind_speed": nothing, "power": 5})])
    assert (batch.columns["wind_speed"][0], batch.columns["power"][0]) == (np.inf, 5)


def test_codes_and_a_sonics_zeros_are_no_values_in_files_and_messages(read):
    rows = [(6, 0, 0), (0, 0, 0), (0, 1, 0), (-999, 1, 1)]
    got = read(
        "time,u,v,w\n" + "".join(f"{T + i},{u},{v},{w}\n" for i, (u, v, w) in enumerate(rows)), S=SONIC
    )
    sent = ({"time": T + i, **dict(zip("uvw", row, strict=True))} for i, row in enumerate(rows))
    table, values, _ = decoded(SONIC, *sent)
    assert table["u"] == [None if np.isnan(x) else x for x in got.u] == [6, None, 0, None]
    assert values["u", "no_value"] == 2 and "all 0" in got.notes


def test_a_message_of_statistics_goes_to_the_nearest_edge_and_a_like_sample_does_not():
    decoder = decoder_of(RECORDS, B=TURBINE)
    sent = [message({"time": T - 1, "power": 5.0}, f"wind/t/{name}/data") for name in "AB"]
    assert [table.time[0] - T for table in decoder.decode_together(sent)] == [0, -1]


@pytest.mark.parametrize(
    ("power", "words"),
    [
        (POWER / 1000, "MW, not kW"),
        (-POWER, "sign: -1"),
        (-POWER / 1000, "sign: -1, unit: MW"),
        (np.cumsum(POWER / 60), "counter"),
        (np.where(WIND > 9.4, 9999, POWER), "missing: [9999]"),
        (POWER, None),
        (-3 - np.cos(np.arange(48.0)), None),  # at rest
    ],
)
def test_doubtful_power_is_named_in_a_file_and_in_the_log(read, caplog, power, words):
    rows = [
        {"time": T + 600 * i, "wind_speed": u, "power": p}
        for i, (u, p) in enumerate(zip(WIND, power, strict=True))
    ]
    text = "".join(",".join(map(str, row.values())) + "\n" for row in rows)
    notes, decoder = read(f"time,wind_speed,power\n{text}", T=RECORDS).notes, decoder_of(RECORDS)
    for row in rows:
        decoder.decode_together([message(row)])
    assert (words in notes and words in caplog.text) if words else not (notes or caplog.text)


@pytest.mark.parametrize(
    ("make", "limits"),
    [
        ({"rated_power": 2000}, (-400, 3000)),
        ({"curve": "whole.csv"}, (-400, 3000)),
        ({"curve": "part.csv"}, None),
    ],
)
def test_power_is_screened_by_the_rated_power_of_its_type(tmp_path, make, limits):
    for name, top in (("whole.csv", 26), ("part.csv", 10)):
        rows = "".join(f"{u},{min(2 * u**3, 2000)}\n" for u in range(3, top))
        (tmp_path / name).write_text(f"wind_speed,power\n{rows}")
    own = {"type": "a", "screening": {"limits": {"power": [0, 9]}}}
    raw = {"turbine_types": {"a": make | {"rotor_diameter": 90}}, "site": "s"}
    raw["assets"] = {"A": TURBINE | {"type": "a"}, "B": TURBINE | own}
    site = Site.model_validate(raw, context={"folder": tmp_path})
    assert [site.screening_of(asset).limits.get("power") for asset in site.assets.values()] == [
        limits,
        (0, 9),
    ]
