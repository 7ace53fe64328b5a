"""Order, losses, births and deaths, by Sparkplug 3.0."""

import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamproc.core.messages import Message
from streamproc.sources.payloads import Decoder
from tests.probes import plan_of
from tests.sources.payloads.test_payloads import SPARKPLUG, T, proto

WIND, ROTOR = 8.0, 13.0


class EdgeNode:
    """Gives the messages of the node g/n, whose device d has a wind speed and a rotor speed."""

    def __init__(self):
        self.seq, self.second, self.session, self.aliases = 0, 0, 0, {}

    def message(self, kind, metrics, device="d"):
        self.second += 1
        fields = [
            (1, int(T + self.second) * 1000),
            *((2, proto(*metric)) for metric in metrics),
            (3, self.seq),
        ]
        self.seq = (self.seq + 1) % 256
        return Message(
            T + self.second, f"spBv1.0/g/{kind}/n" + f"/{device}" * (kind[0] == "D"), proto(*fields)
        )

    def births(self, swapped=False):
        self.seq, self.session = 0, self.session + 1
        return [self.message("NBIRTH", [[(1, b"bdSeq"), (11, self.session)]]), self.device_birth(swapped)]

    def device_birth(self, swapped):
        self.aliases = {WIND: 1 + swapped, ROTOR: 2 - swapped}
        named = ((b"wind_speed", WIND), (b"rotor_speed", ROTOR))
        return self.message("DBIRTH", [[(1, name), (2, self.aliases[x]), (13, x)] for name, x in named])

    def data(self, count=1, device="d", more=()):
        metrics = [[(2, alias), (13, x), *more] for x, alias in self.aliases.items()]
        return [self.message("DDATA", metrics, device) for _ in range(count)]

    def death(self, session):
        return Message(T + self.second, "spBv1.0/g/NDEATH/n", proto((2, proto((1, b"bdSeq"), (11, session)))))


def decoder_of(**sparkplug):
    return Decoder(plan_of({"A": SPARKPLUG}, {}, sparkplug=sparkplug).site)


def winds(messages, decoder=None):
    batches = (decoder or decoder_of()).decode(messages)
    return [x for batch in batches for x in batch.columns.get("wind_speed", ()) if np.isfinite(x)]


def test_numbers_wrap_and_other_devices_use_them_up_too():
    node = EdgeNode()
    messages = node.births() + [m for _ in range(200) for m in node.data() + node.data(device="meter")]
    assert winds(messages, decoder := decoder_of()) == [WIND] * 201
    assert not decoder.rejected


@given(st.lists(st.tuples(st.sampled_from("ndx"), st.booleans(), st.booleans()), max_size=25))
def test_whatever_is_lost_no_rotor_speed_passes_for_wind_and_the_next_birth_mends_all(steps):
    node, decoder = EdgeNode(), decoder_of()
    messages = node.births() + node.data(100)
    for kind, swapped, lost in steps:
        sent = (
            node.births(swapped)
            if kind == "n"
            else [node.device_birth(swapped)]
            if kind == "d"
            else node.data(3)
        )
        if lost and kind == "n":  # else the numbers might go on as if nothing had happened
            messages.append(node.death(node.session - 1))
        messages += [] if lost else sent
    assert set(winds(messages + node.data(5), decoder)) == {WIND}
    assert winds(node.births() + node.data(5), decoder)[-6:] == [WIND] * 6


def test_messages_that_are_repeated_or_overtake_each_other_lose_nothing():
    node = EdgeNode()
    messages, (a, b, c, d) = node.births(), node.data(4)
    assert (
        winds([*messages, a, c, b._replace(received=c.received), b, d], decoder := decoder_of()) == [WIND] * 5
    )
    assert not decoder.nodes["g/n"].losses


def test_a_loss_ends_holds_and_aliases_unless_these_are_known_to_be_fixed():
    node = EdgeNode()
    messages = node.births() + node.data(10)[1:]
    (batch,) = (decoder := decoder_of()).decode(messages)
    assert list(zip(batch.time - T, batch.columns["wind_speed"], strict=True)) == [(2, WIND), (3, np.inf)]
    assert decoder.rejected == {("A", "unknown_alias"): 9}
    assert winds(messages, decoder_of(fixed_aliases=True)) == [WIND] * 10


