from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamproc.core.coded import Coded

COLUMNS = st.lists(st.sampled_from(["a", "b", None, ("c",)]), max_size=12)


@given(COLUMNS, COLUMNS, st.slices(12))
def test_a_coded_column_reads_as_its_list(first, second, rows):
    both, plain = Coded.join([Coded.of(first), second]), first + second
    assert [*both] == [both[row] for row in range(len(both))] == plain
    assert [*both[rows]] == plain[rows]
    assert both.where(bool).tolist() == [bool(value) for value in plain]
    assert dict(Coded.of(plain).counts()) == Counter(plain)
    backwards = Coded.of(plain[::-1])
    assert [*both.paired(backwards, lambda *pair: pair)] == [*zip(plain, plain[::-1], strict=True)]
    rows = np.arange(len(first))
    assert [*both.put(rows, Coded.all("d", len(rows)))] == ["d"] * len(first) + second
    assert [*both] == plain


@given(st.lists(st.integers(0, 3), max_size=8), st.sampled_from([1, 40]))
def test_numbers_get_their_meaning_in_short_columns_and_in_long_ones(numbers, run):
    numbers = np.repeat(np.array(numbers, np.int64), run)
    assert [*Coded.of_numbers(numbers, str)] == [str(number) for number in numbers]
