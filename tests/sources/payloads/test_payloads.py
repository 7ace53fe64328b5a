import json
import logging
import struct
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.core.logs import RateLimit
from streamproc.core.messages import Message
from streamproc.engine import Engine
from streamproc.sources.payloads import MAX_PAYLOAD, Decoder
from tests.probes import drive, plan_of

T = 1766311200.0  # 2025-12-21T10:00:00Z
TOPIC = "wind/t/A/data"
SONIC, TURBINE = {"kind": "sonic", "rate": 20}, {"kind": "turbine"}


def decoder_of(asset, **more):
    return Decoder(plan_of({"A": asset, **more}, {}).site)


def message(payload, topic=TOPIC, retained=False):
    return Message(
        T + 99, topic, payload if isinstance(payload, bytes) else json.dumps(payload).encode(), retained
    )


def table(asset, *payloads):
    decoder = decoder_of(asset)
    (batch,) = decoder.decode(p if isinstance(p, Message) else message(p) for p in payloads)
    assert not decoder.rejected
    columns = {"time": batch.time - T, **batch.columns}
    return {name: [None if np.isnan(x) else round(x, 6) for x in values] for name, values in columns.items()}


@pytest.mark.parametrize(
    "payloads",
    [
        [{"time": T, "u": 7.1, "v": -0.3}, {"time": T + 0.05, "u": 7, "v": None}],
        [{"time": [T, T + 0.05], "u": [7.1, 7], "v": [-0.3, None]}],
        [{"time": T, "rate": 20, "u": [7.1, 7], "v": [-0.3, float("nan")]}],
        [{"time": "2025-12-21T11:00:00+01:00", "rate": 20, "Ux": [7.1, 7], "UY": [-0.3, "NAN"], "note": "x"}],
        [[{"time": T * 1000, "u": 7.1, "v": -0.3}, {"time": int(T) * 10**9 + 50_000_000, "u": 7.0}]],
        [{"time": [T], "u": [7.1], "v": [-0.3]}, {"time": T + 0.05, "u": 7.0, "v": None}],
    ],
)
def test_every_shape_gives_the_same_samples(payloads):
    assert table(SONIC, *payloads) == {"time": [0, 0.05], "u": [7.1, 7], "v": [-0.3, None]}


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "malformed"),
        (b"\xff\xfe\x00", "malformed"),
        (b'{"time": 1', "malformed"),
        ([1, 2], "malformed"),
        ({"u": 7}, "bad_time"),
        ({"time": "noon", "u": 7}, "bad_time"),
        ({"time": True, "u": 7}, "bad_time"),
        ({"time": T, "u": "1,234"}, "wrong_type"),
        ({"time": T, "u": True}, "wrong_type"),
        ({"time": [T], "u": [[7]]}, "wrong_type"),
        ({"time": T, "rate": 0, "u": [7, 8]}, "wrong_type"),
        ({"time": [T, T + 1], "u": [7]}, "wrong_length"),
        ({"time": T, "u": [7, 8]}, "wrong_length"),
        ({"time": T, "speed": 7}, "no_channels"),
        pytest.param(b" " * (MAX_PAYLOAD + 1), "too_large", id="size"),
        pytest.param(b"[" * 100_000, "too_large", id="lists"),
        pytest.param(b'{"a":' * 40 + b"1" + b"}" * 40, "too_large", id="nesting"),
        pytest.param(b"[" + b"{}," * 2_000_000 + b"{}]", "too_large", id="objects"),
        pytest.param({"time": T, "rate": 20, "u": [1] * 500_001}, "too_large", id="samples"),
    ],
)
def test_a_bad_message_is_counted_by_reason_and_its_neighbours_are_kept(payload, reason):
    decoder = decoder_of(SONIC)
    (batch,) = decoder.decode(map(message, [{"time": T, "u": 1.0}, payload, {"time": T + 1, "u": 2.0}]))
    assert [u for u in batch.columns["u"] if not np.isnan(u)] == [1, 2]
    assert decoder.rejected == {("A", reason): 1}


def test_unknown_assets_share_one_counter_and_one_log_line_a_minute(caplog):
    decoder, now = decoder_of(SONIC), [0.0]
    caplog.handler.addFilter(limit := RateLimit(clock=lambda: now[0]))
    try:
        decoder.decode(message({}, f"wind/t/X{i}/data") for i in range(100))
        now[0] = 61
        decoder.decode([message({}, "wind/t/a/data")])
    finally:
        caplog.handler.removeFilter(limit)
    assert decoder.rejected == {("", "unknown_asset"): 101}
    assert [record.levelno for record in caplog.records] == [logging.WARNING] * 2
    assert 'Did you mean "A"? (99 more like it' in caplog.text


