"""The plugins of a drafted site, where the default of running all that fit would not serve."""

import math
from pathlib import Path
from statistics import median

from streamproc.plan import make_plan
from streamproc.site.fields import SettingError
from streamproc.site_inference.draft import ASSUMED, SiteDraft
from streamproc.tables.table import Guess

_SPACING = 4.0  # rotor diameters from a turbine to the nearest, as is usual
_ROTORS = 40, 160  # m, between which one is assumed


def _assume_rotor(draft: SiteDraft, folder: Path | None) -> None:
    """Give a type to the placed turbines that have none, since `wake` needs the size of their rotors."""
    untyped = [
        asset
        for asset in draft.assets
        if asset.get("kind") == "turbine"
        and not asset.get("type")
        and asset.settings.keys() & {"x", "latitude"}
    ]
    if len(untyped) < 2:
        return
    try:
        positions = make_plan(draft.data(), folder=folder).site.positions
    except SettingError:  # it is told with its line, once the file is read
        return
    places = [positions[asset.name] for asset in untyped]
    gaps = [sorted(math.dist(place, other) for other in places)[1] for place in places]
    size = min(max(round(median(gaps) / _SPACING), _ROTORS[0]), _ROTORS[1])
    if min(gaps) < size:
        draft.warnings.append("wake is off, since some turbines stand too close together. Check the layout.")
        return
    reason = f"{ASSUMED}: one type with a rotor of {size} m, as is usual at this spacing. Give the true one"
    draft.settings["turbine_types.assumed"] = Guess({"rotor_diameter": size}, reason)
    for asset in untyped:
        asset.settings["type"] = Guess("assumed")


def choose_plugins(draft: SiteDraft, folder: Path | None) -> None:
    """List the plugins if a lidar lacks the probe that ε needs, or scans too slowly for the usual hop."""
    _assume_rotor(draft, folder)
    staring = [asset.name for asset in draft.assets if asset.get("mode") == "stare"]
    is_slow = any(asset.get("mode") == "vad" and not asset.get("rate") for asset in draft.assets)
    if not (staring or is_slow):
        return
    try:
        plan = make_plan(draft.data(), folder=folder)
    except SettingError:  # it is told with its line, once the file is read
        return
    chosen = {name: Guess({}) for name in plan.plugins}
    if is_slow and "vad_wind" in chosen:
        chosen["vad_wind"] = Guess({"every": "10min"}, "a scan takes long, so windows do not overlap")
    if staring and "dissipation" in chosen:
        del chosen["dissipation"]
        others = [
            task.owner
            for task in plan.tasks
            if task.plugin.name == "dissipation" and task.owner not in staring
        ]
        chosen |= (
            {"dissipation": Guess({"assets": others}, "not the lidars, which lack a probe")} if others else {}
        )
        draft.warnings.append(
            f"There is no ε for {', '.join(staring)}: the data do not give the probe's length."
        )
    draft.settings |= {f"plugins.{name}": guess for name, guess in chosen.items()}
    if not chosen:
        draft.settings["plugins"] = Guess({}, "none can run. Remove this line once the lidar has a probe")
