"""One known table, saved with any mixture of the habits that exports have."""

import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from streamproc.core.errors import InputError
from streamproc.core.samples import Batch
from streamproc.plan import load_plan
from streamproc.replay.inputs import Inputs
from streamproc.site_inference import draft_from_files, site_text
from streamproc.sources.files.naming import as_name

STEP, COUNT = timedelta(minutes=10), 60
ZONE = ZoneInfo("Europe/Berlin")
# Each passes midnight in Berlin; the last two also a change of its clocks.
FIRSTS = [datetime(2024, *day, 18, tzinfo=UTC) for day in ((7, 15), (1, 20), (10, 26), (3, 30))]
WIND_UNITS = {"m/s": 1, "km/h": 3.6, "kmph": 3.6, "knots": 3600 / 1852, "m s-1": 1, "mph": 1 / 0.44704}
POWER_UNITS = {"kW": 1, "MW": 1e-3, "W": 1e3}

HABITS = st.fixed_dictionaries(
    {
        "first": st.sampled_from(FIRSTS),
        "zone": st.sampled_from(
            ["utc", "header", "windows", "heading", "offsets", "column", "beside", "unsaid"]
        ),
        "time": st.sampled_from(["iso", "dots", "apart", "parts", "span", "early", "old date", "12 hours"]),
        "wind": st.sampled_from([*WIND_UNITS, "Bft"]),
        "power": st.sampled_from([*POWER_UNITS, "unsaid MW", "unsaid W", "negative"]),
        "layout": st.sampled_from(["one", "long", "wide", "tags", "new headings"]),
        "order": st.sampled_from(["forward", "backward", "overlap"]),
        "rival": st.sampled_from([None, "Park Power [kW]", "Production"]),
        "separator": st.sampled_from(",;\t"),
    }
)


def truth(seed):
    wind = np.round(8.5 + 1.5 * np.sin(np.arange(COUNT) / 4 + seed) + 0.3 * np.cos(2.3 * np.arange(COUNT)), 2)
    return wind, np.round(1.7 * wind**3, 1)


def time_cells(start, index, habits):
    """The headings and cells of the time at which a record starts."""
    zone, form = habits["zone"], habits["time"]
    start -= timedelta(seconds=form == "early" and index % 3 == 1)
    clock = start if zone == "utc" else start.astimezone(ZONE)
    dated = clock - STEP if form == "old date" and f"{clock:%H%M}" == "0000" else clock
    end = clock.replace(tzinfo=None) + STEP
    offset = clock.isoformat()[-6:]
    label = {"utc": " (UTC)", "heading": " [Europe/Berlin]"}.get(zone, "")
    cells = {
        "dots": {f"Timestamp{label}": f"{clock:%d.%m.%Y %H:%M}"},
        "apart": {"Date": f"{clock:%Y-%m-%d}", f"Time{label}": f"{clock:%H:%M}"},
        "span": {"Date": f"{clock:%Y-%m-%d}", f"Time{label}": f"{clock:%H:%M}-{end:%H:%M}"},
        "parts": dict(zip(("Year", "Month", "Day", "Hour", "Min"), clock.timetuple()[:5], strict=True)),
        "12 hours": {f"Timestamp{label}": f"{clock:%Y-%m-%d %I:%M}"},
    }.get(form, {f"Timestamp{label}": f"{dated:%Y-%m-%d} {clock:%H:%M:%S}{offset * (zone == 'offsets')}"})
    beside = {"column": {"UTC offset": offset}, "beside": {"Timestamp UTC": f"{start:%Y-%m-%d %H:%M:%S}"}}
    return cells | beside.get(zone, {})


def signal_cells(wind, power, before, habits):
    wind_unit, power_unit = habits["wind"], habits["power"].removeprefix("unsaid ")
    heading = f"Power [{power_unit}]" if habits["power"] in POWER_UNITS else "Power"
    rival = {"Park Power [kW]": 5 * power + 90 * np.sin(wind), "Production": before / 6}
    cells = {habits["rival"]: rival[habits["rival"]]} if habits["rival"] else {}
    cells[f"Wind speed [{wind_unit}]"] = wind * WIND_UNITS.get(wind_unit, 0.5)
    cells[heading] = power * POWER_UNITS.get(power_unit, -1)
    mark = "," if habits["separator"] == ";" else "."
    return {name: f"{value:.5f}".replace(".", mark) for name, value in cells.items()}


