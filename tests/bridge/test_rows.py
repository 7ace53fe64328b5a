from hypothesis import given
from hypothesis import strategies as st

from streamproc.bridge.rows import Rows

T = 1_700_000_400


def started(interval=1.0, hold=5.0, **options):
    rows = Rows(interval, hold, **options)
    rows.add("power", T - 86_400, 0.0, 0)
    rows.add("status", 0, "run", 0)
    return rows


def powers(rows):
    return [(row["time"] - T, row["power"]) for row in rows]


@given(
    st.lists(st.tuples(st.integers(1, 40), st.integers(0, 9)), min_size=1, max_size=40), st.integers(0, 10**6)
)
def test_a_row_has_the_last_value_of_its_second_by_the_sources_clock_whatever_this_machines_says(
    steps, ahead
):
    rows, time, changes, found = started(), 0.0, [], []
    for number, (step, _) in enumerate(steps):
        changes.append((time := time + step / 10, float(number)))
    arrivals = sorted((t + lag / 20, t, x) for (t, x), (_, lag) in zip(changes, steps, strict=True))
    for arrival, t, x in arrivals:
        found += rows.take(ahead + arrival)
        rows.add("power", T + t, x, ahead + arrival)
    found += rows.take(ahead + time + 100)
    seconds = [int(t + 1e-6) for t, _ in changes]
    expected = [
        (s, max(x for second, (_, x) in zip(seconds, changes, strict=True) if second <= s))
        for s in range(seconds[0], seconds[-1] + 6)
    ]
    assert powers(found) == expected
    assert {row["status"] for row in found} == {"run"}


def test_old_first_values_alone_give_no_row():
    assert started().take(1000) == []


def test_changes_that_the_server_kept_are_used_and_lost_ones_are_not_filled_with_old_values():
    rows = started(hold=60)
    for t in range(5):
        rows.add("power", T + t, float(t), t)
    found = rows.take(4)
    rows.lose("power", before=T + 8)
    for t in (8, *range(11, 32)):
        rows.add("power", T + t, float(t), 31, is_prompt=False)
    expected = [0, 1, 2, 3, 4, None, None, None, 8, 8, 8, *range(11, 29)]
    assert powers(found + rows.take(31)) == list(enumerate(expected))


def test_a_node_that_appears_late_has_no_value_before_its_stamp():
    rows = started()
    for t in range(5):
        rows.add("power", T + t, float(t), t)
    rows.add("pitch", T + 3, 7.0, 4)
    assert [row["pitch"] for row in rows.take(7)] == [None, None, None, 7, 7]


def test_one_wild_stamp_neither_stalls_the_rows_nor_keeps_the_older_value():
    rows = started()
    for t in range(10):
        rows.add("power", T + t + 1e6 * (t == 5), float(t), t)
    assert powers(rows.take(12)) == [(t, t) for t in range(10)]


def test_rows_follow_a_clock_that_is_set_back():
    rows, found = started(), []
    for t in range(40):
        rows.add("power", T + t - 3600 * (t >= 20), float(t), t)
        found += rows.take(t)
    assert powers(found)[-10:] == [(t - 3600, t) for t in range(27, 37)]


def test_statistics_come_once_at_their_stamp():
    rows, found = started(600, is_statistic=True), []
    for now in range(3000):
        if now in (620, 1250):
            rows.add("power", T + now // 600 * 600 - 600 + 0.3, float(now), now)
        found += [(now, *row) for row in powers(rows.take(now))]
    assert found == [(622, 0, 620), (1252, 600, 1250)]
