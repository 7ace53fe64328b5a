"""Kernels that are loaded from the cache, in a process that has compiled nothing."""

import json
import os
import subprocess
import sys

import numpy as np

from streamproc.physics.series.moments import summarize
from streamproc.plan import make_plan
from streamproc.service.precompile import warm
from streamproc_simulators import Simulation

LOAD_ALL = """
import ctypes, importlib, json, pkgutil, sys
from llvmlite.binding import address_of_symbol
from numba.core.dispatcher import Dispatcher

loaded, missing = 0, set()
for package in ("streamproc", "streamproc_plugins", "streamproc_simulators"):
    folder = importlib.import_module(package).__path__
    for found in pkgutil.walk_packages(folder, f"{package}."):
        if found.ispkg or "kernel\\n" not in open(found.module_finder.find_spec(found.name).origin).read():
            continue
        for kernel in vars(importlib.import_module(found.name)).values():
            if not isinstance(kernel, Dispatcher):
                continue
            for signature, *_ in kernel._cache._cache_file._load_index():
                if result := kernel._cache.load_overload(signature, kernel.targetctx):
                    code, loaded = result.library._get_module_for_linking(), loaded + 1
                    missing |= {
                        x.name
                        for x in (*code.functions, *code.global_variables)
                        if x.is_declaration and not x.name.startswith("llvm.")
                        and not (address_of_symbol(x.name) or hasattr(ctypes.CDLL(None), x.name))
                    }
print(json.dumps([loaded, sorted(missing), "numba.np.linalg" in sys.modules]))
"""
CALL_FROM_ANOTHER = """
import json, numba, numpy as np
from streamproc.physics.series.moments import summarize

columns = (np.arange(9.0) ** 2,)
direct = summarize(columns).tolist()
called = numba.njit(lambda x: summarize(x))(columns).tolist()
print(json.dumps([len(summarize.stats.cache_hits), direct, called]))
"""


def printed(code):
    return json.loads(subprocess.check_output([sys.executable, "-P", "-c", code]))


def test_every_cached_kernel_finds_its_symbols_without_the_compilers_imports():
    for scenario in ("reference", "nacelle"):
        simulation = Simulation(scenario)
        warm(make_plan(simulation.site))
    loaded, missing, has_compiler = printed(LOAD_ALL)
    assert loaded > 50 and not missing and not has_compiler


def test_a_plugins_own_kernel_can_call_a_cached_one():
    expected = summarize((np.arange(9.0) ** 2,)).tolist()
    assert printed(CALL_FROM_ANOTHER) == [1, expected, expected]


def test_a_kernel_is_compiled_anew_when_its_cache_is_damaged_or_a_kernel_that_it_calls_changes(tmp_path):
    def answer(number):
        head = "from streamproc.plugin import kernel\n"
        (tmp_path / "inner.py").write_text(f"{head}@kernel\ndef f(): return {number}\n")
        (tmp_path / "outer.py").write_text(f"{head}from inner import f\n@kernel\ndef g(): return 2 * f()\n")
        command = [sys.executable, "-B", "-c", "import outer; print(outer.g())"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env=without_folder)
        return int(done.stdout), "is damaged, and is made anew" in done.stderr

    without_folder = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    assert [answer(1), answer(2)] == [(2, False), (4, False)]
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:-99] + bytes(99))
    assert answer(2) == (4, True)
