"""The values and flags of `wake`."""

from streamproc.plugin import Flag, Output

_TURBINE, _FARM = ("turbine",), ("farm",)

OUTPUTS = (
    Output("deficit", "1", "Share of its wind speed that wakes take", interval=True, kinds=_TURBINE),
    Output("waked", "", "1 when wakes take 5 % (the threshold) or more of its wind speed", kinds=_TURBINE),
    Output("wake_probability", "1", "Probability that the deficit reaches the threshold", kinds=_TURBINE),
    Output(
        "source",
        "",
        "The turbine that causes most of it; null unless waked, and with either mismatch",
        text=True,
        kinds=_TURBINE,
    ),
    Output("wake_loss", "1", "Share of the farm's power without wakes that wakes take", kinds=_FARM),
    Output("power_lost", "kW", "Power that wakes take, by the power curve"),
    Output("free_wind_speed", "m/s", "Wind without wakes, at the turbine's or the mean hub height"),
    Output("wind_direction", "deg", "Where the wind comes from, by turbines and wakes", kinds=_FARM),
    Output("expansion", "1", "The fitted wake expansion: Jensen's k or Frandsen's α", kinds=_FARM),
    Output("fit_error", "1", "Σ|P − P_model| / ΣP over the turbines that run freely", kinds=_FARM),
    Output("waked_turbines", "", "How many turbines are waked", kinds=_FARM),
    Output("model_deficit", "1", "The deficit by the fitted model", kinds=_TURBINE),
    Output("measured_deficit", "1", "Its wind's shortfall from the free wind, of any cause", kinds=_TURBINE),
    Output("north_offset", "deg", "How much too high its directions read, given and learned", kinds=_TURBINE),
    Output("x", "m", "Its place, east", kinds=_TURBINE),
    Output("y", "m", "Its place, north", kinds=_TURBINE),
)
FLAGS = (
    Flag("stopped", "good", "The turbine makes no power in a wind that would allow it, and casts no wake"),
    Flag("curtailed", "good", "The turbine is held well below its curve, and casts a weaker wake"),
    Flag("from_anemometers", "good", "Power gives no wind near cut-in or rated, so anemometers gave it"),
    Flag("assumed_thrust", "good", "A curve has no thrust coefficients, so generic ones are used"),
    Flag("no_wakes", "good", "No wake meets a rotor, so there is no expansion to fit"),
    Flag("no_power", "good", "No turbine reports power while running freely, so nothing is fitted to it"),
    Flag("turbines_missing", "good", "Some turbines gave too few samples; totals leave them out"),
    Flag("source_silent", "good", "The source gave no power, and is taken to be running"),
    Flag("unexplained_deficit", "good", "Its wind is much weaker than the farm's wakes explain"),
    Flag(
        "north_jump",
        "suspect",
        "A lasting step in its directions was found in the last hour; north_offset now holds it",
    ),
    Flag("north_shared", "good", "That step is one of all turbines together, which the wakes showed"),
    Flag("north_mismatch", "suspect", "Wakes fall elsewhere than the north in use puts them"),
    Flag(
        "layout_mismatch", "suspect", "Wakes in many directions contradict the layout: check the coordinates"
    ),
    Flag(
        "direction_in_doubt",
        "suspect",
        "Its wind is weak as in a wake, and the directions leap about, as when averaged across north",
    ),
    Flag("learning", "suspect", "The type has no curve, and a generic one stands in until it is learned"),
    Flag("poor_fit", "suspect", "The model misses the turbines' power by more than 35 %"),
    Flag(
        "no_free_turbine",
        "suspect",
        "No unwaked turbine gave a speed, so the free wind rests on the model",
    ),
    Flag("no_vanes", "suspect", "No turbine gave a direction, so it comes from the wakes alone"),
    Flag("no_direction", "bad", "No turbine gave a direction, and the wakes single none out"),
    Flag("no_free_wind", "bad", "The front turbines give no wind speed, and their power cannot be inverted"),
)
