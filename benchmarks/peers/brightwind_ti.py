"""brightwind's turbulence intensity by speed and by sector, from JSON rows of speed, σ and direction."""

import json
import sys

import brightwind
import matplotlib
import pandas as pd

if __name__ == "__main__":
    matplotlib.use("Agg")
    table = pd.DataFrame(json.load(sys.stdin), columns=["speed", "sigma", "direction"])
    table.index = pd.date_range("2020-01-01", periods=len(table), freq="10min")
    by_speed = brightwind.TI.by_speed(table.speed, table.sigma, return_data=True)[1]
    by_sector = brightwind.TI.by_sector(
        table.speed, table.sigma, table.direction, min_speed=3, return_data=True
    )[1]
    print(
        json.dumps(
            {"speed": by_speed.reset_index().to_dict("list"), "sector": by_sector.to_dict("list")},
            default=str,
        )
    )
