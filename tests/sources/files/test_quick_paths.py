"""The kernel for plain lines, and reading a file only once, give what the general way gives."""

import errno
from collections import Counter
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from streamproc.core.errors import InputError
from streamproc.core.samples import Batch
from streamproc.replay.inputs import Inputs, merge_files
from streamproc.site import Site
from streamproc.sources.files import sample_cache
from streamproc.tables import content, delimited, parquet
from streamproc.tables.plain_rows import read_plain

T0 = 1_767_225_600
OWN_COLUMNS = {"kind": "turbine", "columns": {"wind_speed": "spare"}}
SITE = Site.model_validate(
    {
        "site": "s",
        "assets": {
            "A": {"kind": "turbine"},
            "B": {"kind": "turbine", "period": 1, "stamp": "start"},
            "C": OWN_COLUMNS,
        },
    }
)
PLAIN = st.builds(
    "{}{}{}".format, st.sampled_from(["", "-"]), st.integers(0, 99), st.sampled_from(["", ".0"])
)
ODD = ["", "-", ".5", "5.", "1e3", "+1", " 1", "nan", "inf", "-9999", "x", '"1"', '"1,234"', '"', "#", "1,2"]
ODD += ["1\n", "\n", "0.1234567890123456789", "9007199254740993", "18446744073709551617", "0", "Z", "a", "C"]


def outcome(paths):
    """Each asset's samples bit for bit, and the notes; or the refusal."""
    try:
        inputs = Inputs(SITE, [(None, path) for path in paths])
        batches, reached = {}, -np.inf
        for step in inputs.steps():
            assert all(batch.time[0] >= reached for batch in step.batches)
            reached = max((batch.time[-1] for batch in step.batches), default=reached)
            for batch in step.batches:
                batches.setdefault(batch.asset, []).append(batch)
    except InputError as error:
        return str(error)
    wholes = {name: Batch.join(own) for name, own in batches.items()}
    samples = {
        (name, channel): np.where(np.isnan(values), np.nan, values).tobytes()
        for name, whole in wholes.items()
        for channel, values in {"time": whole.time, **whole.columns}.items()
    }
    return samples, list(inputs.notes())


def write(path, seconds):
    path.write_text("time,wind_speed\n" + "".join(f"{T0 + second},{second % 20}\n" for second in seconds))
    return path


@given(
    rows=st.lists(st.tuples(st.sampled_from("AB"), st.integers(0, 3), PLAIN), min_size=3, max_size=40),
    flaws=st.lists(st.tuples(st.integers(2, 39), st.integers(0, 3), st.sampled_from(ODD)), max_size=3),
    has_names=st.booleans(),
    block=st.integers(150, 900),
)
@example([("A", 1, "7")] * 30, [(9, 0, "Z"), (25, 0, "C")], True, 150)  # the reading begins anew
@example([("A", 1, "7")] * 30, [(9, 1, "0")], True, 150)  # a wild time
@example([("A", 1, "7")] * 30, [(9, 1, str(T0))], False, 300)  # out of order
@example([("A", 1, "7")] * 30, [(9, 2, "x"), (20, 3, "1\n")], False, 300)
def test_the_quick_way_reads_notes_and_refuses_the_same(tmp_path_factory, rows, flaws, has_names, block):
    times = T0 + np.cumsum([step for _, step, _ in rows])
    lines = [[name, str(time), value, "1"] for (name, _, value), time in zip(rows, times, strict=True)]
    for row, field, cell in flaws:
        lines[row % len(lines)][field] = cell
    lines.insert(0, ["asset", "time", "wind_speed", "spare"])
    path = tmp_path_factory.getbasetemp() / "A.csv"
    path.write_text("".join(",".join(line[not has_names :]) + "\n" for line in lines))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(content, "BLOCK_BYTES", block)
        patch.setattr(sample_cache, "MOST_BYTES", 0)
        general = outcome([path])
        patch.setattr(sample_cache, "MOST_BYTES", 10**6)
        patch.setattr(sample_cache, "_SHARED_VALUES", 8)
        patch.setattr(sample_cache, "_FEWEST_VALUES", 8)
        patch.setattr(delimited, "_LARGE_BLOCK", 0)
        patch.setattr(
            sample_cache, "MEMORY_BYTES", path.stat().st_size * (block % 3)
        )  # for none, some or all
        assert outcome([path]) == general


@given(st.lists(st.tuples(st.text("ABaé 1", min_size=1), st.integers(-(2**53), 2**53), st.integers(0, 17))))
@example([("Aa", 2**53, 0), ("BB", -1, 17), ("Aa", 3, 1)])  # two names of one hash
def test_plain_decimals_are_rounded_as_python_rounds_them(rows):
    names, cells = [name for name, _, _ in rows], []
    for _, digits, decimals in rows:
        whole, fraction = divmod(abs(digits), 10**decimals)
        cells.append("-" * (digits < 0) + (f"{whole}.{fraction:0{decimals}}" if decimals else str(whole)))
    block = "first;;\n" + "".join(
        f"{name};any text;{cell}\n" for name, cell in zip(names, cells, strict=True)
    )
    frame = read_plain(block.encode(), ";", ["name", "unused", "value"], {"value"}, "name")
    assert frame.rows() == [("first", None), *zip(names, map(float, cells), strict=True)]


