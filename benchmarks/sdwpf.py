"""44 turbines of the SDWPF farm in 2020 (Zhou and others 2024), in half hours, with a user's site file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from benchmarks.farm_scores import Tables
from streamproc.core.samples import Batch
from streamproc.testing import run

START = 1_577_836_800  # 2020-01-01T00:00:00Z
PERIOD, DAY, RATED = 1800, 48, 1500
_HEADINGS = {
    "power": "Patv",
    "wind_speed": "Wspd",
    "pitch": "Pab1",
    "temperature": "Etmp",
    "nacelle_direction": "Ndir",
}


class SecondFarm:
    """As `la_haute_borne.Farm`. The turbines stand in two rows of 22, and `places` are in m."""

    def __init__(self, data: Path, scratch: Path) -> None:
        rows = pl.read_parquet(data / "scada/sdwpf/west_2020.parquet")
        numbers, column = np.unique(rows["TurbID"].to_numpy(), return_inverse=True)
        places = np.loadtxt(data / "scada/sdwpf/places.csv", delimiter=",", skiprows=1)
        self.names, self.places = [f"T{n}" for n in numbers], places[np.isin(places[:, 0], numbers), 1:]
        row = (rows["Tmstamp"].dt.epoch("s").to_numpy() - START) // PERIOD
        self.channels = {channel: np.full((367 * DAY, len(numbers)), np.nan) for channel in _HEADINGS}
        for channel, heading in _HEADINGS.items():
            self.channels[channel][row, column] = rows[heading].to_numpy()
        speed, power, pitch = (self.channels[name][: 60 * DAY] for name in ("wind_speed", "power", "pitch"))
        free = (power > 0) & (pitch < 2)
        bins = [(u, np.median(power[free & (np.abs(speed - u) < 0.25)])) for u in np.arange(3, 10.1, 0.5)]
        self._curve, curve = scratch / "sdwpf.csv", [(2, 0), *bins, (11.5, RATED), (25, RATED)]
        np.savetxt(self._curve, curve, delimiter=",", header="wind_speed,power", comments="")

    def replay(
        self,
        plugins: Sequence[str] = ("power_curve",),
        changed: Mapping[str, NDArray[np.float64]] = {},
        **settings: Any,
    ) -> Tables:
        """The year's results, with the `changed` channels in place of the real ones."""
        turbine = {"kind": "turbine", "type": "a", "period": PERIOD, "stamp": "start"}
        places = zip(self.names, self.places.tolist(), strict=True)
        site = {
            "site": "sdwpf",
            "backlog": "30d",
            "turbine_types": {"a": {"rotor_diameter": 82, "hub_height": 70, "curve": self._curve}},
            "assets": {name: turbine | {"x": x, "y": y} for name, (x, y) in places},
            "plugins": {name: {"window": PERIOD, "every": PERIOD} | settings for name in plugins},
        }
        rows, channels = np.arange(367 * DAY), {**self.channels, **changed}
        batches = (
            Batch(name, 1.0 * START + PERIOD * kept, {key: x[kept, i] for key, x in channels.items()})
            for part in np.array_split(rows, 24)
            for i, name in enumerate(self.names)
            if len(kept := part[np.isfinite(channels["power"][part, i])])
        )
        return Tables(run(site, batches), START + PERIOD * (rows + 1.0), self.names)
