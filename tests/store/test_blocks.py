"""The journal's blocks give back every byte, and are small."""

import zlib
from contextlib import closing

import msgspec
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from streamproc.core.messages import Message
from streamproc.plan import make_plan
from streamproc.replay.publishing import to_messages
from streamproc.store import Store, blocks
from streamproc.store.archive import read_messages
from streamproc_simulators import Simulation

NUMBERS = st.from_regex(rb"-?[0-9]{1,19}(\.[0-9]{0,19})?", fullmatch=True)
PIECES = NUMBERS | st.sampled_from([b",", b",", b'"u":', b"-", b".", b"0", b"-0.0", b"e-7", b"\0\1\2\3"])
PAYLOADS = st.lists(PIECES, max_size=30).map(b"".join) | st.binary(max_size=40)
MESSAGES = st.builds(Message, st.floats(0, 4e9), st.sampled_from(["a", "b/ü", ""]), PAYLOADS, st.booleans())


@settings(max_examples=200)
@given(st.lists(st.lists(MESSAGES, min_size=1, max_size=4), min_size=1, max_size=3))
@example([[Message(0.0, "a", b"99999999999999999,-99999999999999999,0.0000000000000001,9999999999999999.9")]])
@example([[Message(0.0, "a", b"1.25,1.5,1.50,2,0.1,0.0,0.00,-0.01,10.0,007")]])
def test_any_messages_come_back_exactly(groups):
    assert blocks.unpack(blocks.pack(groups)) == groups


def test_damage_anywhere_in_a_block_is_noticed_or_harmless():
    groups = [[Message(1.0 + i, "a", b'{"u":[%.3f,%.3f]}' % (8 + i / 7, 9 - i / 9))] for i in range(20)]
    block, noticed = blocks.pack(groups), 0
    for place in range(len(block)):
        try:
            assert blocks.unpack(block[:place] + bytes([block[place] ^ 4]) + block[place + 1 :]) == groups
        except (zlib.error, msgspec.DecodeError):
            noticed += 1
    assert noticed > 0.9 * len(block)


def test_turbulence_takes_under_half_the_room_that_zlib_needs():
    simulation = Simulation({"duration": 60, "assets": {"S": {"kind": "sonic"}, "U": {"kind": "sonic"}}})
    site = make_plan(simulation.site).site
    timed = sorted(m for b in simulation.batches(60) for m in to_messages(site, b, np.floor(b.time)))
    messages = [Message(*message) for message in timed]
    assert len(blocks.pack([messages])) < 0.5 * len(zlib.compress(msgspec.msgpack.encode(messages), 9))


@pytest.fixture
def store(tmp_path):
    """Groups 1 to 10 and 11 to 20 in blocks, and 21 to 25 loose. Each was received at its number."""
    with closing(Store(tmp_path)) as store:
        for number in range(1, 26):
            store.append([Message(number, "a", b"%d" % number)] * 2)
            if number % 10 == 0:
                store.compress()
        store.commit()
        yield store


def test_groups_keep_their_numbers_within_blocks(store, tmp_path):
    for first, last in (1, 25), (4, 7), (10, 11), (18, 23), (24, 99):
        found = {group: messages[0].received for group, messages in store.groups(first, last)}
        assert found == {number: number for number in range(first, min(last, 25) + 1)}
    assert [m.received for part, _ in read_messages(tmp_path) for m in part[::2]] == list(range(1, 26))
    assert [store.group_before(group, 3) for group in (25, 22, 19)] == [22, 10, 1]


def test_a_block_stays_while_any_of_its_groups_is_needed(store):
    assert store.prune(before=99, size=10**9, up_to=19) == 11
    assert store.prune(before=99, size=10**9, up_to=22) == 23
    store.compress()
    assert [group for group, _ in store.groups(1, 99)] == [23, 24, 25]
