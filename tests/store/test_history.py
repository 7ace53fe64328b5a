import shutil
import tempfile
from collections import namedtuple
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.core.results import Result
from streamproc.site.service import History
from streamproc.store.history import HistoryReader, HistoryWriter
from streamproc.store.history.packs import Pack
from streamproc.testing.driving import START

DAY, FOREVER = 86_400, (0, 2e11)


def result(second, amount=1.0, asset="A", window=600.0, **values):
    values = {"amount": amount, "mean": second / 7, "state": "normal", "count": 3, "none": None} | values
    return Result(START + second, "t", asset, "p", window, {}, "good", [], values)


def summed(reader, since=0, until=2e11, asset="A"):
    """By the sums of the hours that begin in this time."""
    return sum(amounts.get("amount", 0) for *_, amounts in reader.sums_by(3600, "p", since, until, asset))


def history(folder, **settings):
    writer = HistoryWriter(folder, "t", History(**settings))
    writer.counters = {"p": ["amount"]}
    return writer, HistoryReader(folder, "t")


def write(writer, results, upkeep=True):
    writer.add(results, [one.to_json() for one in results])
    writer.write()
    if upkeep:
        writer.upkeep.run()


numbers = st.floats(allow_nan=False, allow_infinity=False)
values = (
    st.none()
    | numbers
    | st.integers(-(2**63), 2**63 - 1)
    | st.text()
    | st.lists(st.none() | numbers, max_size=3)
)


@given(st.lists(st.tuples(values, st.sampled_from(["good", "bad"]), st.text("ab", max_size=2)), min_size=1))
def test_a_pack_gives_back_every_value_with_its_type(rows):
    results = [
        Result(float(i), "t", "A", "p", 1.0, {"range": label}, quality, [quality], {"x": x})
        for i, (x, quality, label) in enumerate(rows)
    ]
    back = Pack.decode(Pack.of(results, ()).encode()).results("t", "A", "p")
    assert [one.to_json() for one in back] == [one.to_json() for one in results]


writes = st.tuples(
    st.lists(st.tuples(st.integers(1, 60), st.sampled_from("AB"), st.integers(0, 9)), max_size=20),
    st.sampled_from("-ur"),
)


@given(st.lists(writes, max_size=5), st.integers(0, 60), st.integers(0, 60))
@settings(max_examples=40)
def test_in_any_order_a_later_result_replaces_an_earlier_and_the_sums_follow(rounds, first, length):
    with tempfile.TemporaryDirectory() as folder:
        (writer, reader), latest = history(Path(folder), recent="9d"), {}
        for rows, then in rounds:  # then nothing, the upkeep, or a restart
            results = [result(2400 * step, float(amount), asset) for step, asset, amount in rows]
            latest |= {(one.time, one.asset): one for one in results}
            write(writer, results, then == "u")
            if then == "r":
                writer.close()
                writer, _ = history(Path(folder), recent="9d")
        since, until = START + 2400 * first, START + 2400 * (first + length)
        assert list(reader.results(since, until)) == [
            r for _, r in sorted(latest.items()) if since <= r.time <= until
        ]
        since, until = since // 3600 * 3600, until // 3600 * 3600
        for asset in "AB":
            own = (r for r in latest.values() if r.asset == asset and since < r.time <= until)
            assert summed(reader, since, until, asset) == sum(r.values["amount"] for r in own)
        writer.close()


def test_old_results_are_thinned_to_one_a_window_with_their_counters_added_and_later_deleted(tmp_path):
    writer, reader = history(tmp_path, age="3d")
    write(writer, [result(second) for second in range(60, 5 * DAY + 3660, 60)])
    kept = list(reader.results(*FOREVER))
    old, recent = ([r for r in kept if (r.time <= START + 4 * DAY) == is_old] for is_old in (True, False))
    assert old == [result(second, 10.0) for second in range(2 * DAY + 600, 4 * DAY + 600, 600)]
    assert recent == [result(second) for second in range(4 * DAY + 60, 5 * DAY + 3660, 60)]
    assert summed(reader, START + 2 * DAY + 3600, START + 5 * DAY + 3600) == 3 * 1440
    assert reader.span() == (START + 2 * DAY, START + 5 * DAY + 3600)
    assert [r.time - START for r in reader.results(*FOREVER, step=DAY)] == [
        3 * DAY,
        4 * DAY,
        5 * DAY,
        5 * DAY + 3600,
    ]


def test_a_clock_that_is_far_ahead_deletes_nothing(tmp_path):
    writer, reader = history(tmp_path, age="36500d")
    write(writer, [result(600), result(1200), result(200 * 365 * DAY, asset="B")])
    assert len(list(reader.results(*FOREVER))) == 3


