"""res-wind-up's uplift on La Haute Borne. It runs in that program's own environment.

The data have no reanalysis, so the farm's hourly median wind stands in for one. They have no standard
deviations and no generator speed either, which the program is told.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from wind_up import main_analysis
from wind_up.combine_results import combine_results
from wind_up.interface import AssessmentInputs
from wind_up.main_analysis import run_wind_up_analysis
from wind_up.models import PlotConfig, WindUpConfig
from wind_up.reanalysis_data import ReanalysisDataset

NAMES = {"power": "ActivePowerMean", "wind_speed": "WindSpeedMean", "pitch": "PitchAngleMean"}
NAMES |= {"nacelle_direction": "YawAngleMean", "temperature": "AmbientTemp"}
ABSENT = ["ActivePowerSD", "WindSpeedSD", "YawAngleMin", "YawAngleMax", "GenRpmMean", "ShutdownDuration"]
TYPE = {"turbine_type": "MM82", "rotor_diameter_m": 82, "rated_power_kw": 2050}
TYPE |= {"cutout_ws_mps": 17}  # it needs data from 3 m/s below that, and the site has none above 17 m/s
TYPE |= {"normal_operation_pitch_range": (-10, 35), "normal_operation_genrpm_range": (0, 2000)}


def records(folder, names):
    frames = [pd.read_parquet(folder / f"{name}.parquet").assign(TurbineName=name) for name in names]
    rows = pd.concat(frames).rename(columns=NAMES)
    rows.index = pd.DatetimeIndex(
        pd.to_datetime(rows["time"], unit="s", utc=True), name="TimeStamp_StartFormat"
    )
    angle = (
        np.exp(1j * np.radians(rows["wind_direction"])).dropna().groupby(level=0).sum().resample("h").sum()
    )
    hourly = {
        "100_m_hws_mean_mps": rows["WindSpeedMean"].resample("h").median(),
        "100_m_hwd_mean_deg-n_true": np.degrees(np.angle(angle)) % 360,
    }
    rows = rows[["TurbineName", *NAMES.values()]].assign(**dict.fromkeys(ABSENT, np.nan))
    return rows.assign(ShutdownDuration=0.0, GenRpmMean=1000.0), pd.DataFrame(hourly).interpolate()


def uplift(places, rows, hourly, name, times, scratch):
    """Of the turbine under test, and of each reference against the other references."""
    date, first, stop = (pd.Timestamp(x, unit="s", tz="UTC") for x in times)
    turbines, step = {n: {"name": n, "turbine_type": TYPE} for n in places}, pd.Timedelta("10min")
    before = {"first_dt_utc_start": first, "last_dt_utc_start": date - step}
    settings = WindUpConfig(
        assessment_name="dates",
        out_dir=scratch,
        asset={"name": "La Haute Borne", "wtgs": list(turbines.values())},
        test_wtgs=[turbines[name]],
        ref_wtgs=[turbine for other, turbine in turbines.items() if other != name],
        upgrade_first_dt_utc_start=date,
        analysis_first_dt_utc_start=first,
        analysis_last_dt_utc_start=stop - step,
        prepost={f"pre_{key}": x for key, x in before.items()}
        | {"post_first_dt_utc_start": date, "post_last_dt_utc_start": stop - step},
        **{f"{part}_{key}": x for part in ("lt", "detrend") for key, x in before.items()},
        years_offset_for_pre_period=1,
        years_for_lt_distribution=1,
        years_for_detrend=1,
        use_lt_distribution=False,
        ws_bin_width=1.0,
        bootstrap_runs_override=50,
        missing_scada_data_fields=ABSENT[:4],
    )
    about = pd.DataFrame(
        [{"Name": n, "Latitude": x["latitude"], "Longitude": x["longitude"]} for n, x in places.items()]
    )
    inputs = AssessmentInputs.from_cfg(
        settings,
        PlotConfig(save_plots=False, skip_per_turbine_plots=True, plots_dir=scratch),
        scada_df=rows.copy(),
        metadata_df=about.assign(TimeZone="UTC", TimeSpanMinutes=10, TimeFormat="Start"),
        reanalysis_datasets=[ReanalysisDataset(id="farm", data=hourly)],
    )
    found = combine_results(run_wind_up_analysis(inputs), auto_choose_refs=False).set_index("test_wtg")
    return {n: (x["p50_uplift"], *sorted(x[["p95_uplift", "p5_uplift"]])) for n, x in found.iterrows()}


def main(folder, times):
    places = yaml.safe_load((folder / "site.yaml").read_text())["assets"]
    rows, hourly = records(folder, places)
    for name in [name for name in vars(main_analysis) if name.startswith("plot_")]:
        setattr(main_analysis, name, lambda *_, **__: None)  # one of its plots fails on missing values
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(uplift(places, rows, hourly, next(iter(places)), times, Path(scratch))))


main(Path(sys.argv[1]), json.loads(sys.argv[2]))
