"""When messages are taken, and when they are acknowledged."""

import threading
from types import SimpleNamespace

import pytest

from streamproc.core.messages import Message
from streamproc.service import acknowledging
from streamproc.service.acknowledging import Acknowledger
from streamproc.service.flush_schedule import Expectations
from streamproc.sources import inbox as inbox_module
from streamproc.sources.inbox import Arrivals, Inbox
from streamproc.store import StoreError
from tests.processes import wait_until
from tests.service.bench import Bench, farm, sample

NEVER = 1e4  # seconds, beyond any test's timeout


def test_exactly_the_messages_that_close_a_pane_are_expected_to(tmp_path):
    bench, expected, closed = Bench(tmp_path, farm("A", ["wind_stats"])), {}, []
    inbox = SimpleNamespace(expect=lambda topics, afresh=False: expected.update(topics))
    expectations = Expectations(bench.pipeline.engine.plan.site, inbox)
    for second in range(60):
        guess, before = expected.get("wind/t/A/data"), len(bench.published)
        bench.tick({"A": sample(second)})
        expectations.note(bench.pipeline.engine, bench.pipeline.clocks_before)
        if second > 10:
            closed.append(len(bench.published) > before)
            assert guess == closed[-1], second
    assert sum(closed) == 5


def test_only_a_closing_message_or_a_brokers_full_window_ends_the_long_wait(monkeypatch):
    monkeypatch.setattr(inbox_module, "LONG_WAIT", NEVER)
    inbox, taken = Inbox(), []

    def put(*topics):
        inbox.put_all(None, [Message(0.0, topic, b"") for topic in topics], [])

    inbox.expect({"idle": False, "closing": True})
    put("idle", "idle", "idle")
    assert len(inbox.take(NEVER, 0.01).messages) == 3  # for all it knows, the broker allows no more
    put("idle")
    threading.Thread(target=lambda: taken.extend(inbox.take(NEVER, NEVER).messages), daemon=True).start()
    assert not threading.Event().wait(0.1) and not taken
    put("closing")
    assert [message.topic for message in wait_until(lambda: taken)] == ["idle", "closing"]


def test_a_closing_message_waits_for_the_others_that_are_expected_and_no_longer(monkeypatch):
    monkeypatch.setattr(inbox_module, "_GATHER", NEVER)
    monkeypatch.setattr(inbox_module, "LONG_WAIT", NEVER)
    inbox, taken = Inbox(), []

    def put(*topics):
        inbox.put_all(None, [Message(0.0, topic, b"") for topic in topics], [])

    inbox.expect({"A": True, "B": True, "idle": False})
    put("idle", "idle", "idle")
    inbox.take(NEVER, 0.01)
    put("A")
    threading.Thread(target=lambda: taken.extend(inbox.take(NEVER, NEVER).messages), daemon=True).start()
    assert not threading.Event().wait(0.1) and not taken
    put("B")
    assert [message.topic for message in wait_until(lambda: taken)] == ["A", "B"]
    monkeypatch.setattr(inbox_module, "_GATHER", 0.01)
    put("B")  # and A is never heard of again
    assert [message.topic for message in inbox.take(NEVER, NEVER).messages] == ["B"]


