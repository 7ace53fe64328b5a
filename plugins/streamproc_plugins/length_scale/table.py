"""The Mann parameters of many windows by sector and speed, as a load engineer gives them to a Mann box."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamproc.physics.mast.length import SIGMA_RATIO, gamma_of, level_for
from streamproc.plugin import Result
from streamproc_plugins.length_scale.distribution import SECTORS, SPEEDS, Seen, sector_of, speed_class_of

_NAMES = ("wind_speed", "shear_exponent", "sigma_u", "l_mm", "gamma")
_ALL = -1


def mann_rows(results: Iterable[Result]) -> list[dict[str, Any]]:
    """A row for each asset, height, speed class and sector of `length_scale`'s results, and for all sectors.

    As in the plugin's own distribution, a window counts if it has an `l_mm` and overlaps none before it.
    The values are medians, but `alpha_epsilon` is the level at which the row's `l_mm` and `gamma` give its
    `sigma_u`.
    """
    seen = defaultdict[tuple[str, str], Seen](Seen)
    cells = defaultdict[tuple[str, str, int, int], list[Any]](list)
    for result in results:
        values: Any = result.values
        if result.plugin != "length_scale" or not values.get("l_mm") or "incomplete" in result.flags:
            continue
        place = (result.asset, result.labels.get("height", ""))
        speed_class = speed_class_of(values["wind_speed"])
        if speed_class is not None and seen[place].claim(result.time - result.window, result.time):
            direction = values.get("wind_direction")
            for sector in (_ALL,) if direction is None else (_ALL, sector_of(direction)):
                cells[*place, sector, speed_class].append([values.get(name) for name in _NAMES])
    order = sorted(cells, key=lambda key: (key[0], float(key[1] or 0), *key[2:]))
    return [_row(*key, np.array(cells[key], np.float64)) for key in order]


def _row(asset: str, height: str, sector: int, speed_class: int, windows: Any) -> dict[str, Any]:
    medians = dict(zip(_NAMES, np.median(windows, axis=0).tolist(), strict=True))
    if math.isnan(medians["gamma"]):  # results of a release that gave none
        medians["gamma"] = gamma_of(SIGMA_RATIO**2)
    numbers = medians | {"alpha_epsilon": level_for(medians["sigma_u"], medians["l_mm"], medians["gamma"])}
    numbers["sigma_u_p90"] = np.percentile(windows[:, _NAMES.index("sigma_u")], 90)
    numbers["l_mm_p15"], numbers["l_mm_p85"] = np.percentile(windows[:, _NAMES.index("l_mm")], [15, 85])
    return {
        "asset": asset,
        "height": height,
        "sector": "all" if sector == _ALL else 360 * sector // SECTORS,
        "speed_from": SPEEDS[speed_class],
        "speed_to": SPEEDS[speed_class + 1],
        "windows": len(windows),
    } | {name: float(f"{value:.4g}") for name, value in numbers.items()}
