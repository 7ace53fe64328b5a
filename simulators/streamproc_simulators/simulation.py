"""Running a scenario."""

import atexit
import math
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.errors import suggest
from streamproc.core.samples import Batch, Floats
from streamproc.plan import make_plan
from streamproc.site.document import validate
from streamproc.site.fields import SettingError
from streamproc_simulators.disturbing import Disturbing
from streamproc_simulators.faults import Delivery, Sensing, Transport
from streamproc_simulators.instruments.base import Instrument
from streamproc_simulators.instruments.farm import Farm
from streamproc_simulators.instruments.farm_statistics import TURBULENCE_FACTOR, FarmStatistics
from streamproc_simulators.instruments.lidar import GridLidar, StaringLidar
from streamproc_simulators.instruments.mast import Mast
from streamproc_simulators.instruments.nacelle_lidar import NacelleLidar
from streamproc_simulators.instruments.sonic import Sonic
from streamproc_simulators.instruments.turbine import curve_file
from streamproc_simulators.scenario import (
    Scenario,
    VirtualLidar,
    VirtualMast,
    VirtualNacelleLidar,
    VirtualSonic,
    VirtualTurbine,
    open_scenario,
)
from streamproc_simulators.timeline import Weather
from streamproc_simulators.truth import TruthWindows

MEMORY_LIMIT = 4e9
_SHORTEST_STATISTICS = 86_400  # s in a chunk, or a year would take a hundred thousand of them


@cache
def _scratch() -> "tempfile.TemporaryDirectory[str]":
    folder = tempfile.TemporaryDirectory(prefix="streamproc-")
    atexit.register(folder.cleanup)
    return folder


@dataclass(slots=True)
class Chunk:
    """What arrives up to `stop` seconds from the start, and the truth of the windows that end by then."""

    stop: int
    deliveries: list[Delivery]
    truth: list[dict[str, Any]]


