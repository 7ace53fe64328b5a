"""Consecutive groups of the journal as one compressed block.

A block is a MessagePack array of the fields of `_Block`. Its messages are sorted by topic, so that a signal's
values follow each other, and their payloads are put end to end and split as in `numbers`.
"""

import zlib
from collections.abc import Sequence
from itertools import accumulate, chain, pairwise

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.messages import Message
from streamproc.core.samples import Ints
from streamproc.store import numbers


class _Block(msgspec.Struct, array_like=True):
    """All but `bits` and `check` are zlib streams."""

    topics: bytes  # a MessagePack array, in the order of their first messages
    counts: bytes  # messages in each group, as `_planes`
    headings: bytes  # as `_planes`: each message's topic and retained flag, payload length and time
    rest: bytes
    sizes: bytes
    bits: bytes
    check: int  # CRC-32 of the payloads


def pack(groups: Sequence[Sequence[Message]]) -> bytes:
    """The block of these groups, none of which is empty."""
    received, topics, payloads, retained = zip(*chain(*groups), strict=True)
    places = {topic: place for place, topic in enumerate(dict.fromkeys(topics))}
    which = np.array([places[topic] for topic in topics])
    order = np.argsort(which, kind="stable")
    text = b"".join([payloads[i] for i in order.tolist()])
    lengths = np.array([len(payload) for payload in payloads])[order]
    times = np.ediff1d(np.array([0.0, *received]).view(np.int64))
    rest, sizes, bits = numbers.take_out(text)
    parts = (
        msgspec.msgpack.encode(list(places)),
        _planes([len(group) for group in groups]),
        _planes(2 * which + np.array(retained, bool), lengths, times),
        rest,
    )
    # The sizes hardly repeat, except in runs.
    runs = zlib.compressobj(strategy=zlib.Z_RLE)
    sizes = runs.compress(sizes) + runs.flush()
    return msgspec.msgpack.encode(
        [*(zlib.compress(part, 4) for part in parts), sizes, bits, zlib.crc32(text)]
    )


def unpack(data: bytes) -> list[list[Message]]:
    """The groups of a block. Damage raises `zlib.error` or `msgspec.DecodeError`."""
    block = msgspec.msgpack.decode(data, type=_Block)
    topics = msgspec.msgpack.decode(zlib.decompress(block.topics), type=list[str])
    (counts,), (marks, lengths, times) = _rows(block.counts, 1), _rows(block.headings, 3)
    parts = zlib.decompress(block.rest), zlib.decompress(block.sizes), block.bits
    if zlib.crc32(text := numbers.put_back(*parts, int(lengths.sum()))) != block.check:
        raise zlib.error("a block of the journal fails its check")
    ends, places = np.cumsum(lengths), np.argsort(np.argsort(marks >> 1, kind="stable"))
    columns = np.cumsum(times).view(np.float64), marks, (ends - lengths)[places], ends[places]
    messages = [
        Message(time, topics[mark >> 1], text[start:end], bool(mark & 1))
        for time, mark, start, end in zip(*(column.tolist() for column in columns), strict=True)
    ]
    return [messages[start:end] for start, end in pairwise([0, *accumulate(counts.tolist())])]


def _planes(*rows: ArrayLike) -> bytes:
    """For each row of 64-bit integers: their lowest bytes, then their next bytes, and so on."""
    return np.array(rows, "<i8").view(np.uint8).reshape(len(rows), -1, 8).transpose(0, 2, 1).tobytes()


def _rows(stream: bytes, count: int) -> Ints:
    planes = np.frombuffer(zlib.decompress(stream), np.uint8).reshape(count, 8, -1)
    return planes.transpose(0, 2, 1).copy().view("<i8")[:, :, 0]
