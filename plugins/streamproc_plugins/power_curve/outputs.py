"""The values and flags of `power_curve`."""

from streamproc.plugin import Flag, Output
from streamproc_plugins.power_curve import states

_STATES = "normal, underperforming, curtailed, stopped, starting, iced, idle, cut_out or stuck_anemometer"

OUTPUTS = (
    Output("deviation", "kW", "Measured less expected power; null unless the turbine runs freely"),
    Output("power", "kW", "Mean power"),
    Output("expected_power", "kW", "Mean power by the curve, at this wind, turbulence and density"),
    Output("state", "", _STATES, text=True),
    Output("alarm", "", "1 while the turbine is found to underperform, else 0"),
    Output(
        "onset", "s", "Since 1970: when the change began that the alarm, or else anemometer_drift, stands for"
    ),
    Output("loss", "1", "Share of power that is lost; null unless the alarm is on"),
    Output(
        "status", "", "The turbine's own code in this hop: that of a halt or standstill, or else the last"
    ),
    Output("performance", "1", "Power of the last hours over what is usual for this turbine", interval=True),
    Output("relative_performance", "1", "performance, less what the neighbours share of it", interval=True),
    Output("detectable_loss", "1", "The smallest lasting loss that the alarm is likely to find now"),
    Output("deviation_z", "", "The deviation over the scatter that is usual in this wind"),
    Output("energy_lost", "kWh", "Shortfall over this whole window, wakes aside; windows may overlap"),
    Output("wake_energy_lost", "kWh", "What wakes cost over this whole window; null without wake"),
    Output("waked", "", "1 while the wake plugin finds the turbine waked, else 0"),
    Output("evidence", "1", "Evidence of underperformance: the alarm rises at 1 and clears at 0.2"),
    Output("wind_speed", "m/s", "Mean wind speed, from the nacelle or wind_from"),
    Output("ti", "1", "Turbulence intensity of that wind"),
    Output("ti_from_power", "1", "Turbulence intensity from the mean and spread of power alone"),
    Output("air_density", "kg/m3", "The density that the wind was scaled by"),
    Output("learned", "1", "Share of the learning period that has been seen; null with a given curve"),
    Output("energy_produced", "kWh", "Energy produced since the last result", counter=True),
    Output("energy_potential", "kWh", "energy_produced plus the five losses", counter=True),
    Output("lost_stopped", "kWh", "Lost to stops and starts since the last result", counter=True),
    Output("lost_curtailed", "kWh", "Lost to curtailment since the last result", counter=True),
    Output("lost_iced", "kWh", "Lost to ice, running or stopped, since the last result", counter=True),
    Output("lost_underperforming", "kWh", "Lost while the alarm is on, since the last result", counter=True),
    Output("lost_wakes", "kWh", "Lost to wakes since the last result; 0 without wake", counter=True),
    Output("energy_consumed", "kWh", "Energy drawn from the grid since the last result", counter=True),
    Output("time_without_data", "s", "Time without a valid power since the last result", counter=True),
    Output("time_without_potential", "s", "Time with a power, in which no loss could be told", counter=True),
)
FLAGS = (
    Flag(states.UNDERPERFORMING, "good", "The alarm is on"),
    Flag(states.CURTAILED, "good", "Power was held at a limit, reported or seen in its flat top"),
    Flag(states.STOPPED, "good", "No power, in wind enough to run"),
    Flag(states.STARTING, "good", "The turbine stood for part of the window, or is ramping up"),
    Flag("after_calm", "good", "The start follows a calm or a storm, and not a stop"),
    Flag(states.ICED, "good", "Power has been low for half an hour in freezing air, or ice stopped it"),
    Flag(states.IDLE, "good", "No power, and too little wind to run"),
    Flag(states.CUT_OUT, "good", "The wind is above cut-out"),
    Flag(states.STUCK, "suspect", "The anemometer stands still, or reads far too little for the power"),
    Flag(
        "anemometer_drift",
        "suspect",
        "Power has moved against the anemometer, but not against the neighbours",
    ),
    Flag("below_curve", "good", "The turbine has long been well under its curve and its like neighbours"),
    Flag("no_wind_speed", "suspect", "The anemometer gave too few samples, so only power is known"),
    Flag(
        "from_neighbours",
        "good",
        "The neighbours' power gives the expected power, for want of a wind or a curve",
    ),
    Flag("waked", "good", "The turbine stands in a wake"),
    Flag("learning", "suspect", "The curve for this wind is still being learned; a draft raises no alarm"),
    Flag("outside_curve", "suspect", "The fitted curve has no data at this wind speed"),
    Flag("no_turbulence", "good", "The statistics lack wind_speed_std, so usual_ti stands in"),
    Flag("curve_ti_assumed", "good", "The type has no curve_ti, so it was judged from the curve's knee"),
)
