"""Curves in YAML and JSON: windIO, FLORIS, and the file that `fit-power-curve` writes."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.core.errors import InputError
from streamproc.core.samples import Floats
from streamproc.site.curves.listing import Listing
from streamproc.site.windio import read_turbine

FITTED_FORMAT, FITTED_VERSION = "streamproc-power-curve", 1
_FORMAT_DENSITY = 1.225  # kg/m³, where a windIO or FLORIS file states none


class _Section:
    """A mapping in a file, whose errors name the keys that lead to it."""

    def __init__(self, path: Path, data: Any, keys: str = "") -> None:
        if not isinstance(data, dict):
            raise InputError(f"{path}: {keys.rstrip('.') or 'the file'} must hold `key: value` pairs.")
        self.path, self._data, self._keys = path, data, keys

    def __contains__(self, key: str) -> bool:
        return self._data.get(key) is not None

    def section(self, key: str) -> "_Section":
        return _Section(self.path, self._data.get(key), f"{self._keys}{key}.")

    def numbers(self, key: str, dimensions: int = 1) -> Floats:
        try:
            values = np.array(self._data.get(key), dtype=np.float64)
            if values.ndim == dimensions and values.size and np.isfinite(values).all():
                return values
        except (TypeError, ValueError):
            pass
        cause = "is missing" if key not in self else "is wrong"
        wanted = "a list of numbers" if dimensions else "a number"
        raise InputError(f"{self.path}: {self._keys}{key} {cause}. Give it as {wanted}.")

    def number(self, key: str, low: float = 0.0, high: float = math.inf) -> float:
        value = float(self.numbers(key, 0))
        if not low <= value <= high:
            raise InputError(f"{self.path}: {self._keys}{key} is {value:g}. Give {low:g} to {high:g}.")
        return value

    def optional(self, key: str, low: float = 0.0, high: float = math.inf) -> float | None:
        return self.number(key, low, high) if key in self else None

    def pair(self, speeds: str, values: str) -> tuple[Floats, Floats]:
        x, y = self.numbers(speeds), self.numbers(values)
        if len(x) != len(y):
            raise InputError(
                f"{self.path}: {self._keys}{values} has {len(y)} values for {len(x)} wind speeds. "
                "Give one for each."
            )
        return x, y


def read_listing(path: Path, name: str | None = None, rotor_diameter: float = math.nan) -> Listing:
    """The curve in a file of any of the three formats, which its keys tell apart.

    `name` and `rotor_diameter` choose among the turbines of a windIO farm.
    """
    try:
        data = json.loads(path.read_bytes())  # YAML refuses the tabs that JSON may be indented with
    except (ValueError, RecursionError):
        data = None
    files: list[Path] = []
    if data is None or (isinstance(data, dict) and data.keys() & {"wind_farm", "layouts"}):
        data, files = read_turbine(path, name, rotor_diameter)
    root = _Section(path, data)
    if "performance" in root:
        return replace(_windio(root), files=tuple(files))
    if "power_thrust_table" in root:
        return _floris(root)
    if "wind_speed" in root:
        return _fitted(root)
    raise InputError(
        f"{path}: holds no curve. Name a windIO farm or turbine (with performance), a FLORIS turbine (with "
        "power_thrust_table) or a file from fit-power-curve."
    )


def _from_coefficient(root: _Section, speed: Floats, coefficient: Floats, density: float) -> Floats:
    return 0.5e-3 * density * math.pi * root.number("rotor_diameter") ** 2 / 4 * coefficient * speed**3


def _windio(root: _Section) -> Listing:
    given = root.section("performance")
    cut_out = given.optional("cutout_wind_speed")
    if "power_curve" in given:
        speed, watts = given.section("power_curve").pair("power_wind_speeds", "power_values")
        power = watts / 1000
    elif "Cp_curve" in given:
        listed, coefficient = given.section("Cp_curve").pair("Cp_wind_speeds", "Cp_values")
        efficiency = given.optional("generator_efficiency", high=1) or 1.0
        speed, power = listed, efficiency * _from_coefficient(root, listed, coefficient, _FORMAT_DENSITY)
        power = np.minimum(power, (given.optional("rated_power") or math.inf) / 1000)
    else:
        # The IEA Task 37 case studies define power as a cubic from cut-in to rated.
        share, cut_in = np.linspace(0, 1, 41), given.number("cutin_wind_speed")
        ramp = cut_in + share * (given.number("rated_wind_speed") - cut_in)
        speed = np.r_[ramp, given.number("cutout_wind_speed")]
        power = given.number("rated_power") / 1000 * np.r_[share**3, 1.0]
    thrust = given.section("Ct_curve").pair("Ct_wind_speeds", "Ct_values") if "Ct_curve" in given else None
    return Listing(
        (speed, power),
        thrust,
        cut_out=cut_out,
        from_coefficient="power_curve" not in given and "Cp_curve" in given,
        unit_mend="windIO gives power in watts.",
    )


def _floris(root: _Section) -> Listing:
    table = root.section("power_thrust_table")
    speed, power = table.pair("wind_speed", "power")
    if "thrust" in table:  # up to FLORIS 3, `power` is the power coefficient
        efficiency = root.optional("generator_efficiency", high=1) or 1.0
        density = root.optional("ref_density_cp_ct", 0.6, 1.6) or _FORMAT_DENSITY
        power = efficiency * _from_coefficient(root, speed, power, density)
        mend = "Beside thrust, FLORIS gives power as a coefficient."
        return Listing((speed, power), table.pair("wind_speed", "thrust"), density=density, unit_mend=mend)
    return Listing(
        (speed, power),
        _thrust(table),
        density=table.optional("ref_air_density", 0.6, 1.6),
        unit_mend="FLORIS gives power in kW.",
    )


def _fitted(root: _Section) -> Listing:
    if (version := root.optional("version") or FITTED_VERSION) > FITTED_VERSION:
        raise InputError(
            f"{root.path}: has format version {version:g}, and this streamproc reads up to {FITTED_VERSION}. "
            "Upgrade streamproc, or fit the curve again."
        )
    return Listing(
        root.pair("wind_speed", "power"),
        _thrust(root),
        ti=root.optional("ti", high=0.5) or (0.0 if "k" in root else None),
        turbulence_factor=root.optional("k", 0.01, 1.5),
        cut_out=root.optional("cut_out"),
        measured=(root.optional("measured_from") or 0.0, root.optional("measured_to") or math.inf),
        measured_ti=root.optional("measured_ti") or 0.0,
        unit_mend="Give power in kW.",
    )


def _thrust(table: _Section) -> tuple[Floats, Floats] | None:
    return table.pair("wind_speed", "thrust_coefficient") if "thrust_coefficient" in table else None
