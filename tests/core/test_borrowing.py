import subprocess
import sys

SCRIPT = """
import sys
import numba
import numpy as np
from numba.core.runtime import rtsys
from streamproc.core.borrowing import Borrowing

borrowing = numba.njit(pipeline_class=Borrowing)

@borrowing
def ends(pair):
    return pair[0][:1], pair[1][-1:], np.ones(3)

@borrowing
def total(pair):
    first, last, ones = ends(pair)
    return first[0] + last[0] + ones.sum()

@borrowing
def own_ends(n):
    pair = np.arange(n), np.arange(n)
    return ends(pair)[1], total(pair)

given = np.arange(5.0)
held = sys.getrefcount(given)
assert total((given, given)) == 7
last, summed = own_ends(1e6)
assert (last.tolist(), summed) == ([999_999], 1_000_002)
counts = rtsys.get_allocation_stats()
assert counts.mi_alloc - counts.mi_free == 1, counts
del last
counts = rtsys.get_allocation_stats()
assert counts.mi_alloc == counts.mi_free, counts
assert sys.getrefcount(given) == held
"""


def test_borrowed_arrays_are_neither_freed_early_nor_kept(monkeypatch):
    monkeypatch.setenv("NUMBA_NRT_STATS", "1")
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