@pytest.mark.parametrize(
    "line",
    [
        *(
            f"A,{cell}\n"
            for cell in ("-", "1.", ".1", "1e3", "1 ", "1.2.3", "9007199254740993", str(2**64 + 1))
        ),
        *("A\n", "A,1,2\n", "\n", ",1\n", '"A",1\n', "#A,1\n", "A,1"),
        pytest.param("".join(f"{name},1\n" for name in range(5000)), id="too many names"),
    ],
)
def test_a_line_that_is_not_plain_is_left_to_the_general_way(line):
    assert read_plain(f"A,1\n{line}".encode(), ",", ["name", "value"], {"value"}, "name") is None


def test_kept_files_are_not_read_again_and_come_in_small_shared_steps(tmp_path, monkeypatch):
    monkeypatch.setattr(sample_cache, "_SHARED_VALUES", 80)
    monkeypatch.setattr(sample_cache, "_FEWEST_VALUES", 1)
    monkeypatch.setattr(content, "BLOCK_BYTES", 1000)
    paths = [write(tmp_path / "A.csv", range(256)), write(tmp_path / "B.csv", range(3, 256))]
    site = Site.model_validate({"site": "s", "assets": {name: {"kind": "turbine"} for name in "ABC"}})
    inputs = Inputs(site, [(None, path) for path in paths])
    for path in paths:
        path.unlink()
    for _ in range(2):
        sizes = Counter(len(batch) for step in inputs.steps() for batch in step.batches)
        assert sizes == {16: 31, 13: 1}


def test_records_that_share_a_time_are_joined_alike_whether_kept_or_not(tmp_path, monkeypatch):
    monkeypatch.setattr(sample_cache, "_SHARED_VALUES", 20)
    monkeypatch.setattr(sample_cache, "_FEWEST_VALUES", 1)
    monkeypatch.setattr(content, "BLOCK_BYTES", 500)
    path = tmp_path / "B.csv"
    path.write_text("time,wind_speed,power\n" + "".join(f"{T0 + i},8,\n{T0 + i},,900\n" for i in range(99)))
    kept = outcome([path])
    monkeypatch.setattr(sample_cache, "MOST_BYTES", 0)
    assert outcome([path]) == kept


def test_samples_beyond_the_memory_take_the_place_of_those_that_were_given_up(monkeypatch):
    monkeypatch.setattr(sample_cache, "MEMORY_BYTES", 200)
    keeper = sample_cache.Keeper(size=0)
    small, large = ([Batch("A", np.arange(count), {"power": np.ones(count)})] for count in (3, 30))
    list(keeper.passing([small, small]))
    keeper.end = 0
    list(keeper.passing([small, large, [], small]))
    assert [sum(map(len, block)) for block in sample_cache.Kept(keeper, 0, keeper.end).blocks()] == [
        3,
        30,
        0,
        3,
    ]


@pytest.mark.parametrize("fault", ["limit", "disk", "no folder"])
def test_files_that_cannot_be_kept_are_read_twice(tmp_path, monkeypatch, fault):
    paths = [write(tmp_path / "A.csv", range(10)), write(tmp_path / "B.csv", range(100))]
    expected, dump = outcome(paths), sample_cache._dump
    monkeypatch.setattr(sample_cache, "MEMORY_BYTES", 0)

    def fill_disk(piece, stream):
        dump(piece, stream)
        if piece[0][0].asset == "B":
            raise OSError(errno.ENOSPC, "No space left on device")

    if fault == "limit":
        monkeypatch.setattr(sample_cache, "MOST_BYTES", 500)
        monkeypatch.setattr(sample_cache.Keeper, "has_room_for", lambda *_: True)
    elif fault == "disk":
        monkeypatch.setattr(sample_cache, "_dump", fill_disk)
    else:
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    assert outcome(paths) == expected


@pytest.mark.parametrize("count", [99, 100, 101])
def test_parquet_has_the_same_frames_when_it_reads_ahead(tmp_path, monkeypatch, count):
    monkeypatch.setattr(parquet, "_FRAME_VALUES", 25)
    monkeypatch.setattr(parquet, "_FEWEST_ROWS", 1)
    monkeypatch.setattr(parquet, "_AHEAD_VALUES", 60)
    pl.DataFrame({"u": range(count)}).write_parquet(tmp_path / "a.parquet")
    table = parquet.ParquetTable(content.Content(tmp_path / "a.parquet"))
    one_by_one = [frame.rows() for frame in table.frames((), ["u"], Counter())]
    table.reads_ahead = True
    assert [frame.rows() for frame in table.frames((), ["u"], Counter())] == one_by_one


@pytest.mark.parametrize("cut", range(1, 8))
def test_a_records_rows_are_joined_wherever_a_block_ends(cut):
    rows = np.arange(8)
    columns = {"power": np.where(rows % 2, np.nan, rows), "wind_speed": np.where(rows % 2, rows, np.nan)}
    whole = Batch("B", T0 + rows // 2, columns)
    blocks = whole.take(slice(cut)), whole.take(slice(cut, None))
    chunks = iter([([block], 0.5, block.time[-1]) for block in blocks])
    file = SimpleNamespace(first_time=T0, assets=("B",), bounded_chunks=lambda: chunks, notes=Counter())
    found = Batch.join([batch for step in merge_files(SITE, [file]) for batch in step.batches])
    assert (found.columns["power"].tolist(), found.columns["wind_speed"].tolist()) == (
        [0, 2, 4, 6],
        [1, 3, 5, 7],
    )
