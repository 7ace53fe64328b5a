"""A damaged history gives no wrong number, loses only its damaged part, and goes on."""

import random
import shutil
import sqlite3
import threading
from contextlib import closing

import pytest

from streamproc.store.history import HistoryReader
from streamproc.store.history.files import Damage
from tests.store.test_history import DAY, FOREVER, history, result, summed, write

END = 2 * DAY + 9000
RESULTS = [result(second, asset=name) for second in range(600, END + 1, 600) for name in "AB"]
FILES = ["new.db", "all/2026-01-02.db", "thinned/2026-01-01.db"]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    writer, _ = history(folder := tmp_path_factory.mktemp("sound"))
    write(writer, RESULTS)
    writer.close()
    return folder


def go_on(folder, name):
    """Have the file checked, and add a result. Returns the writer, and the results that are left."""
    (folder / "history" / name).with_suffix(".check").touch()
    writer, reader = history(folder)
    writer.upkeep.run()
    write(writer, added := [result(END + 600, asset=name) for name in "AB"])
    writer.close()
    left = list(reader.results(*FOREVER))
    assert left[-2:] == added and all(one in RESULTS for one in left[:-2])
    for name in "AB":  # an hour's sum may outlive its results
        assert sum(one.asset == name for one in left) <= summed(reader, asset=name) <= END / 600 + 1
    return writer, left[:-2]


@pytest.mark.parametrize("name", FILES)
def test_after_a_wrong_bit_anywhere_no_energy_is_wrong(sound, tmp_path, name):
    rng, raw = random.Random(1), (sound / "history" / name).read_bytes()
    # Not the format number, since a higher one means a later release; nor unused room.
    places = [i for i, byte in enumerate(raw) if byte and not 60 <= i < 64]
    noticed = 0
    for trial in range(12):
        folder, damaged = shutil.copytree(sound, tmp_path / str(trial)), bytearray(raw)
        damaged[rng.choice(places)] ^= 1 << rng.randrange(8)
        (folder / "history" / name).write_bytes(damaged)
        writer, left = go_on(folder, name)
        assert "set aside" in writer.problem if writer.problem else left == RESULTS
        assert len(left) >= len(RESULTS) - 288
        noticed += bool(writer.problem)
    assert noticed


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("spoil", [lambda raw: b"x" * 8192, lambda raw: raw[: len(raw) // 2]])
def test_a_file_that_is_overwritten_or_cut_is_kept_aside_until_someone_deletes_it(
    sound, tmp_path, name, spoil
):
    path = shutil.copytree(sound, tmp_path / "state") / "history" / name
    path.write_bytes(spoiled := spoil(path.read_bytes()))
    writer, left = go_on(tmp_path / "state", name)
    assert len(RESULTS) - 288 <= len(left) and "set aside" in writer.problem
    assert [file.read_bytes() for file in tmp_path.glob("state/history/damaged/*.db")] == [spoiled]
    shutil.rmtree(tmp_path / "state/history/damaged")
    writer.upkeep.run()
    assert writer.problem is None


def test_a_wrong_digit_is_never_read_and_a_reader_waits_for_the_service_to_set_it_aside(sound, tmp_path):
    folder = shutil.copytree(sound, tmp_path / "state")
    with closing(sqlite3.connect(folder / "history/new.db")) as database, database:
        number, text = database.execute("SELECT id, result FROM results ORDER BY id DESC").fetchone()
        wrong = text.replace(b'"amount":1', b'"amount":9')
        database.execute("UPDATE results SET result = ? WHERE id = ?", (wrong, number))
    with pytest.raises(Damage, match=r"new\.db is damaged"):
        list(HistoryReader(folder, "t", patience=0).results(*FOREVER))
    writer, reader = history(folder)
    (upkeep := threading.Thread(target=writer.upkeep.run)).start()
    assert list(reader.results(*FOREVER)) == RESULTS[:-1]
    upkeep.join()
    assert summed(reader, asset="B") == END / 600


def test_a_file_of_a_later_release_is_left_as_it_is(sound, tmp_path):
    folder = shutil.copytree(sound, tmp_path / "state")
    with closing(sqlite3.connect(folder / "history/new.db")) as database:
        database.execute("PRAGMA user_version = 99")
    writer, _ = history(folder)
    write(writer, [result(END + 600)])
    assert "Upgrade streamproc" in writer.problem and not (folder / "history/damaged").exists()
    assert writer.lost == 1
