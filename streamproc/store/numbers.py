"""Text with its decimal numbers taken out and coded as steps, which a general compressor cannot do.

Any bytes come back exactly. A number is `-?(0|[1-9][0-9]*)(.[0-9]+)?` with at most 17 digits. It belongs to a
*signal*, told by the text between it and the number before; after a lone comma the signal stays the same. A
signal remembers its most decimals, and in units of those its last value, its last step and its usual step.

- `rest` is the text, with the byte 1 for a number in its shortest form with a point, and the bytes 2 and
  the count of decimals for any other. A byte up to 3 of the text itself follows a byte 3.
- `sizes` has a byte for each number: 255 if it repeats the step, and else 64 plus the bit length of
  the step, less the usual one. For this a step is doubled, and a negative one is then made positive, less 1.
- `bits` has the steps without their leading bit, lowest bit first.
"""

import numpy as np
from numpy.typing import NDArray

from streamproc.core.jit import inner_kernel, kernel

Bytes = NDArray[np.uint8]

_SHORTEST, _DECIMALS, _ESCAPE, _SAME_STEP = 1, 2, 3, 255
_COMMA, _MINUS, _POINT, _ZERO = b",-.0"
_SIGNALS, _MOST_DIGITS, _LIMIT = 4093, 17, 10**17
_POWERS = 10 ** np.arange(_MOST_DIGITS + 1)


def take_out(text: bytes) -> tuple[bytes, bytes, bytes]:
    """`rest`, `sizes` and `bits`."""
    # At worst every second byte is a number of one digit, far from the last.
    rest, sizes, bits = (np.empty(factor * len(text) + 16, np.uint8) for factor in (2, 1, 8))
    ends = _take_out(np.frombuffer(text + b"\0\0", np.uint8), rest, sizes, bits, _no_signals())
    return rest[: ends[0]].tobytes(), sizes[: ends[1]].tobytes(), bits[: ends[2]].tobytes()


def put_back(rest: bytes, sizes: bytes, bits: bytes, length: int) -> bytes:
    """The text, which has this length. Parts that do not belong together give other bytes."""
    text = np.empty(length + 64, np.uint8)
    parts = [np.frombuffer(part + bytes(16), np.uint8) for part in (rest, sizes, bits)]
    return text[: _put_back(parts[0], parts[1], parts[2], text, _no_signals())].tobytes()


def _no_signals() -> NDArray[np.int64]:
    return np.zeros((_SIGNALS, 4), np.int64)


@inner_kernel
def _widen(signals: NDArray[np.int64], signal: int, decimals: int) -> None:
    """Let a signal count in finer units, and forget its last value if that would grow too long."""
    factor, last = _POWERS[decimals - signals[signal, 0]], signals[signal, 1]
    signals[signal, 0], signals[signal, 1] = decimals, last * factor if abs(last) < _LIMIT // factor else 0


@inner_kernel
def _usual_size(signals: NDArray[np.int64], signal: int) -> int:
    return int(signals[signal, 3] + 128 >> 8)


@inner_kernel
def _note_size(signals: NDArray[np.int64], signal: int, size: int) -> None:
    signals[signal, 3] += 256 * size - signals[signal, 3] >> 4


