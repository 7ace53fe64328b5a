import pickle
import subprocess
import sys
from contextlib import closing

from streamproc.plan import make_plan
from streamproc.plugin import Output, Plugin
from streamproc.service.precompile import Compiler, warm
from tests.processes import wait_until

LOADED_LATE = """
import sys
from numba.core.dispatcher import Dispatcher
from streamproc.engine import Engine
from streamproc.plan import make_plan
from streamproc.service.precompile import warm
from streamproc_simulators import Simulation

def loaded():
    own = [vars(module) for name, module in list(sys.modules.items()) if name.startswith("streamproc")]
    return {x for names in own for x in names.values() if isinstance(x, Dispatcher) and x.signatures}

farm = {"turbine_types": {"a90": {}}, "assets": {"T": {"kind": "turbine", "type": "a90", "x": 0, "y": 0}}}
for scenario, duration in (("nacelle", 200), (farm | {"plugins": {"power_curve": {"window": 60}}}, 1300)):
    simulation = Simulation(scenario, duration=duration)
    plan, batches = make_plan(simulation.site), list(simulation.batches(10))
    warm(plan)
    before, engine = loaded(), Engine(plan)
    assert any(result.quality == "good" for result in sum(map(engine.feed, batches), []))
    called = {name for kernel in before for name in kernel.__code__.co_names}  # compiled with their callers
    print(*sorted({kernel.__name__ for kernel in loaded() - before} - called))
"""


def test_no_preview_and_no_short_window_of_a_turbine_waits_for_a_kernel():
    assert subprocess.check_output([sys.executable, "-P", "-c", LOADED_LATE], text=True).split() == []


def test_a_second_process_is_given_the_installed_plugins_and_no_secret(monkeypatch, tmp_path):
    def process(self, window):
        import numba

        numba.njit(lambda: 1)()

    declared = {"name": "own", "kinds": ("turbine",), "outputs": (Output("x", "1", "x"),), "process": process}
    own = type("Own", (Plugin,), declared | {"__module__": "streamproc_plugin_file_0"})
    mqtt = {"url": "mqtt://127.0.0.1:1", "username": "u", "password": "hunter2"}
    plugins = {"own": {}, "wind_stats": {}, "power_curve": {}}
    plan = make_plan(
        {"site": "t", "mqtt": mqtt, "assets": {"T": {"kind": "turbine"}}, "plugins": plugins}, [own]
    )
    started = []
    with monkeypatch.context() as patch:
        patch.setattr("streamproc.service.precompile.cores", lambda: 2)
        patch.setattr("streamproc.service.precompile.Compiler", lambda jobs, **_: started.extend(jobs))
        warm(plan)
    assert [job.args[0].plugin.name for job in started] == ["power_curve", "wind_stats"]
    assert b"hunter2" not in pickle.dumps(started)
    marker = tmp_path / "done"
    with closing(Compiler([started[1], marker.touch], beside_engine=True)) as compiler:
        wait_until(lambda: compiler.done == 2, 120)
    assert marker.exists()