@pytest.mark.parametrize(("came", "waited"), [(2, 0.01), (15, 0.03), (20, 0.0)])
def test_the_wait_for_closing_messages_is_longer_when_many_come_at_once(monkeypatch, came, waited):
    inbox, now, topics = Inbox(), [0.0], [f"T{i}" for i in range(20)]
    monkeypatch.setattr(inbox_module, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(inbox._changed, "wait", lambda seconds: now.append(now.pop() + seconds))
    inbox.expect(dict.fromkeys(topics, True))
    inbox.put_all(None, [Message(0.0, topic, b"") for topic in topics[:came]], [])
    assert len(inbox.take(NEVER, NEVER).messages) == came
    assert now == [pytest.approx(waited)]


def test_long_jobs_make_way_from_just_before_a_closing_message_until_it_is_overdue(tmp_path):
    bench, now = Bench(tmp_path, farm("A", ["wind_stats"])), [0.0]
    inbox, busy, closed = Inbox(), [], []
    expectations = Expectations(bench.pipeline.engine.plan.site, inbox, lambda: now[0])
    for second in range(60):
        now[0], before = second - 0.3, len(bench.published)
        was_busy, was_quiet = expectations.is_busy, now[0] < inbox.quiet_until
        now[0] = second
        bench.tick({"A": sample(second)})
        expectations.note(bench.pipeline.engine, bench.pipeline.clocks_before)
        if second > 10:
            assert was_busy == (len(bench.published) > before) != was_quiet, second
            assert not expectations.is_busy
            closed += [second] * was_busy
    assert len(closed) == 5
    for second in range(60, closed[-1] + 10):  # the next closing message never comes
        now[0] = second
        bench.tick({"A": sample(second)})
        expectations.note(bench.pipeline.engine, bench.pipeline.clocks_before)
    for now[0] in (second + 1, second + 1.4, second + 1.6):
        busy.append(expectations.is_busy)
    assert busy == [True, True, False]


class Disk:
    def __init__(self):
        self.done, self.fault = threading.Semaphore(0), None

    def sync(self):
        self.done.acquire()
        if self.fault:
            raise self.fault


def test_a_message_is_acknowledged_only_after_a_sync_and_never_after_a_failed_one():
    disk, acknowledged = Disk(), []
    client = SimpleNamespace(ack=lambda number, _: acknowledged.append(number))
    first, second = (Arrivals([Message(0.0, "a", b"")], [(client, number)]) for number in (1, 2))
    acknowledger = Acknowledger(disk)
    acknowledger.add(first)  # it returns while the disk is still busy
    assert not threading.Event().wait(0.1) and not acknowledged
    disk.done.release()
    assert wait_until(lambda: acknowledged) == [1]
    disk.fault = StoreError("cannot be written")
    acknowledger.add(second)
    disk.done.release()
    assert (acknowledger.close(), acknowledged) == ([second], [1])
    with pytest.raises(StoreError):
        acknowledger.check()


def test_acknowledgements_wait_for_each_other_only_while_the_broker_has_room_to_send(monkeypatch):
    monkeypatch.setattr(acknowledging, "_SLACK_GAP", 1e9)
    syncs, acknowledged = [], []
    client = SimpleNamespace(ack=lambda number, _: acknowledged.append(number))
    acknowledger = Acknowledger(SimpleNamespace(sync=lambda: syncs.append(1)), in_flight=lambda: 20)
    for number in range(7):
        acknowledger.add(Arrivals([Message(0.0, "a", b"")], [(client, number)]))
        if number == 4:  # a quarter of what the broker sends
            assert wait_until(lambda: len(acknowledged) == 5) and len(syncs) == 1
    assert not threading.Event().wait(0.1) and len(acknowledged) == 5
    assert (acknowledger.close(), acknowledged) == ([], list(range(7)))


def test_reads_are_spaced_out_only_in_a_flood_that_the_broker_does_not_hold_back(monkeypatch):
    inbox, now, pauses = Inbox(), [0.0], []
    clock = SimpleNamespace(monotonic=lambda: now[0], sleep=pauses.append)

    def read(count, gap):
        pauses.clear()
        for _ in range(count):
            now[0] += gap
            inbox.put_all(None, [Message(0.0, "A", b"")], [])
        inbox.wake()
        assert len(inbox.take(0).messages) == count
        return len(pauses)

    monkeypatch.setattr(inbox_module, "time", clock)
    assert read(2000, 1e-4) == 0  # the queue has never been so long
    assert read(1000, 0.005) == 0
    assert read(250, 0) == 0  # all of a farm's loggers at once
    assert read(1000, 1e-4) > 900 and max(pauses) < 0.003