def test_nested_values_are_found_by_path_with_their_units():
    columns = {"time": "head.at", "power": {"name": "data.grid.p", "unit": "W", "sign": -1}}
    payload = {"head": {"at": T}, "data": {"grid": {"p": -5e5}}, "WMET_HorWdSpd": 7}
    assert table(TURBINE | {"columns": columns}, payload) == {"time": [0], "power": [500], "wind_speed": [7]}


def test_columns_that_describe_files_do_not_misread_messages():
    asset = SONIC | {"columns": {"w": 1, "u": {"name": "Ux", "unit": "cm/s"}}}
    assert table(asset, {"time": T, "u": 7, "w": 1}, {"time": T + 1, "Ux": 800, "w": 2}) == {
        "time": [0, 1],
        "u": [7, 8],
        "w": [1, 2],
    }


def test_the_gates_of_one_ray_share_its_time():
    ray = {"time": T, "azimuth": 30, "range": [50, 100], "radial_velocity": [1, 2]}
    assert table({"kind": "lidar", "mode": "vad"}, ray)["time"] == [0, 0]


@pytest.mark.parametrize(
    ("settings_", "fields"),
    [
        ({"day_first": True}, {"time": "21/12/2025 10:00:00"}),
        ({"day_first": False}, {"time": "12/21/2025 10:00"}),
        ({"timezone": "Europe/Berlin"}, {"date": "21.12.2025", "time": "11:00:00"}),
        ({"timezone": "-05:00"}, {"timestamp": "2025/12/21 05:00:00.000"}),
        ({}, {"time": str(int(T) * 10**6)}),
    ],
)
def test_times_are_read_as_loggers_write_them(settings_, fields):
    assert table(TURBINE | settings_, fields | {"power": 1})["time"] == [0]


def test_local_time_runs_on_through_both_changes_of_the_clocks():
    asset = TURBINE | {"timezone": "Europe/Berlin"}
    for day, clock in (
        ("03-30", "01:20 01:40 03:00"),
        ("10-26", "01:40 02:00 02:20 02:40 02:00 02:20 02:40 03:00"),
    ):
        times = table(asset, *({"time": f"2025-{day} {hour}", "power": 1} for hour in clock.split()))["time"]
        assert set(np.diff(times)) == {1200}


def test_an_ambiguous_date_is_refused_with_the_mend(caplog):
    assert decoder_of(TURBINE).decode([message({"time": "03/04/2025 10:00", "power": 1})]) == []
    assert "Set day_first on A" in caplog.text


TELEGRAF = [
    {"name": "scada", "tags": {"id": "7"}, "fields": {"power": p}, "timestamp": T + i}
    for i, p in enumerate([5, 6])
]
CSIJSON = {
    "head": {"fields": [{"name": "batt"}, {"name": "Power"}]},
    "data": [{"time": f"2025-12-21T10:00:0{i}", "no": i, "vals": ["NAN", 5 + i]} for i in range(2)],
}
INFLUX = b'# c\nsc\\ ada,id=7,x=a\\,b note="a, \\"b\\"=c",power=5i,ok=T 1766311200000000000\r\n'
INFLUX += b"m power=6e0 1766311201\n"


@pytest.mark.parametrize(
    ("form", "payloads"),
    [
        ("telegraf", TELEGRAF),
        ("telegraf", [{"metrics": TELEGRAF}]),
        ("csijson", [CSIJSON]),
        ("influx", [INFLUX]),
    ],
)
def test_loggers_formats_give_the_same_samples(form, payloads):
    assert table(TURBINE | {"payload": form}, *payloads) == {"time": [0, 1], "power": [5, 6]}


def test_assets_on_one_topic_are_told_apart_by_their_tags():
    shared = TURBINE | {"payload": "influx", "topic": "plant"}
    decoder = decoder_of(shared | {"match": {"id": 1}}, B=shared | {"match": {"id": 2}})
    batches = decoder.decode(
        [message(b"m,id=1 power=5 1\nm,id=2 power=6 1", "plant"), message(b"m,id=3 power=7 1", "plant")]
    )
    assert [(batch.asset, *batch.columns["power"]) for batch in batches] == [("A", 5), ("B", 6)]
    assert decoder.rejected == {("", "unknown_asset"): 1}
    assert decoder.subscriptions() == ["plant"]


def test_one_value_a_topic_gets_its_own_time_or_that_of_arrival_but_not_if_retained():
    decoder = decoder_of(TURBINE | {"payload": "value", "topic": "p/A", "columns": {"power": "grid/p"}})
    (batch,) = decoder.decode(
        [
            message(4, "p/A/grid/p", retained=True),
            message({"value": 5, "ts": T}, "p/A/grid/p", retained=True),
            message(6, "p/A/grid/p"),
            message(40, "p/A/oil"),
        ]
    )
    assert ((batch.time - T).tolist(), batch.columns["power"].tolist()) == ([0, 99], [5, 6])
    assert decoder.rejected == {("A", "retained"): 1}


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def proto(*fields):
    """Protobuf's wire format, written out here so that the test does not share the reader's schema."""
    parts = []
    for number, value in fields:
        if isinstance(value, bytes):
            parts += [varint(number << 3 | 2), varint(len(value)), value]
        elif isinstance(value, float):
            parts += [varint(number << 3 | 1), struct.pack("<d", value)]
        else:
            parts += [varint(number << 3), varint(value)]
    return b"".join(parts)


