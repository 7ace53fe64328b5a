"""`wake` on a real year. `alarm_scores` has the alarm's figures.

python -m benchmarks.farm_real FOLDER    (the folder of STREAMPROC_TEST_DATA)
"""

import gc
import sys
import tempfile
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path

import numpy as np

from benchmarks.farm_scores import DAY, YEAR, Tables, rises, wrap
from benchmarks.la_haute_borne import LEARNING, ROTOR, Farm
from benchmarks.validation_page import write_table

TURNED = 282 * DAY  # about 10 October, when all four directions turn
COMMON = np.where(np.arange(YEAR) < TURNED, -26.5, -17.5)  # degrees from the bearings to the dips in power
Rows = Iterator[tuple[str, str]]


def wakes(farm: Farm, tables: Tables) -> Rows:
    """Sources along the pairs within 8 rotors, while all run in 5 to 11 m/s; and north."""
    speed, reading = np.median(farm.channels["wind_speed"], axis=1), farm.channels["wind_direction"]
    running = ((farm.channels["power"] > 20) & (farm.channels["pitch"] < 5)).all(axis=1)
    running &= (speed >= 5) & (speed <= 11) & (np.arange(YEAR) >= LEARNING)
    middle = reading[:, 0] + np.median(wrap(reading - reading[:, :1]), axis=1)
    source, right = tables.value("wake", "source"), []
    metres = 111_200 * farm.places * [1, np.cos(np.radians(farm.places[0, 0]))]
    for behind, ahead in permutations(range(len(metres)), 2):
        north, east = metres[ahead] - metres[behind]
        along = np.abs(wrap(middle - COMMON - np.degrees(np.arctan2(east, north)))) <= 5
        right += list(source[along & running, behind] == ahead) * int(np.hypot(north, east) < 8 * ROTOR)
    yield f"Right source, in {len(right)} windows", f"{np.mean(right):.0%}"
    yield (
        "north_jump a turbine-year",
        f"{YEAR * rises(tables.flag('wake', 'north_jump'))[LEARNING:].mean():.1f}",
    )
    yield "layout_mismatch", f"{tables.flag('wake', 'layout_mismatch')[LEARNING:].any(axis=1).mean():.1%}"
    lead, offset, errors = wrap(reading - middle[:, None]), tables.value("wake", "north_offset"), []
    for day in (*range(LEARNING, TURNED - 10 * DAY, DAY), *range(TURNED + LEARNING, YEAR, DAY)):
        month = slice(day - 15 * DAY, day + 15 * DAY)
        true = COMMON[day] + np.nanmedian(lead[month][running[month]], axis=0)
        errors.append(np.abs(wrap(offset[day : day + DAY] - true)))
    yield "North error, worst turbine's 95 %", f"{np.nanquantile(np.vstack(errors), 0.95, axis=0).max():.1f}°"


if __name__ == "__main__":
    gc.set_threshold(1_000_000)  # it holds half a million results
    with tempfile.TemporaryDirectory() as scratch:
        farm = Farm(Path(sys.argv[1]), Path(scratch))
        write_table("wake", "A real year", ("Figure", "Value"), wakes(farm, farm.replay(["wake"])))
