"""A curve from records, of which only normal running is kept."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamproc.physics.turbine.power_fit import FACTORS, FEWEST_RECORDS, THETAS, PowerFit, fit_power_curve
from streamproc.plugin import Curve, Floats
from streamproc_plugins.power_curve import states
from streamproc_plugins.power_curve.expectation import USUAL_TI, Expectation, PowerModel
from streamproc_plugins.power_curve.records import Record

OUTLIER, USED = "outlier", "used"


class Training(NamedTuple):
    """A fit, and for each record its fate: used, an outlier, or the state that kept it out."""

    fit: PowerFit
    curve: Curve
    fates: list[str]
    table: Floats
    """Rows of wind speed and its standard deviation in standard air, and of power and its."""


def train(
    records: Sequence[Record],
    k: float,
    rated_power: float | None,
    usual_ti: float | None = None,
    factors: Sequence[float] = FACTORS,
    thetas: Sequence[float] = THETAS,
) -> Training:
    """Fit roughly, judge each record's state by that curve, and fit again. ValueError says why it cannot."""
    if not records:
        raise ValueError("no window has both power and wind.")
    table = np.array([record[:4] for record in records]).T
    unknown = np.isnan(table[1])
    table[1, unknown] = (usual_ti or USUAL_TI) * table[0, unknown]
    table[3, unknown] = np.nan  # against an assumed turbulence it would only give a false k
    table[:2] *= [record.to_standard_air for record in records]
    rated = rated_power or float(np.quantile(table[2], 0.99))

    def fitted(model: PowerModel | None, ks: Sequence[float], weights: Sequence[float]) -> Training:
        found = [
            states.classify(record, model.expect(record) if model else Expectation(), model, rated)
            for record in records
        ]
        running = np.isin(found, (states.NORMAL, states.IDLE))
        if (count := found.count(states.NORMAL)) < FEWEST_RECORDS:
            raise ValueError(
                f"{count} of {len(records)} records show normal running, and a fit needs {FEWEST_RECORDS}."
            )
        speed, std, power, spread = np.where(running, table, np.nan)
        fit = fit_power_curve(
            speed, std, power, spread, k=k, rated_power=rated_power, factors=ks, thetas=weights
        )
        fates = np.where(running, np.where(fit.weights > 0, USED, OUTLIER), found).tolist()
        ti = float(np.median((std / np.maximum(speed, 1.0))[fit.weights > 0]))
        return Training(
            fit, to_curve(fit.wind_speed, fit.power, fit.k, fit.measured, ti, rated_power), fates, table
        )

    rough = fitted(None, factors[:: max(len(factors) // 5, 1)], thetas[len(thetas) // 2 :][:1])
    return fitted(PowerModel(rough.curve, usual_ti), factors, thetas)


def to_curve(
    speed: Floats, power: Floats, k: float, measured: tuple[float, float], ti: float, rated: float | None
) -> Curve:
    """A fitted zero-turbulence curve, whose records had a median turbulence intensity of `ti`."""
    return Curve(speed, power, None, 0.0, k, rated or float(power.max()), math.inf, False, measured, ti)
