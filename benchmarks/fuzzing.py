"""Fuzz one of the project's own parsers with atheris: `python -m benchmarks.fuzzing PARSER [SECONDS]`.

It ends at the first input that breaks a promise, and writes that input to a file `crash-…` in the current
folder. Give such a file in place of the seconds to run it again.
"""

import importlib
import json
import logging
import os
import random
import struct
import sys
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path

import atheris

# Kernels give no coverage, but with this they raise where they would read or write out of bounds.
WORK = tempfile.TemporaryDirectory()
os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": WORK.name}

KERNELS = ["streamproc.store.numbers", "streamproc.tables.plain_rows"]  # Numba cannot compile traced code

# The package's finder of old names would come before atheris's, and leave all modules without coverage.
finders = sys.meta_path.copy()
importlib.import_module("streamproc")
sys.meta_path[:] = finders

with atheris.instrument_imports(include=["streamproc"], exclude=KERNELS):
    import msgspec
    from paho.mqtt.client import MQTTv5, MQTTv311

    import streamproc.sources.formats.tob3
    import streamproc.sources.payloads.sparkplug_node  # noqa: F401
    from streamproc.connection.bulk import BulkClient
    from streamproc.core.errors import InputError
    from streamproc.core.messages import Message
    from streamproc.site import Site
    from streamproc.sources.files import open_file
    from streamproc.sources.payloads import Decoder
    from streamproc.store import blocks, numbers
    from tests.connection.test_bulk import on_wire
    from tests.sources.formats import test_tob3
    from tests.sources.payloads.test_payloads import T, proto

SPLIT = b"\xff\xfe\xfd"  # between the messages of one input
TURBINE, SONIC = {"kind": "turbine", "rate": 1}, {"kind": "sonic", "rate": 20}
ASSETS = [
    (SONIC, b'{"time": 1766311200.0, "rate": 20, "u": [7.1, 7], "v": [-0.3, null], "quality": "good"}'),
    (SONIC | {"clock": "arrival"}, b'[{"u": [7.1, 7], "v": [1, 2]}, {"u": 7.0, "v": "NAN"}]'),
    (
        TURBINE,
        b'{"date": "21.12.2025", "time": "10:00:00", "power": {"value": 9, "q": 192}, "status": "Run"}',
    ),
    (TURBINE | {"timezone": "Europe/Paris"}, b'{"time": ["2025-12-21T11:00:00.5+01:00"], "power": [1e3]}'),
    (
        {"kind": "lidar", "mode": "stare", "rate": 1},
        b'{"time": 1766311200000, "range": [30, 60], "radial_velocity": [1.5, 2]}',
    ),
    (TURBINE | {"payload": "value", "topic": "x"}, b'{"value": 5.5, "time": "2025-12-21 10:00:00Z"}'),
    (
        TURBINE | {"payload": "telegraf"},
        b'{"metrics": [{"name": "t", "tags": {"a": "b"}, "fields": {"power": 5}, "timestamp": 1766311200}]}',
    ),
    (
        TURBINE | {"payload": "influx"},
        b't,a=b\\ c power=5i,wind_speed=8.5,status="R\\"un" 1766311200000000000\n',
    ),
    (
        SONIC | {"payload": "csijson"},
        b'{"head": {"fields": [{"name": "u"}]}, "data": [{"time": "2025-12-21T10:00:00", "vals": [7.5]}]}',
    ),
]
WORDS = ["1e999", "-0", "9" * 25, "9" * 400, "NaN", "Infinity", "null", "true", "[]", "{}", "[[1]]", '""']
WORDS += [
    "\\ud800",
    '"rate": ',
    '"time": ',
    '"date": ',
    '"value": ',
    "0000-00-00",
    "9999-12-31T23:59:59-23:59",
]
NODE_TOPICS = [f"N{kind}/n" for kind in ("BIRTH", "DATA", "DEATH")]
NODE_TOPICS += [f"D{kind}/n/d" for kind in ("BIRTH", "DATA", "DEATH")]


def site_of(asset):
    return Site.model_validate({"site": "t", "assets": {"A": asset}})


SITES = [site_of(asset) for asset, _ in ASSETS]
NODE_SITE = site_of(TURBINE | {"payload": "sparkplug", "topic": "spBv1.0/g/n/d", "hold": 60})


def decode(site, messages):
    """Nothing is raised, and each column is as long as the times."""
    for batch in Decoder(site).decode(messages):
        assert all(len(column) == len(batch.time) for column in batch.columns.values())
    Decoder(site).decode_together(messages)


def payloads(data):
    site = SITES[data[0] % len(SITES)]
    asset = site.assets["A"]
    topic = site.topic(asset) + "/power" * (asset.payload == "value")
    decode(site, [Message(T, topic, part) for part in data[1:].split(SPLIT)])


