"""Lidar rays in netCDF: ARM's Doppler lidar files and CfRadial, both with velocity positive away."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import UTC
from typing import Any

import numpy as np
import polars as pl

from streamproc.core.errors import InputError
from streamproc.core.samples import Floats
from streamproc.sources.formats.rays import RayTable, signal_columns
from streamproc.tables.content import Content
from streamproc.tables.table import ROW
from streamproc.tables.units import conversion, states_unit

_FRAME_ROWS = 250_000
_VELOCITIES = ("radial_velocity", "radial_wind_speed", "VEL", "VRADH")


class NetcdfTable(RayTable):
    """Variables by time and range, at the root or in a group for each sweep."""

    def __init__(self, content: Content) -> None:
        super().__init__()
        self.content = content

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            import netCDF4
        except ImportError:
            raise InputError(
                f"{self.content}: reading netCDF needs an extra. Run: pip install 'streamproc[netcdf]'"
            ) from None
        source = self.content.whole()
        try:
            unpacked = source if isinstance(source, bytes) else None
            with netCDF4.Dataset(self.content.path, memory=unpacked) as dataset:
                yield dataset
        except (
            OSError,
            RuntimeError,
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            OverflowError,
        ) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"{self.content}: the netCDF file is damaged or cut short ({cause}). Copy it again."
            ) from None

    def frames(
        self, text: Collection[str], numbers: Collection[str], notes: Counter[str]
    ) -> Iterator[pl.DataFrame]:
        with self._open() as dataset:
            sweeps = [group for group in (dataset, *dataset.groups.values()) if _velocity(group) is not None]
            if not sweeps:
                raise InputError(
                    f"{self.content}: no radial velocity by time and range. Variables found: "
                    f"{', '.join(list(dataset.variables)[:60])}. Only ARM and CfRadial lidar rays are read."
                )
            for sweep in sweeps:
                if absent := {"time", "range", "azimuth", "elevation"} - sweep.variables.keys():
                    raise InputError(f'{self.content}: no variable "{min(absent)}". Export it with the rays.')
                time = self._times(dataset, sweep)
                count, gates = _velocity(sweep).shape
                if (whole := self._whole_rays(dataset, count)) < count:
                    notes["rays lost where the file is cut short"] += count - whole
                step = max(1, _FRAME_ROWS // max(1, gates))
                for first in range(0, whole, step):
                    rays = slice(first, min(whole, first + step))
                    frame = pl.DataFrame({ROW: np.arange(rays.start, rays.stop).repeat(gates) + 1})
                    frame = frame.with_columns(time=time[rays].repeat(gates))
                    yield (
                        frame.with_columns(**_channels(sweep, rays, self.content))
                        if set(numbers) - {"time"}
                        else frame
                    )

    def _times(self, dataset: Any, sweep: Any) -> Floats:
        import netCDF4

        units = str(sweep["time"].units)
        if units.endswith("time_reference"):  # WindCube scanners name a variable in place of a date
            holder = sweep if "time_reference" in sweep.variables else dataset
            units = units.replace("time_reference", str(holder["time_reference"][...]))
        moments: Any = netCDF4.num2date(
            [0, 1], units, only_use_cftime_datetimes=False, only_use_python_datetimes=True
        )
        origin, later = moments
        scale: float = (later - origin).total_seconds()
        return float(origin.replace(tzinfo=UTC).timestamp()) + _floats(sweep["time"][:]) * scale

    def _whole_rays(self, dataset: Any, count: int) -> int:
        """The library reads zeros past the end of a classic file, so its length must be checked here."""
        source = self.content.whole()
        if not dataset.file_format.startswith("NETCDF3"):
            return count
        size = len(source) if isinstance(source, bytes) else source.stat().st_size
        record = fixed = 0
        for variable in dataset.variables.values():
            grows = variable.ndim and dataset.dimensions[variable.dimensions[0]].isunlimited()
            length = -(-math.prod(variable.shape[bool(grows) :]) * variable.dtype.itemsize // 4) * 4
            record, fixed = record + length * bool(grows), fixed + length * (not grows)
        room = size - _header_length(dataset) - fixed
        if room < 0:
            raise ValueError("variables are missing from its end")
        return int(min(count, room // record)) if record else count


def _header_length(dataset: Any) -> int:
    """Bytes in the header of a classic file, which follow from its names and attributes."""
    word = 8 if dataset.file_format == "NETCDF3_64BIT_DATA" else 4
    offset = 4 if dataset.file_format == "NETCDF3_CLASSIC" else 8

    def padded(value: Any) -> int:
        length = len(value.encode(errors="replace")) if isinstance(value, str) else np.asarray(value).nbytes
        return word + -(-length // 4) * 4

    def attributes(holder: Any) -> int:
        return 4 + word + sum(padded(key) + 4 + padded(holder.getncattr(key)) for key in holder.ncattrs())

    dimensions = sum(padded(name) + word for name in dataset.dimensions)
    variables = sum(
        padded(name) + word * (2 + int(variable.ndim)) + attributes(variable) + 4 + offset
        for name, variable in dataset.variables.items()
    )
    return 12 + 3 * word + dimensions + attributes(dataset) + variables


def _velocity(group: Any) -> Any:
    for name, variable in group.variables.items():
        standard = str(getattr(variable, "standard_name", ""))
        if variable.ndim == 2 and (
            name in _VELOCITIES or standard.startswith("radial_velocity_of_scatterers")
        ):
            return variable
    return None


def _floats(values: Any) -> Floats:
    with np.errstate(invalid="ignore"):  # a signalling NaN
        return np.asarray(np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan))


def _factor(variable: Any, target: str, content: Content) -> float:
    unit = str(getattr(variable, "units", ""))
    try:
        return conversion(unit if states_unit(unit) else target, target)[0]
    except ValueError as error:
        raise InputError(f'{content}, variable "{variable.name}": {error}') from None


def _channels(sweep: Any, rays: slice, content: Content) -> dict[str, pl.Series]:
    velocity = _velocity(sweep)
    shape = (rays.stop - rays.start, velocity.shape[1])

    def read(name: str) -> Floats:
        variable = sweep[name]
        by_ray = variable.dimensions[:1] == velocity.dimensions[:1]
        values = _floats(variable[rays] if by_ray else variable[...])
        return np.broadcast_to(values[:, None] if by_ray and values.ndim == 1 else values, shape).ravel()

    towards = "toward" in str(getattr(velocity, "standard_name", ""))
    own = {"azimuth": "deg", "elevation": "deg", "range": "m"}
    columns = {
        name: pl.Series(read(name) * _factor(sweep[name], unit, content)) for name, unit in own.items()
    }
    factor = _factor(velocity, "m/s", content)
    columns["radial_velocity"] = pl.Series(read(velocity.name) * (-factor if towards else factor))
    if "intensity" in sweep.variables:
        columns |= signal_columns(read("intensity"))
    else:
        cnr = next((read(name) for name in ("cnr", "CNR", "snr", "SNR") if name in sweep.variables), None)
        columns["cnr"] = pl.Series(np.full(math.prod(shape), np.nan) if cnr is None else cnr)
        columns["valid"] = columns["strong"] = pl.Series(np.ones(math.prod(shape), bool))
        for name in ("radial_wind_speed_ci", "radial_wind_speed_status"):
            if name in sweep.variables:
                columns["strong"] = pl.Series(read(name) > 0)
    if (check := f"qc_{velocity.name}") in sweep.variables:
        columns |= {name: columns[name] & pl.Series(read(check) == 0) for name in ("valid", "strong")}
    return columns
