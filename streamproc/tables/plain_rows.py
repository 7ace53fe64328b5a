"""Lines that hold nothing but plain decimals and a name, parsed in one pass over their bytes.

polars reads all other lines. It takes about twice as long for these, which a fast replay from CSV would show.

The numbers are those that polars gives: digits below 2⁵³ and powers of ten up to 10²² are exact as floats,
so their quotient is correctly rounded (Clinger's fast path).
"""

from collections.abc import Collection, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamproc.core.jit import inner_kernel, kernel
from streamproc.core.samples import Floats, Ints

_UNUSED, _NAME = -1, -2
_NEWLINE, _QUOTE, _HASH, _MINUS, _POINT, _ZERO = b'\n"#-.0'
_MOST_DIGITS = 18  # more could overflow
_POWERS = np.array([float(10**power) for power in range(_MOST_DIGITS + 1)])
_SLOTS = 4096  # of the hash table of names, of which half may be filled


def read_plain(
    block: bytes, separator: str, names: Sequence[str], numbers: Collection[str], naming: str | None
) -> pl.DataFrame | None:
    """The columns `numbers` as floats, and `naming` as an Enum. None if any line is less than plain.

    A plain line has a field for each of `names`, and no quote or `#`. Its name is not empty, and each number
    is empty or like `-12.345`.
    """
    if not block.endswith(b"\n"):  # the kernel stops at line ends, and checks no other bound
        return None
    text = np.frombuffer(block, np.uint8)
    wanted = [name for name in names if name in numbers and name != naming]
    places = {name: place for place, name in enumerate(wanted)}
    roles = np.array([_NAME if name == naming else places.get(name, _UNUSED) for name in names], np.int64)
    count = _count_lines(text)
    if count * len(names) > len(block):
        return None
    values, codes = np.empty((len(wanted), count)), np.empty(count, np.uint32)
    slots, spans = np.full(_SLOTS, -1, np.int64), np.zeros((_SLOTS // 2, 2), np.int64)
    found, has_gaps = _parse(text, ord(separator), roles, values, codes, slots, spans)
    if found < 0:
        return None
    columns = {name: pl.Series(values[place], nan_to_null=has_gaps) for name, place in places.items()}
    if naming is not None and naming in names:
        cells = [block[start:stop].decode() for start, stop in spans[:found].tolist()]
        columns[naming] = pl.Series(cells, dtype=pl.Enum(cells))[codes]
    return pl.DataFrame({name: columns[name] for name in names if name in columns})


@kernel
def _count_lines(text: NDArray[np.uint8]) -> int:
    count = 0
    for first in range(0, len(text), 128):
        part, own = text[first : first + 128], np.uint8(0)  # bytes fill a vector register best
        for i in range(len(part)):
            own = np.uint8(own + (part[i] == _NEWLINE))
        count += int(own)
    return count


@inner_kernel
def _is_digit(byte: int) -> bool:
    return byte >= _ZERO and byte <= _ZERO + 9


@kernel
def _parse(
    text: NDArray[np.uint8],
    separator: int,
    roles: Ints,
    values: Floats,
    codes: NDArray[np.uint32],
    slots: Ints,
    spans: Ints,
) -> tuple[int, bool]:
    """Fill `values`, `codes` and each name's span. Returns the number of names or −1, and if any is NaN."""
    at, found, has_gaps = 0, 0, False
    # Unsigned indices spare Numba's test for negative ones.
    for row in range(len(codes)):
        for field in range(len(roles)):
            role, start = roles[field], at
            byte = text[np.uint64(at)]
            if role >= 0:
                is_negative = byte == _MINUS
                at += is_negative
                first, digits, decimals = at, 0, 0
                while _is_digit(text[np.uint64(at)]):
                    digits, at = 10 * digits + (text[np.uint64(at)] - _ZERO), at + 1
                whole = at - first
                if text[np.uint64(at)] == _POINT:
                    at += 1
                    while _is_digit(text[np.uint64(at)]):
                        digits, at = 10 * digits + (text[np.uint64(at)] - _ZERO), at + 1
                    decimals = at - first - whole - 1
                    if not decimals:
                        return -1, False
                if at == start:
                    value, has_gaps = np.nan, True
                elif whole and whole + decimals <= _MOST_DIGITS and digits <= 2**53:
                    value = digits / _POWERS[np.uint64(decimals)] * (1 - 2 * is_negative)
                else:
                    return -1, False
                values[np.uint64(role), row] = value
                byte = text[np.uint64(at)]
            else:
                slot = 0
                while byte != separator and byte != _NEWLINE:
                    if byte in (_QUOTE, _HASH):
                        return -1, False
                    slot, at = (31 * slot + byte) & (_SLOTS - 1), at + 1
                    byte = text[np.uint64(at)]
                while role == _NAME:
                    code = slots[np.uint64(slot)]
                    if code < 0:
                        if at == start or found == len(spans):
                            return -1, False
                        code = slots[slot] = found
                        spans[code, 0], spans[code, 1], found = start, at, found + 1
                    known, same = spans[np.uint64(code), 0], 0
                    if spans[np.uint64(code), 1] - known == at - start:
                        while (
                            same < at - start
                            and text[np.uint64(known + same)] == text[np.uint64(start + same)]
                        ):
                            same += 1
                    if same and same == at - start:
                        codes[row] = code
                        break
                    slot = (slot + 1) & (_SLOTS - 1)
            if byte != (separator if field < len(roles) - 1 else _NEWLINE):
                return -1, False
            at += 1
    return found, has_gaps