@kernel
def _take_out(
    text: Bytes, rest: Bytes, sizes: Bytes, bits: Bytes, signals: NDArray[np.int64]
) -> tuple[int, int, int]:
    """`text` ends in two bytes that are not part of it."""
    i = kept = count = filled = held = waiting = signal = name = 0
    while i < len(text) - 2:
        first = at = i + (text[i] == _MINUS)
        value = decimals = 0
        while 0 <= text[at] - np.int64(_ZERO) <= 9 and at - first < _MOST_DIGITS:
            value, at = 10 * value + text[at] - _ZERO, at + 1
            if not value:
                break
        if at > first and text[at] == _POINT:
            while (
                0 <= text[at + 1 + decimals] - np.int64(_ZERO) <= 9 and at - first + decimals < _MOST_DIGITS
            ):
                value, decimals = 10 * value + text[at + 1 + decimals] - _ZERO, decimals + 1
        if at == first or (first > i and not value):  # no number, or the sign of a zero
            if text[i] <= _ESCAPE:
                rest[kept], kept = _ESCAPE, kept + 1
            rest[kept], kept = text[i], kept + 1
            name, i = (31 * name + text[i]) & 0xFFFFFF, i + 1
            continue
        signal, name = signal if name == _COMMA else name % _SIGNALS, 0
        spare = signals[signal, 0] - decimals
        if (
            decimals
            and spare >= 0
            and (decimals == 1 or value % 10)
            and value < _POWERS[_MOST_DIGITS - spare]
        ):
            rest[kept], kept, value = _SHORTEST, kept + 1, value * _POWERS[spare]
        else:
            rest[kept], rest[kept + 1], kept = _DECIMALS, decimals, kept + 2
            if spare < 0:
                _widen(signals, signal, decimals)
            elif spare:
                signals[signal, 0], signals[signal, 1] = decimals, signals[signal, 1] // _POWERS[spare]
        value = -value if first > i else value
        step, i = value - signals[signal, 1], at + decimals + (decimals > 0)
        coded, size = 2 * step if step >= 0 else -2 * step - 1, 0
        while coded >> size:
            size += 1
        if step == signals[signal, 2]:
            sizes[count], size = _SAME_STEP, 0
        else:
            sizes[count] = 64 + size - _usual_size(signals, signal)
            _note_size(signals, signal, size)
        count += 1
        for low in range(0, size - 1, 32):
            some = min(size - 1 - low, 32)
            held, waiting = held | (coded >> low & (1 << some) - 1) << waiting, waiting + some
            while waiting >= 8:
                bits[filled], filled, held, waiting = held & 255, filled + 1, held >> 8, waiting - 8
        signals[signal, 1], signals[signal, 2] = value, step
    bits[filled] = held
    return kept, count, filled + 1


@kernel
def _put_back(rest: Bytes, sizes: Bytes, bits: Bytes, text: Bytes, signals: NDArray[np.int64]) -> int:
    """The three parts end in 16 spare bytes, and `text` in 64, so that damage reads and writes no further."""
    i = at = count = read = held = waiting = signal = name = 0
    while i < len(rest) - 16 and at <= len(text) - 64 and count <= len(sizes) - 16 and read <= len(bits) - 16:
        mark, i = rest[i], i + 1
        if mark != _SHORTEST and mark != _DECIMALS:
            text[at] = rest[i] if mark == _ESCAPE else mark
            name, i, at = (31 * name + text[at]) & 0xFFFFFF, i + (mark == _ESCAPE), at + 1
            continue
        signal, name = signal if name == _COMMA else name % _SIGNALS, 0
        decimals = signals[signal, 0]
        if mark == _DECIMALS:
            spare, decimals, i = decimals - min(rest[i], _MOST_DIGITS), min(rest[i], _MOST_DIGITS), i + 1
            if spare < 0:
                _widen(signals, signal, decimals)
            elif spare:
                signals[signal, 0], signals[signal, 1] = decimals, signals[signal, 1] // _POWERS[spare]
        size, step, count = sizes[count] + 0, signals[signal, 2], count + 1
        if size != _SAME_STEP:
            size = min(max(size - 64 + _usual_size(signals, signal), 0), 60)
            _note_size(signals, signal, size)
            coded = 1 << size >> 1
            for low in range(0, size - 1, 32):
                some = min(size - 1 - low, 32)
                while waiting < some:
                    held, read, waiting = held | bits[read] + 0 << waiting, read + 1, waiting + 8
                coded, held, waiting = coded | (held & (1 << some) - 1) << low, held >> some, waiting - some
            step = -(coded + 1 >> 1) if coded & 1 else coded >> 1
        value = signals[signal, 1] + step
        signals[signal, 1], signals[signal, 2] = value, step
        if value < 0:
            text[at], at, value = _MINUS, at + 1, -value
        while mark == _SHORTEST and decimals > 1 and not value % 10:
            value, decimals = value // 10, decimals - 1
        digits = decimals + 1
        while digits < _MOST_DIGITS and value >= _POWERS[digits]:
            digits += 1
        at += digits + (decimals > 0)
        text[at - 1 - decimals] = _POINT
        for place in range(digits):
            text[at - 1 - place - (0 < decimals <= place)], value = _ZERO + value % 10, value // 10
    return at