def test_to_stay_under_its_size_it_deletes_the_oldest_days(tmp_path, caplog):
    writer, reader = history(tmp_path, size="6MB")
    for day in range(12):
        noise = {f"x{i}": [(day + i + j) ** 0.5 for j in range(100)] for i in range(10)}
        rows = [
            result(day * DAY + s, **{k: [x * s for x in xs] for k, xs in noise.items()})
            for s in range(600, DAY + 1, 600)
        ]
        write(writer, rows)
    writer.close()
    times = [r.time - START for r in reader.results(*FOREVER)]
    assert sum(path.stat().st_size for path in tmp_path.rglob("*.db")) <= 6e6
    assert times[0] > DAY and times == list(range(int(times[0]), 12 * DAY + 1, 600))
    assert "is deleted, to make room" in caplog.text


def test_on_a_disk_that_is_nearly_full_history_goes_first_and_says_so(tmp_path, monkeypatch, caplog):
    writer, reader = history(tmp_path)
    write(writer, [result(second) for second in range(600, 3 * DAY, 600)])
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "total free")(1e11, 1e8))
        writer.upkeep.run()
        write(writer, [result(3 * DAY)])
    assert (writer.lost, list(tmp_path.glob("history/*/*.db"))) == (1, [])
    assert "the disk is nearly full, so history is being lost" in writer.problem
    assert "nearly full" in caplog.text
    writer.upkeep.run()
    write(writer, [result(3 * DAY + 600)])
    assert (writer.problem, list(reader.results(*FOREVER))[-1]) == (None, result(3 * DAY + 600))


def test_a_day_that_the_disk_had_no_room_for_is_absent_until_its_results_come(tmp_path, monkeypatch):
    writer, reader = history(tmp_path)
    write(writer, [result(600)])
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "total free")(1e11, 1e8))
        writer.upkeep.run()
        write(writer, [result(second) for second in range(1200, DAY + 1200, 600)])
    writer.upkeep.run()
    write(writer, [result(DAY + 1200)])
    assert (summed(reader), summed(reader, START + 3600, START + 10_800)) == (2, 0)
    write(writer, [result(3600), result(4200)])
    assert summed(reader) == 4


@pytest.mark.parametrize("part", ["history", "history/new.db"])
def test_what_is_moved_away_starts_anew(tmp_path, part):
    writer, reader = history(tmp_path)
    write(writer, [result(second) for second in range(600, 9001, 600)])
    for path in tmp_path.glob(f"{part}*"):
        path.rename(tmp_path / f"away-{path.name}")
    write(writer, [result(9600)])
    # The first two hours had been packed, and the half hour after them had not.
    assert (summed(reader), writer.problem, writer.lost) == (1 if part == "history" else 13, None, 0)


@pytest.mark.parametrize("assets", ["A", "AB", "ABC"])
@pytest.mark.parametrize("years", [3, -9])
def test_one_wrong_clock_expires_nothing_and_does_not_stretch_the_span(tmp_path, assets, years):
    writer, reader = history(tmp_path)
    begin = -2000 * DAY  # old data are fed in, so the wrong clock is not ahead of this machine's
    sound = [result(begin + s, asset=name) for s in range(3600, 3 * DAY + 1, 3600) for name in assets]
    wrong = [result(begin + years * 365 * DAY + s, asset="Z") for s in (600, 1200)]
    write(writer, [result(begin + 3600, asset="Z"), *wrong, *sound])
    assert [r for r in reader.results(*FOREVER) if r.asset != "Z"] == sound
    assert reader.site_span() == (START + begin + 3000, START + begin + 3 * DAY)


def test_of_two_assets_the_one_that_was_always_ahead_expires_nothing(tmp_path):
    writer, reader = history(tmp_path)
    write(writer, results := [result(-2000 * DAY + 600), result(-900 * DAY + 600, asset="Z")])
    assert list(reader.results(*FOREVER)) == results


def test_a_site_that_goes_on_after_a_long_outage_is_believed(tmp_path):
    writer, reader = history(tmp_path, age="30d")
    write(writer, [result(-500 * DAY + 600, asset=name) for name in "ABC"])
    write(writer, [result(-400 * DAY + 600, asset=name) for name in "AB"])
    assert [r.asset for r in reader.results(*FOREVER)] == ["A", "B"]


def test_a_history_of_format_1_opens_whole_and_goes_on(tmp_path):
    shutil.copytree(Path(__file__).with_name("history1"), tmp_path, dirs_exist_ok=True)
    writer, reader = history(tmp_path)
    thinned = [result(s, 2.0, window=3600.0) for s in range(3600, DAY + 1, 3600)]
    recent = [result(s, window=3600.0) for s in range(DAY + 1800, 2 * DAY + 5401, 1800)]
    assert list(reader.results(*FOREVER)) == thinned + recent
    assert summed(reader) == 99
    write(writer, [result(s, window=3600.0) for s in range(2 * DAY + 7200, 4 * DAY + 1, 1800)])
    assert summed(reader) == 192
    assert (sum(r.values["amount"] for r in reader.results(*FOREVER)), writer.problem) == (192, None)