def save(names, habits):
    layout, rows = habits["layout"], []
    order = {"backward": range(COUNT)[::-1], "overlap": [*range(20), *range(14, COUNT)]}
    tables = {name: truth(seed) for seed, name in enumerate(names)}
    for count, i in enumerate(order.get(habits["order"], range(COUNT))):
        own = habits | {"wind": "km/h"} if layout == "new headings" and count >= 25 else habits
        time = time_cells(habits["first"] + i * STEP, i, habits)
        signals = {
            n: signal_cells(wind[i], power[i], power[:i].sum(), own) for n, (wind, power) in tables.items()
        }
        wide = {f"{name} {heading}": cell for name in names for heading, cell in signals[name].items()}
        if layout == "wide":
            rows.append(time | wide)
        elif layout == "tags":
            rows += [time | {"Tag": tag, "Value": cell} for tag, cell in wide.items()]
        elif layout == "long":
            rows += [{"Machine": name} | time | signals[name] for name in names]
        else:
            cells = list(signals[names[0]].items())
            rows.append(time | dict(cells if own is habits else cells[::-1]))
    stated = {"header": "Europe/Berlin", "windows": "(UTC+01:00) Amsterdam, Berlin, Bern, Rome"}
    lines, headings = [f"# Time zone: {stated[habits['zone']]}"] if habits["zone"] in stated else [], None
    for row in rows:
        lines += [habits["separator"].join(headings := list(row))] if list(row) != headings else []
        lines.append(habits["separator"].join(map(str, row.values())))
    return "\n".join(lines) + "\n"


def init_and_read(text, name="T1.csv"):
    """The samples by asset, and all that is said on the way."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, name)).write_text(text, encoding="utf-8")
        draft = draft_from_files([(None, path)], path.parent)
        path.with_name("site.yaml").write_text(site_text(draft), encoding="utf-8")
        inputs, parts = Inputs(load_plan(path.with_name("site.yaml")).site, [(None, path)]), {}
        for batch in (batch for step in inputs.steps() for batch in step.batches):
            parts.setdefault(batch.asset, []).append(batch)
        return {name: Batch.join(own) for name, own in parts.items()}, " ".join(
            [*draft.summary(), *inputs.notes()]
        )


def is_clean(found, names, first):
    times = first.timestamp() + 600 * np.arange(COUNT)
    return sorted(found) == sorted(names) and all(
        np.array_equal(found[name].time, times)
        and np.allclose(found[name].columns.get("wind_speed", 0), truth(seed)[0], atol=1e-3)
        and np.allclose(found[name].columns.get("power", 0), truth(seed)[1], atol=0.02)
        for seed, name in enumerate(names)
    )


@settings(max_examples=60)
@given(HABITS)
def test_any_mixture_gives_the_clean_samples_or_a_message_with_the_cause(habits):
    zone, form = habits["zone"], habits["time"]
    assume(zone != "offsets" or form in ("iso", "early"))
    assume(form != "parts" or zone not in ("utc", "heading"))
    names = ["T1"] if habits["layout"] in ("one", "new headings") else ["A1-1", "A1-2"]
    # Only these habits take something from the file that no reader can give back.
    causes = ["UTC, as the times name no zone"] * (zone == "unsaid")
    causes += ["12-hour", "other values"] * (form == "12 hours" and zone != "beside")
    causes += ["Bft"] * (habits["wind"] == "Bft")
    try:
        found, said = init_and_read(save(names, habits))
    except InputError as error:
        found, said = {}, str(error)
    assert is_clean(found, names, habits["first"]) or any(cause in said for cause in causes), said


LETTERS = st.characters(exclude_categories=["Cs", "Cc"], exclude_characters='",\ufeff\ufffd')
NAMES = st.one_of(
    st.text(LETTERS, min_size=1, max_size=5), st.sampled_from(["风机", "e\u0301", "पवन", "👩‍🔧", "a\xa0b"])
)


@pytest.mark.parametrize("layout", ["long", "wide"])
@settings(max_examples=12)
@given(NAMES)
def test_a_name_may_hold_any_character(layout, text):
    names = [f"X{text}x{number}" for number in (1, 2)]
    plain = {"zone": "utc", "time": "iso", "wind": "m/s", "power": "kW", "order": "forward", "rival": None}
    found, said = init_and_read(save(names, plain | {"first": FIRSTS[0], "layout": layout, "separator": ","}))
    assert is_clean(found, sorted(found), FIRSTS[0]) and len(found) == 2, said
    if text.isalpha():
        assert sorted(found) == [as_name(name) for name in names]
