"""Jensen's model in PyWake and FLORIS, with deficits added in squares.

    python wake_models.py CASE.json

It prints PyWake's speeds and each peer's CPU seconds a case as JSON. It runs without streamproc.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from floris import FlorisModel
from py_wake.deficit_models.noj import NOJDeficit
from py_wake.deficit_models.utils import ct2a_mom1d
from py_wake.rotor_avg_models import AreaOverlapAvgModel
from py_wake.site import UniformSite
from py_wake.superposition_models import SquaredSum
from py_wake.wind_farm_models import PropagateDownwind
from py_wake.wind_turbines import WindTurbines
from py_wake.wind_turbines.power_ct_functions import PowerCtTabular


def least_cpu(call):
    call()
    spent = []
    for _ in range(3):
        began = time.process_time()
        call()
        spent.append(time.process_time() - began)
    return min(spent)


def pywake(case):
    speeds, makes = case["speeds"], case["makes"]
    curves = [PowerCtTabular(speeds, speeds, "kW", make["thrust"]) for make in makes]
    sizes = ([make[key] for make in makes] for key in ("diameter", "height"))
    turbines = WindTurbines([str(i) for i in range(len(makes))], *sizes, curves)
    deficit = NOJDeficit(k=case["k"], ct2a=ct2a_mom1d, rotorAvgModel=AreaOverlapAvgModel())
    model = PropagateDownwind(UniformSite(), turbines, deficit, superpositionModel=SquaredSum())
    x, y, make = (np.array(case[key]) for key in ("x", "y", "make"))
    return lambda directions: model(
        x, y, type=make, wd=directions, ws=[case["wind"]], return_simulationResult=False
    )[0]


def floris(case):
    """With its own turbine, one point to a rotor, and all but the deficit turned off."""
    settings = FlorisModel.get_defaults()
    settings["solver"]["turbine_grid_points"] = 1
    wake = settings["wake"]
    wake["model_strings"] |= {
        "velocity_model": "jensen",
        "deflection_model": "none",
        "turbulence_model": "none",
    }
    wake |= {key: False for key in wake if key.startswith("enable_")}
    wake["wake_velocity_parameters"]["jensen"] = {"we": case["k"]}
    model = FlorisModel(settings)
    model.set(layout_x=case["x"], layout_y=case["y"])

    def prepare(directions):
        ones = np.ones(len(directions))
        model.set(
            wind_directions=directions, wind_speeds=case["wind"] * ones, turbulence_intensities=0.08 * ones
        )
        return model.run

    return prepare


if __name__ == "__main__":
    *agreements, timing = json.loads(Path(sys.argv[1]).read_text())
    directions, first, second = np.arange(360.0), pywake(timing), floris(timing)
    answer = {
        "speeds": [pywake(case)(directions)[:, :, 0].T.tolist() for case in agreements],
        "PyWake": [least_cpu(lambda: first([265.0])), least_cpu(lambda: first(directions)) / 360],
        "FLORIS": [least_cpu(second([265.0])), least_cpu(second(directions)) / 360],
    }
    print(json.dumps(answer))
