"""The plugins of a drafted site, where the default of running all that fit would not serve."""

from pathlib import Path

from streamproc.plan import make_plan
from streamproc.site.fields import SettingError
from streamproc.site_inference.draft import SiteDraft
from streamproc.tables.table import Guess


def choose_plugins(draft: SiteDraft, folder: Path | None) -> None:
    """List the plugins if a lidar lacks the probe that ε needs, or scans too slowly for the usual hop."""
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