class Simulation:
    """A scenario ready to run: a bundled name, a YAML file, or the same as plain data.

    `overrides` replace its top-level keys, such as `seed` or `duration`. A wrong scenario raises at once:
    `InputError` for a file, with the line, and `SettingError` for plain data. Every run starts afresh
    and gives the same samples, whatever the size of its chunks.
    """

    def __init__(self, scenario: str | Path | Mapping[str, Any], **overrides: Any) -> None:
        document = None if isinstance(scenario, Mapping) else open_scenario(scenario)
        data = document.data if document else scenario
        assert isinstance(data, Mapping)
        with document.locating() if document else nullcontext():
            self.scenario = validate(Scenario, {**data, **overrides})
            self._weather = Weather(self.scenario)
            self._check_memory()
            for name in self.scenario.assets:
                Sensing(self.scenario, name)
            make_plan(self.site)

    @cached_property
    def site(self) -> dict[str, Any]:
        """The site file of these assets, as plain data. Its curves last as long as this process."""
        folder = Path(tempfile.mkdtemp(dir=_scratch().name))
        site = self.describe(folder)
        for make in site.get("turbine_types", {}).values():
            make["curve"] = str(folder / make["curve"])
        return site

    def describe(self, folder: Path) -> dict[str, Any]:
        """The site file as plain data, for a folder into which this writes the power curves."""
        scenario, instruments = self.scenario, self._instruments()
        described = {name: asset for one in instruments for name, asset in one.describe().items()}
        site: dict[str, Any] = {"site": scenario.site}
        farm = next((one for one in instruments if isinstance(one, Farm)), None)
        has_turbines = any(asset["kind"] == "turbine" for asset in described.values())
        for name, make in scenario.turbine_types.items() if has_turbines else ():
            (folder / "curves").mkdir(exist_ok=True)
            (folder / "curves" / f"{name}.csv").write_text(curve_file(make), encoding="utf-8")
            k = farm.turbulence_factor(make.rotor_diameter) if farm else TURBULENCE_FACTOR
            site.setdefault("turbine_types", {})[name] = make.model_dump(exclude={"rated_power"}) | {
                "curve": f"curves/{name}.csv",
                "curve_ti": 0,
                "turbulence_factor": round(k, 3),
            }
        site["assets"] = {name: described[name] for name in [*scenario.assets, *described]}
        return site if scenario.plugins is None else site | {"plugins": scenario.plugins}

    def chunks(
        self,
        seconds: int = 60,
        samples: bool = True,
        truth: bool = True,
        assets: Collection[str] | None = None,
    ) -> Iterator[Chunk]:
        """The run in pieces of `seconds`; of a day at least, if it is in 10-minute statistics.

        With `assets`, only they are simulated, and with them a turbine's farm or a lidar's reference.
        """
        scenario = self.scenario
        instruments = [one for one in self._instruments() if assets is None or one.describe().keys() & assets]
        flaws = {name: (Sensing(scenario, name), Transport(scenario, name)) for name in scenario.assets}
        disturbing = {name: Disturbing(scenario, name) for name in scenario.assets}
        windows, end = TruthWindows(scenario), math.ceil(scenario.duration)
        seconds = max(seconds, _SHORTEST_STATISTICS) if scenario.climate else seconds
        for start in range(0, end, seconds):
            stop = min(start + seconds, end)
            chunk = Chunk(stop, [], [])
            for batch in [b for one in instruments for b in one.sample(start, stop)] if samples else ():
                sensing, transport = flaws[batch.asset]
                sensed = sensing.apply(disturbing[batch.asset].apply(batch))
                chunk.deliveries.append(transport.carry(sensed, start, stop, stop == end))
            if truth and isinstance(instruments[0], FarmStatistics):
                chunk.truth = instruments[0].true_records(start, stop)
            elif truth:
                chunk.truth = windows.add(
                    [s for one in instruments for s in one.truth(start, stop)], start, stop
                )
            yield chunk

    def batches(self, seconds: int = 300) -> Iterator[Batch]:
        """The samples, in order of arrival."""
        for chunk in self.chunks(seconds, truth=False):
            yield from (delivery.batch for delivery in chunk.deliveries if len(delivery.batch))

    def truth(self) -> Iterator[dict[str, Any]]:
        """The true values of each asset and window, shaped like results."""
        for chunk in self.chunks(600, samples=False):
            yield from chunk.truth

    def rotor_wind(self, lidar: str, seconds: ArrayLike) -> Floats:
        """The free wind in m/s that a nacelle lidar's rotor feels, at rising times since the start."""
        lidars = {n: a for n, a in self.scenario.assets.items() if isinstance(a, VirtualNacelleLidar)}
        if lidar not in lidars:
            raise ValueError(f'no nacelle lidar "{lidar}". {suggest(lidar, lidars)}')
        instrument = NacelleLidar(self.scenario, self._weather, lidar, lidars[lidar])
        return instrument.rotor_wind(np.array(seconds, np.float64, ndmin=1))

    def _instruments(self) -> list[Instrument]:
        scenario, weather = self.scenario, self._weather
        assets = scenario.assets.items()
        sonics = {n: Sonic(scenario, weather, n, a) for n, a in assets if isinstance(a, VirtualSonic)}
        instruments: list[Instrument] = []
        for name, asset in assets:
            if isinstance(asset, VirtualMast):
                instruments.append(Mast(scenario, weather, name, asset))
            elif isinstance(asset, VirtualNacelleLidar):
                instruments.append(NacelleLidar(scenario, weather, name, asset))
            elif isinstance(asset, VirtualLidar) and (asset.mode == "vad" or asset.sampling == "grid"):
                instruments.append(GridLidar(scenario, weather, name, asset))
            elif isinstance(asset, VirtualLidar):
                beside = sonics.pop(asset.reference) if asset.reference else None
                instruments.append(StaringLidar(scenario, weather, name, asset, beside))
        turbines = {name: asset for name, asset in assets if isinstance(asset, VirtualTurbine)}
        if scenario.climate:
            return [FarmStatistics(scenario, weather, turbines)]
        return [*instruments, *sonics.values(), *([Farm(scenario, weather, turbines)] if turbines else [])]

    def _check_memory(self) -> None:
        needs = {next(iter(one.describe())): one.memory() for one in self._instruments()}
        if (total := sum(needs.values())) > MEMORY_LIMIT:
            worst = max(needs, key=needs.__getitem__)
            raise SettingError(
                f"the scenario would need about {total / 1e9:.0f} GB of memory, and may use "
                f"{MEMORY_LIMIT / 1e9:.0f}; this asset needs the most. Lower its rate or range or the "
                "length_scale, or raise the wind speed or probe length.",
                "assets",
                worst,
            )
