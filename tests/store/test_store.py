import os
import sqlite3
from contextlib import closing

import pytest

from streamproc.core.errors import InputError
from streamproc.core.messages import Message
from streamproc.store import Store, StoreError
from streamproc.store.archive import is_journal, read_messages, write_archive


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path)) as store:
        yield store


def test_only_what_was_committed_is_there_after_reopening(store, tmp_path):
    kept = [Message(1.0, "a'; DROP TABLE journal; --", b"\x00\xff", True)]
    store.append(kept)
    store.post([("topic", b"1"), ("topic", b"2")])
    store.commit()
    store.append([Message(2.0, "b", b"")])
    store.delivered(store.next_results()[0])
    store.close()
    with closing(Store(tmp_path)) as again:
        assert (list(again.groups(0, 9)), again.identity) == ([(1, kept)], store.identity)
        assert (again.unsent, again.next_results()[1]) == (2, [("topic", b"1"), ("topic", b"2")])


def test_retention_bounds_age_and_size_and_numbers_are_never_used_again(store, tmp_path):
    for second in range(100):
        store.append([Message(second, "a", os.urandom(50_000))])
    assert store.prune(before=10, size=10**9, up_to=5) == 6
    assert store.prune(before=10, size=10**9, up_to=100) == 11
    assert 78 < store.prune(before=0, size=1_000_000, up_to=100) < 84
    assert store.size() <= 1_000_000
    store.prune(before=1000, size=10**9, up_to=100)
    store.commit()
    store.close()
    assert store.path.stat().st_size < 100_000
    with closing(Store(tmp_path)) as again:
        assert again.append([Message(1, "a", b"")]) == 101


def test_a_store_of_a_later_format_is_refused(store, tmp_path):
    with closing(sqlite3.connect(store.path)) as database:
        database.execute("PRAGMA user_version = 4")
    with pytest.raises(StoreError, match="has format 4, and this release reads up to 3"):
        Store(tmp_path)


def test_a_flipped_bit_in_the_journal_is_noticed(store, tmp_path):
    store.append([Message(1, "a", payload := os.urandom(500))])
    store.commit()
    store.close()
    stored = store.path.read_bytes()
    store.path.write_bytes(stored.replace(payload[:20], bytes([payload[0] ^ 1]) + payload[1:20]))
    with pytest.raises(InputError, match="is damaged"):
        list(read_messages(tmp_path))


def test_an_archive_holds_the_messages_of_its_span_byte_for_byte(store, tmp_path):
    messages = [Message(float(i), f"t/{i}", bytes([i, 0, 255]), i == 3) for i in range(9)]
    store.append(messages)
    store.commit()
    assert write_archive(tmp_path, tmp_path / "a.parquet", since=2, until=7) == 5
    assert is_journal(tmp_path / "a.parquet")
    assert [m for part, _ in read_messages(tmp_path / "a.parquet") for m in part] == messages[2:7]