def test_only_the_death_of_the_present_session_counts():
    node = EdgeNode()
    messages = node.births() + node.births()
    assert len(winds([*messages, node.death(1), *node.data(3)])) == 5
    assert len(winds([*messages, node.death(2), *node.data(3)])) == 2


def test_a_rebirth_is_asked_for_only_if_allowed_and_not_at_every_message():
    node = EdgeNode()
    messages = node.births() + node.data(2)[1:]
    allowed, silent = decoder_of(rebirth=True), decoder_of()
    for decoder in (allowed, silent):
        decoder.decode(messages)
    commands = [allowed.nodes["g/n"].command(T + second) for second in (5, 7, 8)]
    request = proto((1, int(T + 7) * 1000), (2, proto((1, b"Node Control/Rebirth"), (4, 11), (14, 1))))
    assert commands == [None, ("spBv1.0/g/NCMD/n", request), None]
    assert silent.nodes["g/n"].command(T + 7) is None


@pytest.mark.parametrize(
    ("code", "kept"), [(192, 2), (200, 2), (0, 1), (500, 1), (0x40000100, 1), (0xC0000306, 1)]
)
def test_only_a_good_quality_is_good(code, kept):
    node, decoder = EdgeNode(), decoder_of()
    quality = (9, proto((1, b"Quality"), (2, proto((1, 3), (3, code)))))
    assert len(winds(node.births() + node.data(more=[quality]), decoder)) == kept
    assert decoder.rejected_values().get(("A", "wind_speed", "bad_quality"), 0) == 2 - kept


def test_a_compressed_payload_is_unpacked():
    packed = (
        m._replace(payload=proto((4, b"SPBV1.0_COMPRESSED"), (5, gzip.compress(m.payload))))
        for m in EdgeNode().births()
    )
    assert winds(packed) == [WIND]


@pytest.mark.parametrize("has_birth", [True, False])
def test_named_metrics_without_a_birth_are_read_and_a_birth_is_asked_for(has_birth, caplog):
    node, allowed = EdgeNode(), decoder_of(rebirth=True)
    messages = node.births() * has_birth + [node.message("DDATA", [[(1, b"wind_speed"), (13, 9.0)]])]
    assert winds(messages, allowed)[-1] == winds(messages)[-1] == 9
    assert (allowed.nodes["g/n"].command(T + 5) is None) == has_birth
    assert caplog.text.count("without a birth") == (not has_birth)


def test_topics_as_rabbitmq_delivers_them_are_read_also_after_a_restart():
    node, decoder = EdgeNode(), decoder_of()
    messages = [m._replace(topic=m.topic.replace(".", "/")) for m in node.births() + node.data(2)]
    assert winds(messages[:3], decoder) == [WIND] * 2 and not decoder.rejected and not decoder.strays
    later = decoder_of()
    later.recall([m for m in messages if later.is_birth(m.topic)], {"g/n": decoder.nodes["g/n"].state()})
    assert winds(messages[3:], later) == [WIND]


def test_a_historical_value_keeps_its_time_in_a_birth_and_is_not_dated_by_its_arrival():
    node = EdgeNode()
    stored = [(1, b"wind_speed"), (3, int(T - 900) * 1000), (5, 1), (13, 4.0)]
    messages = [
        node.message("NBIRTH", []),
        node.message("DBIRTH", [[(1, b"wind_speed"), (13, WIND)], stored]),
    ]
    (batch,) = decoder_of().decode(messages)
    assert ((batch.time - T).tolist(), batch.columns["wind_speed"].tolist()) == ([-900, 2], [4, WIND])
    on_arrival = Decoder(plan_of({"A": SPARKPLUG | {"clock": "arrival"}}, {}).site)
    assert winds(messages, on_arrival) == [WIND] and on_arrival.rejected == {("A", "queued"): 1}


@pytest.mark.parametrize(("unit", "read"), [(b"km/h", [10, 20]), (b"", [36, 72]), (b"furlong/d", [])])
def test_the_unit_of_a_birth_holds_for_the_data_after_it(unit, read):
    node, stated = EdgeNode(), (9, proto((1, b"engUnit"), (2, proto((1, 12), (8, unit)))))
    birth = [(1, b"wind_speed"), (2, 1), (13, 36.0), stated]
    messages = [node.message("NBIRTH", []), node.message("DBIRTH", [birth])]
    assert winds([*messages, node.message("DDATA", [[(2, 1), (13, 72.0)]])]) == pytest.approx(read)
