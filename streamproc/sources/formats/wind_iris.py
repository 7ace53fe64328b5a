"""Real-time and average CSV of the Leosphere Wind Iris, a nacelle lidar with fixed beams."""

from collections import Counter
from collections.abc import Collection, Iterator

import polars as pl

from streamproc.core.errors import InputError
from streamproc.site import Asset
from streamproc.sources.formats.rays import require_lidar, with_columns
from streamproc.tables.delimited import TextTable
from streamproc.tables.names import simplify, split_unit
from streamproc.tables.numbers import to_numbers
from streamproc.tables.table import ROW, Guess, Table

_HEADINGS = {
    **{"time": "timestamp", "beam": "losindex", "range": "distance"},
    **{"radial_velocity": "rws", "cnr": "cnr", "valid": "rwsstatus", "doppler_width": "drws"},
    **{"tilt": "tilt"},  # not Roll: the file does not say which way it counts, nor which beams are the left
}


_LEAST_AVAILABILITY = 0.15


def _simple(names: list[str]) -> dict[str, str]:
    return {simplify(split_unit(name)[0]): name for name in names}


def _implied(what: str) -> dict[str, Guess]:
    beams = {i: {"azimuth": 15 if i % 2 else -15, "elevation": 4.83 if i < 2 else -4.83} for i in range(4)}
    return {
        "kind": Guess("lidar", f"a Wind Iris {what} file"),
        "mode": Guess("stare", "its beams are fixed"),
        "nacelle": Guess(True),
        "range_along": Guess("axis", "as a Wind Iris counts its distances"),
        "beams": Guess(beams, "ASSUMED: the usual angles, with beam 0 on the left; the file states none"),
    }


def _columns(names: list[str]) -> dict[str, str]:
    simple = _simple(names)
    return {channel: simple[heading] for channel, heading in _HEADINGS.items() if heading in simple}


def is_wind_iris(names: list[str]) -> bool:
    """Whether these are the headings of such a file."""
    return _columns(names).keys() >= {"time", "beam", "range", "radial_velocity"}


class WindIrisTable(TextTable):
    """A row for each beam and distance. The file's speeds are positive towards the lidar."""

    fixed_format = True

    def implied(self) -> dict[str, Guess]:
        return _implied("real-time")

    def adapt(self, asset: Asset) -> Asset:
        mend = "mode: stare, with the rate of one beam (0.25 for four beams at one a second)"
        if require_lidar(self, asset, mend).mode != "stare":
            raise InputError(f"{self.content}: a Wind Iris has fixed beams. Give asset {asset.name} {mend}.")
        asset = with_columns(asset, _columns(self.names))
        # `sign: -1` in the site file says the same, and must not turn the speeds back.
        speed = asset.columns["radial_velocity"].model_copy(update={"sign": -1})
        return asset.model_copy(update={"columns": asset.columns | {"radial_velocity": speed}})


def is_wind_iris_average(names: list[str]) -> bool:
    """Whether these are the headings of a file of its means."""
    return _simple(names).keys() >= {"dateandtime", "distance", "rws0", "rws1"}


class WindIrisAverageTable(Table):
    """The file has a row for each time and distance, which becomes a row for each beam."""

    fixed_format = True

    def __init__(self, table: TextTable) -> None:
        self._table, self._found = table, _simple(table.names)
        self.content, self.units, self.row_word = table.content, {}, table.row_word
        self.names = [
            "time",
            "beam",
            "range",
            "radial_velocity",
            "radial_velocity_std",
            "cnr",
            "valid",
            "tilt",
        ]

    def implied(self) -> dict[str, Guess]:
        return _implied("average") | {"stamp": Guess("end", "as a Wind Iris stamps its means")}

    def adapt(self, asset: Asset) -> Asset:
        mend = "mode: stare, nacelle: true, period: 10min and stamp: end"
        if require_lidar(self, asset, mend).mode != "stare" or not asset.period:
            raise InputError(
                f"{self.content}: these are a Wind Iris's means. Give asset {asset.name} {mend}."
            )
        asset = with_columns(asset, {name: name for name in self.names})
        speed = asset.columns["radial_velocity"].model_copy(update={"sign": -1})
        return asset.model_copy(update={"columns": asset.columns | {"radial_velocity": speed}})

    def frames(
        self, text: Collection[str], numbers: Collection[str], notes: Counter[str]
    ) -> Iterator[pl.DataFrame]:
        time = self._found["dateandtime"]
        for frame in self._table.frames([time], [name for name in self._table.names if name != time], notes):

            def column(heading: str, frame: pl.DataFrame = frame) -> pl.Series:
                if heading not in self._found:
                    return pl.Series([None] * len(frame), dtype=pl.Float64)
                values, unread = to_numbers(frame[self._found[heading]], self._table.decimal)
                notes.update({"values that are no number": int(unread.sum())} if unread.any() else {})
                return pl.Series(values, nan_to_null=True)

            parts = [
                pl.DataFrame(
                    {
                        ROW: frame[ROW],
                        "time": frame[time],
                        "range": column("distance"),
                        "radial_velocity": (speed := column(f"rws{beam}")),
                        "radial_velocity_std": (speed * column(f"ti{beam}")).abs(),
                        "cnr": column(f"cnr{beam}"),
                        "valid": (column(f"rws{beam}availability") >= _LEAST_AVAILABILITY).cast(pl.Float64),
                        "tilt": column("tilt"),
                    }
                ).with_columns(beam=pl.lit(float(beam)))
                for beam in range(8)
                if f"rws{beam}" in self._found
            ]
            yield pl.concat(parts).sort(ROW, maintain_order=True)