def spark(kind, second, *metrics):
    topic = f"spBv1.0/g/{kind}/n" + ("/d" if kind[0] == "D" else "")
    return message(proto((1, int(T + second) * 1000), *((2, proto(*metric)) for metric in metrics)), topic)


SPARKPLUG = TURBINE | {"payload": "sparkplug", "topic": "spBv1.0/g/n/d", "hold": "1min"}
BIRTH = spark(
    "DBIRTH", 0, [(1, b"wind_speed"), (2, 1), (4, 10), (13, 7.5)], [(1, b"power"), (2, 2), (4, 3), (10, 9)]
)


def test_sparkplug_follows_aliases_and_signs():
    assert table(SPARKPLUG, BIRTH, spark("DDATA", 4, [(2, 2), (10, 2**32 - 5)]))["power"] == [9, -5]


def test_a_sparkplug_value_is_held_until_its_node_dies():
    plan = plan_of({"A": SPARKPLUG}, {"rows": {"window": 10, "min_coverage": 0}})
    batches = Decoder(plan.site).decode([BIRTH, spark("DDATA", 4, [(2, 1), (13, 8.0)]), spark("NDEATH", 7)])
    assert drive(Engine(plan), *batches)[0].values["x"] == [7.5] * 4 + [8] * 3 + [None] * 3


def test_sparkplug_data_before_a_birth_is_counted():
    decoder = decoder_of(SPARKPLUG)
    assert decoder.decode([spark("DDATA", 4, [(2, 1), (13, 8.0)])]) == []
    assert decoder.rejected == {("A", "unknown_alias"): 1}


EXAMPLES = {
    "json": message({"time": T, "rate": 1, "power": [1, None], "a": {"b": 1}}),
    "value": message({"value": 5, "ts": T}, f"{TOPIC}/power"),
    "telegraf": message({"metrics": TELEGRAF}),
    "csijson": message(CSIJSON),
    "influx": message(INFLUX),
    "sparkplug": BIRTH,
}
keys = st.sampled_from(
    [
        "time",
        "date",
        "rate",
        "power",
        "value",
        "fields",
        "tags",
        "metrics",
        "timestamp",
        "head",
        "data",
        "vals",
        "name",
    ]
)
leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=12) | st.just(10**400)
documents = st.recursive(
    leaves, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner), max_leaves=12
)
edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), st.binary(max_size=3)), max_size=4)


@pytest.mark.parametrize("form", EXAMPLES)
def test_no_payload_stops_the_decoder_or_the_engine(form):
    plan = plan_of(
        {"A": SPARKPLUG if form == "sparkplug" else TURBINE | {"payload": form}}, {"wind_stats": {}}
    )

    @given(edits, documents, st.dictionaries(keys, documents, max_size=2))
    @settings(max_examples=150)
    def check(changes, document, fields):
        payload, decoder, engine = EXAMPLES[form].payload, Decoder(plan.site), Engine(plan)
        for place, length, new in changes:
            at = int(place * len(payload))
            payload = payload[:at] + new + payload[at + length :]
        payloads = [
            payload,
            json.dumps(document).encode(),
            json.dumps({"time": T, "power": 1} | fields).encode(),
        ]
        drive(engine, *decoder.decode(EXAMPLES[form]._replace(payload=p) for p in payloads))
        assert decoder.messages["A"] + decoder.rejected.total() >= 3
        assert not engine.plugin_counters()["wind_stats"].errors

    check()


CELLS = st.sampled_from([1.5, 2.5, 7.0, 8.0, 9.0, 3, None, "4", True])
LISTS = st.lists(st.just(1.5), min_size=2, max_size=2) | st.lists(CELLS, max_size=3) | CELLS


@given(
    st.sampled_from([T + 0.5, [T + 0.5, T + 1.5], [T + 0.5], int(T), 1e31]), LISTS, LISTS, CELLS | st.just(0)
)
def test_the_quick_way_for_lists_of_floats_gives_what_the_checks_give(time, u, v, rate):
    def decoded():
        decoder = decoder_of(SONIC)
        record = {"time": time, "u": u, "v": v} | ({} if rate is None else {"rate": rate})
        batches = decoder.decode([message(record)])
        return repr(
            [(b.time.tolist(), [x.tolist() for x in b.columns.values()]) for b in batches]
        ), decoder.rejected

    quick = decoded()
    with patch("streamproc.sources.payloads.collector._plain_lists", return_value=None):
        assert decoded() == quick
