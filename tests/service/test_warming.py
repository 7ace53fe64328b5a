import pickle
import subprocess
import sys

from streamproc.plan import make_plan
from streamproc.plugin import Output, Plugin
from streamproc.service.warming import warm


def test_a_second_process_is_given_the_installed_plugins_and_no_secret(monkeypatch):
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
        patch.setattr("streamproc.service.warming.cores", lambda: 2)
        patch.setattr(
            subprocess, "Popen", lambda command, stdin, **_: started.append((command, stdin.read()))
        )
        warm(plan)
    ((command, orders),) = started
    assert [task.plugin.name for task in pickle.loads(orders)] == ["power_curve", "wind_stats"]
    assert b"hunter2" not in orders
    assert command[0] == sys.executable and subprocess.run(command, input=orders).returncode == 0
