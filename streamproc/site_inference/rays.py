"""Whether a lidar stares or scans, from the angles of its first rays."""

import numpy as np

from streamproc.core.samples import Floats
from streamproc.site_inference.draft import AssetDraft
from streamproc.site_inference.timing import interval_of, period_settings, rate_setting
from streamproc.tables.table import Guess

_FAST_RAY = 0.2  # s; quicker rays come without a pause, so that a rate describes them


def describe_rays(
    draft: AssetDraft, time: Floats, channels: dict[str, Floats], stamp: Guess | None = None
) -> None:
    """Add `mode` and `rate`, or `period` for a format of means, which has a `stamp`.

    `channels` has what the rows give of azimuth, elevation, range and beam.
    """
    azimuth = channels.get("azimuth", np.zeros(len(time)))
    oblique = ~(channels.get("elevation", np.zeros(len(time))) >= 85) & np.isfinite(azimuth)
    directions = len(np.unique(np.round(azimuth[oblique] / 2) % 180))
    is_wide = directions > 2 or (directions == 2 and np.ptp(np.cos(np.radians(azimuth[oblique]))) > 0.05)
    if "mode" not in draft.settings:
        scans = is_wide and not (
            "beam" in channels and np.nanmax(np.abs(channels.get("elevation", [0]))) < 30
        )
        reason = f"its rays point in {directions} directions" if scans else "its beams do not move"
        draft.settings["mode"] = Guess("vad" if scans else "stare", reason)
    own = channels["beam"] == channels["beam"][0] if "beam" in channels else slice(None)
    if stamp:
        draft.settings |= period_settings(interval_of(time[own], may_share=False), time, stamp)
        return
    if draft.get("mode") == "stare":
        draft.settings |= rate_setting(interval_of(time[own], may_share=False))
    elif (interval := interval_of(time, may_share=False)) and interval < _FAST_RAY:
        draft.settings |= rate_setting(interval)
    draft.remarks.append(
        "ε needs the probe's length, which the data do not give. Add probe, and run dissipation."
    )
