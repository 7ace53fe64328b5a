"""Synthetic days on the virtual farm, for the study of the underperformance alarm."""

import numpy as np

HOUR = 3600
NAMES = [f"T{i}" for i in range(6)]


def scenario(seed, hours=24, loss_from=None, names=NAMES, day=0):
    """Turbines 5 diameters apart, in wind and turbulence that change every 2 hours, with curtailments.

    With `loss_from`, an hour, every turbine loses 3 % from then on and the wind stays below rated.
    """
    rng = np.random.default_rng(seed)
    highest = 14 if loss_from is None else 10
    levels = rng.permutation(np.linspace(0.06, 0.20, -(-hours // 2)))
    timeline = [
        {
            "at": 2 * i * HOUR,
            "over": HOUR // 2,
            "wind_speed": rng.uniform(5, highest),
            "wind_direction": rng.uniform(200, 340),
            "intensity": float(level),
        }
        for i, level in enumerate(levels)
    ]
    for name in names:
        for day_part in range(0, hours - 11, 12):
            at = int((day_part + rng.uniform(0, 10)) * HOUR)
            limit = float(rng.choice([300, 600, 1000, 1500]))
            timeline.append({"at": at, "until": at + 5400, "asset": name, "power_limit": limit})
        if loss_from is not None:
            timeline.append({"at": loss_from * HOUR, "asset": name, "power_loss": 0.03})
    return {
        "seed": seed,
        "start": f"2026-01-{day + 1:02}T00:00:00Z",
        "duration": hours * HOUR,
        "wind": {"speed": 8, "direction": 270, "height": 80},
        "turbulence": {"intensity": 0.1, "length_scale": 120},
        "north_error": 3,
        "turbine_types": {"a90": {"rotor_diameter": 90, "hub_height": 80, "rated_power": 2000}},
        "assets": {
            name: {"kind": "turbine", "type": "a90", "x": 450 * (i % 3), "y": 450 * (i // 3), "noise": 0.05}
            for i, name in enumerate(names)
        },
        "timeline": sorted(timeline, key=lambda event: event["at"]),
        "plugins": {},
    }
