"""Curves in CSV files and workbooks."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from streamproc.core.errors import InputError
from streamproc.core.samples import Floats
from streamproc.site.curves.listing import Listing
from streamproc.tables.units import channel_unit, conversion, states_unit

_NAMES = {
    "wind_speed": r"(hub)?(height)?(wind|windspeeds?|speed|windvelocity|velocity|ws|v|u)",
    "power": r"(active|electrical|electric|net)?power(output)?|p",
    "thrust_coefficient": r"thrustcoeff?(icient)?|ct",
}
_MOST_BYTES = 1_000_000
_PLAIN_HEADER = re.compile(rb"wind_speed,power(,thrust_coefficient)?")
_PLAIN_NUMBER = re.compile(rb"\d{1,9}(\.\d+)?(e-\d\d)?")

_Table = tuple[list[str], Callable[[str], Floats]]  # the headings, and what gives the numbers under one


def read_listing(path: Path) -> Listing:
    """Wind speed, power and, if it is there, the thrust coefficient. Other columns are ignored."""
    headings, numbers = _read_plain(path) or _read_any(path)

    def column(quantity: str, unit: str | None) -> Floats | None:
        found = [(name, given) for name in headings if (given := _unit_in(name, quantity)) is not None]
        if len(found) > 1:
            raise InputError(f'{path}: "{found[0][0]}" and "{found[1][0]}" both hold {quantity}. Keep one.')
        if not found:
            return None
        name, given = found[0]
        values = numbers(name)
        if unit is None:
            return values / 100 if given == "%" else values
        try:
            return values * conversion(given if states_unit(given) else unit, unit)[0]
        except ValueError as error:
            raise InputError(f'{path}, column "{name}": {error}') from None

    speed, power = column("wind_speed", "m/s"), column("power", "kW")
    if speed is None or power is None:
        raise InputError(
            f"{path}: no column {'wind_speed' if speed is None else 'power'} among "
            f"{', '.join(headings)}. Head the columns wind_speed, power and thrust_coefficient."
        )
    for name, values in (("wind speed", speed), ("power", power)):
        if np.isnan(values).any():
            row = np.isnan(values).argmax() + 1
            raise InputError(f"{path}, row {row} of the data: no {name}. Fill it in or remove the row.")
    thrust = column("thrust_coefficient", None)
    known = np.zeros(len(speed), dtype=bool) if thrust is None else ~np.isnan(thrust)
    return Listing(
        (speed, power),
        (speed[known], thrust[known]) if thrust is not None and known.any() else None,
        unit_mend='Put the unit in the heading, as in "power [W]" or "power [MW]".',
    )


def _read_plain(path: Path) -> _Table | None:
    """A file in just the documented form, read without polars, which would cost the service 50 MB."""
    with path.open("rb") as file:
        header, *lines = file.read(_MOST_BYTES).splitlines() or [b""]
        if file.read(1) or not _PLAIN_HEADER.fullmatch(header):
            return None
    names, rows = header.decode().split(","), [line.split(b",") for line in lines]
    if not rows or not all(len(row) == len(names) and all(map(_PLAIN_NUMBER.fullmatch, row)) for row in rows):
        return None
    return names, lambda name: np.array([float(row[names.index(name)]) for row in rows])


def _read_any(path: Path) -> _Table:
    from streamproc.tables.small_tables import column_numbers, read_table

    table = read_table(path, spelling_matters=lambda heading: False)
    return table.columns, lambda name: column_numbers(table, name, path)


def _unit_in(heading: str, quantity: str) -> str | None:
    """The unit in a heading of this quantity, "" if it has none, and None for another quantity's heading."""
    bracket = re.fullmatch(r"(.+?)[\[(]([^\[(]*)[\])]", heading.strip())
    name, unit = (bracket[1], bracket[2].strip()) if bracket else (heading, "")
    letters = _letters(name)
    for cut in range(min(len(letters), 40), 0, -1):  # what follows the quantity's name may be a unit
        glued = re.sub(r"(?<=s)1$", "-1", letters[cut:])
        if re.fullmatch(_NAMES[quantity], letters[:cut]) and (
            not glued or channel_unit(glued) in ("m/s", "kW")
        ):
            return glued or unit
    return None


def _letters(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", text.lower())
