"""Every name of the first release, as listed from its own code, against today's tree."""

import inspect
import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import streamproc
from streamproc.engine import Engine
from streamproc.released.table import MOVED
from tests.probes import drive, plan_of, speeds

pytestmark = pytest.mark.filterwarnings("ignore:streamproc.* is deprecated")


def released():
    """Module, dotted name and parameters. A parameter that ends in = has a default."""
    for line in Path(__file__).with_name("released_api.txt").read_text().splitlines():
        if not line.startswith(" "):
            module = import_module(line)
            continue
        name, bracket, parameters = line.strip().rstrip(")").partition("(")
        yield module, name, list(filter(None, parameters.split(", "))) if bracket else None


def find(module, name):
    owner, _, member = name.partition(".")
    found = getattr(module, owner)
    if member in getattr(found, "model_fields", ()) or member in getattr(found, "__dataclass_fields__", ()):
        return None
    return getattr(found, member) if member else found


def faults_in_call(function, parameters):
    """Every call that was valid must still be: by position, by keyword, and with the defaults left out."""
    signature = inspect.signature(getattr(function, "py_func", function))
    names = [name.rstrip("=") for name in parameters if not name.startswith("*")]
    required = [name for name in names if name in parameters]
    star = next((i for i, name in enumerate(parameters) if name.startswith("*")), len(parameters))
    try:
        signature.bind(**dict.fromkeys(names))
        signature.bind(**dict.fromkeys(required))
    except TypeError as error:
        yield str(error)
    if list(signature.parameters)[:star] != names[:star]:
        yield f"the order of its parameters is now {signature}"


def test_every_released_name_is_there_and_takes_its_arguments():
    faults, count = [], 0
    for module, name, parameters in released():
        count += 1
        try:
            found = find(module, name)
        except AttributeError:
            faults.append(f"{module.__name__}:{name} is gone")
            continue
        if parameters is not None:
            faults += [f"{module.__name__}:{name}: {fault}" for fault in faults_in_call(found, parameters)]
    assert count == 1951
    assert not faults


def test_a_name_can_still_be_imported_from_every_module_that_had_imported_it():
    imported = json.loads((Path(streamproc.__file__).parent / "released/imported.json").read_text())
    for module, origins in imported.items():
        for name in " ".join(origins.values()).split():
            assert hasattr(import_module(module), name), (module, name)


def test_a_moved_name_is_the_same_object_as_its_successor():
    for old, new in MOVED.items():
        module, _, name = old.partition(":")
        if name.isidentifier():
            home, _, new_name = new.partition(":")
            assert getattr(import_module(module), name) is getattr(import_module(home), new_name)
    from streamproc.errors import InputError as Old

    from streamproc.core.errors import InputError

    assert Old is InputError


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("from streamproc.times import parse_duration", "Use streamproc.core.times."),
        ("from streamproc import curves; curves.load_curve", "Use streamproc.site.curves."),
        ("from streamproc.samples import *; Batch", "Use streamproc.core.samples."),
        ("from streamproc.sources.columns import simplify", "Use streamproc.tables.names.simplify."),
    ],
)
def test_a_users_script_is_told_the_new_name_at_its_own_line(line, advice):
    done = subprocess.run([sys.executable, "-c", line], capture_output=True, text=True, check=True)
    assert done.stderr.startswith("<string>:1: DeprecationWarning")
    assert advice in done.stderr


def test_a_name_that_never_was_is_an_error():
    with pytest.raises(ImportError, match="no_such"):
        from streamproc.errors import no_such  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        import_module("streamproc.curves.no_such")


def test_the_first_releases_stream_gives_the_engines_results():
    from streamproc.engine.jobs import Job

    from streamproc.engine.counters import PluginCounters
    from streamproc.engine.runner import Runner
    from streamproc.engine.stream import Stream

    plan, out = plan_of({"A": {"kind": "turbine"}}, {"wind_stats": {"window": 20, "every": 10}}), []
    stream = Stream(plan.site.assets["A"], plan.site, [Job(Runner(plan.tasks[0], PluginCounters(), float))])
    stream.feed(speeds(range(100)), out)
    stream.finish(out)
    assert len(out) == 10 and out == drive(Engine(plan), speeds(range(100)))
