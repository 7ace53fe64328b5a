"""A small synthetic farm in 10-minute records, with a known truth, and the commands that read it."""

import json

import numpy as np
import polars as pl
import yaml
from scipy.signal import lfilter

from streamproc.cli import app
from streamproc.testing.driving import START

DAY, ZONE, NAMES = 86_400, "Australia/Adelaide", "ABCD"  # its days begin at half past an hour of UTC


def command(*words):
    """In this process, so a refusal is an exception."""
    return app([str(word) for word in words], standalone_mode=False)


def curve(wind):
    return np.clip(2000 * (np.asarray(wind) ** 3 - 27) / (12**3 - 27), 0, 2000)


class Farm:
    """Four like turbines in a row across the wind. `power` and `wind` may be changed; `truth` stays."""

    def __init__(self, folder, days, seed=1, start=START, names=NAMES, given_curve=False, **site):
        rng, count = np.random.default_rng(seed), round(days * 144)
        self.folder, self.names, self.start, self.time = (
            folder,
            names,
            start,
            start + 600.0 * np.arange(count),
        )
        free = np.clip(9 + 2.5 * lfilter([0.2], [1, -0.98], rng.normal(size=count)), 5, 16)
        self.wind = {name: free + rng.normal(0, 0.2, count) for name in names}
        self.truth = {name: curve(self.wind[name] + rng.normal(0, 0.1, count)) for name in names}
        self.power = {name: x + rng.normal(0, 1, count) for name, x in self.truth.items()}
        self.more, self.kept = {name: {} for name in names}, {name: np.ones(count, bool) for name in names}
        turbine = {"kind": "turbine", "type": "a", "period": 600, "stamp": "start", "x": 0}
        self.site = {
            "site": "t",
            "display_timezone": ZONE,
            "turbine_types": {"a": {"rotor_diameter": 90} | ({"curve": "curve.txt"} if given_curve else {})},
            "assets": {name: turbine | {"y": 500 * i} for i, name in enumerate(names)},
            "plugins": {"power_curve": {}},
        } | site
        folder.mkdir(exist_ok=True)
        table = np.transpose([speeds := np.arange(0, 25.5, 0.5), curve(speeds)])
        np.savetxt(folder / "curve.txt", table, delimiter=",", header="wind_speed,power", comments="")

    def during(self, first, last):
        """In days since the start."""
        return (self.time >= self.start + first * DAY - 1) & (self.time < self.start + last * DAY - 1)

    def stop(self, name, first, last):
        """Returns the kWh that this costs."""
        self.power[name][own := self.during(first, last)] = -3.0
        return self.truth[name][own].sum() / 6

    def rows(self, name, first=0, last=np.inf):
        columns = {"time": self.time, "power": self.power[name], "wind_speed": self.wind[name]}
        return pl.DataFrame(columns | self.more[name]).filter(self.kept[name] & self.during(first, last))

    def messages(self, first, last):
        """The records of these days, as a `Peer` sends them."""
        rows = [(name, row) for name in self.names for row in self.rows(name, first, last).to_dicts()]
        return [
            (0, f"wind/t/{n}/data", json.dumps(row)) for n, row in sorted(rows, key=lambda x: x[1]["time"])
        ]

    def write(self, first=0, last=np.inf):
        """The site file, and a folder with the records of these days."""
        (self.folder / "site.yaml").write_text(yaml.safe_dump(self.site))
        (own := self.folder / f"days_{first}_{last}").mkdir(exist_ok=True)
        for name in self.names:
            self.rows(name, first, last).write_parquet(own / f"{name}.parquet")
        return self.folder / "site.yaml", own

    def replay(self, *more):
        out = "--out", self.folder / "results.parquet", "--events", self.folder / "events.csv"
        command("replay", *self.write(), *more, "--cores", 1, *out)
        return self

    @property
    def sources(self):
        """What `ledger` and `report` need to know of a replay."""
        files = (self.folder / name for name in ("results.parquet", "site.yaml", "events.csv"))
        return next(files), "--site", next(files), "--events", next(files)

    def events(self, kind):
        found = pl.read_csv(self.folder / "events.csv", schema_overrides={"energy_lost": pl.Float64})
        return found.filter(pl.col("kind") == kind).to_dicts()

    def ledger(self, *more, sources=None):
        """The rows of `streamproc ledger`."""
        command("ledger", *(sources or self.sources), *more, "--out", self.folder / "ledger.parquet")
        return pl.read_parquet(self.folder / "ledger.parquet").to_dicts()

    def totals(self, *more, sources=None):
        return {row["asset"]: row for row in self.ledger(*more, sources=sources)}