def sparkplug(data):
    parts = filter(None, data.split(SPLIT))
    decode(NODE_SITE, [Message(T, f"spBv1.0/g/{NODE_TOPICS[part[0] % 6]}", part[1:]) for part in parts])


def packets(data):
    """Nothing is raised, and the same messages and answers come wherever the stream is cut."""

    def read(size):
        stream, messages, answers = data[2:], [], {}
        parts = [part for at in range(0, len(stream), size) for part in (stream[at : at + size], None)]
        client, wire = on_wire(BulkClient, MQTTv5 if data[0] & 1 else MQTTv311, parts)
        client.on_messages = lambda _, found, __: messages.extend(message[1:] for message in found)
        client._reconnect_on_failure = False
        client.on_answers = answers.update
        while wire.parts and client.socket():
            client.loop_read()
        return (messages, answers) if client.socket() else None

    if len(data) > 2:
        whole, cut = read(len(data)), read(data[1] + 1)
        assert whole == cut


def journal(data):
    """Any bytes come back exactly. Parts that do not belong together, or a damaged block, do no harm."""
    # Without coverage the inputs stay short, so each also seeds a long text of numbers.
    text = bytes(random.Random(data).choices(b"0000123456789999..,,-e:\0\1\2\3"[: 14 + data[0] % 14], k=600))
    groups = [[Message(float(i), f"t{i % 2}", part)] for i, part in enumerate([*data.split(SPLIT), text])]
    block = blocks.pack(groups)
    assert blocks.unpack(block) == groups
    rest, sizes, bits = numbers.take_out(text)
    numbers.put_back(data + rest, (data + sizes)[::-1], bits[data[-1] :], 16 * data[0])
    at = zlib.crc32(data) % len(block)
    for damaged in data, block[:at] + data[:1] + block[at + 1 :]:
        with suppress(zlib.error, msgspec.DecodeError):
            assert blocks.unpack(damaged) == groups or damaged is data


def tob3(data):
    """Samples, or an `InputError`."""
    (path := Path(WORK.name, "card.dat")).write_bytes(b'"TOB3",' + data)
    with suppress(InputError):
        list(open_file(path, SITES[0], "A").chunks())


def seeds():
    def metrics(seq, *each):
        return proto((1, int(T) * 1000 + seq), *((2, proto(*fields)) for fields in each), (3, seq))

    quality = 9, proto((1, b"Quality"), (2, proto((3, 192))))
    template = (1, b"rotor"), (18, proto((2, proto((1, b"speed"), (13, 9.0)))))
    session = [
        b"\0" + metrics(0, [(1, b"bdSeq"), (11, 1)]),
        b"\3" + metrics(1, [(1, b"power"), (2, 1), (4, 3), (10, 5), quality], template),
        b"\4" + metrics(2, [(2, 1), (3, 1000), (5, 1), (10, 2**32 - 1)], [(1, b"status"), (15, b"Run")]),
        b"\4" + proto((4, b"SPBV1.0_COMPRESSED"), (5, zlib.compress(metrics(3, [(2, 1), (7, 1)])))),
        b"\2" + metrics(0, [(1, b"bdSeq"), (11, 1)]),
    ]
    others = b"\xd0\0\x40\x03\0\1\x87\x90\x04\0\1\0\1\x20\x03\0\0\0\xe0\x01\x8e"
    publish = b"\x32\x87\x01\0\1a" + struct.pack(">H", 7) + bytes(130)
    frames = test_tob3.piece(0, 5) + test_tob3.minor_frames((5, 1), (9, 2))
    return {
        payloads: [bytes([i]) + sample for i, (_, sample) in enumerate(ASSETS)],
        sparkplug: [SPLIT.join(session)],
        packets: [bytes([version, 3]) + publish + others for version in (0, 1)],
        journal: [SPLIT.join([ASSETS[0][1]] * 2), b"1.25,1.5,-0.0,99999999999999999,\1"],
        tob3: [(test_tob3.HEADER + frames).removeprefix(b'"TOB3",')],
    }


def main(name, how_long="120"):
    logging.disable()
    ((parser, inputs),) = ((one, inputs) for one, inputs in seeds().items() if one.__name__ == name)
    (corpus := Path(WORK.name, "corpus")).mkdir()
    for number, data in enumerate(inputs):
        (corpus / str(number)).write_bytes(data)
        parser(data)  # so that kernels are compiled before the time runs
    (words := Path(WORK.name, "words")).write_text("\n".join(map(json.dumps, WORDS)))
    search = [f"-max_total_time={how_long}", "-seed=1", f"-dict={words}", str(corpus)]
    options = search if how_long.isdecimal() else [how_long]
    atheris.Setup([sys.argv[0], "-timeout=20", *options], lambda data: data and parser(data))
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
