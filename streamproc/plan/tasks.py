"""From a site and its plugins' settings to the plugin instances to run."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamproc.core.errors import suggest
from streamproc.core.events import OWN_KINDS
from streamproc.core.notes import Note
from streamproc.core.results import FARM
from streamproc.core.times import MICROSECONDS, format_duration, microseconds
from streamproc.plan.discovery import (
    check_declaration,
    event_kinds,
    installed_plugins,
    load_plugin,
    load_plugin_file,
    plugin_names,
)
from streamproc.plugin import BasePlugin, FarmPlugin, Plugin, WindowSettings
from streamproc.site import Asset, Site
from streamproc.site.document import Document, validate
from streamproc.site.fields import SettingError, raise_all

log = logging.getLogger(__name__)

MAX_WINDOW_ROWS = 20_000_000
MAX_WINDOW_PANES = 100_000


@dataclass(frozen=True)
class Task:
    """One instance of a plugin. `owner` is its asset, or "farm"; `members` are all that it reads."""

    plugin: type[BasePlugin]
    settings: WindowSettings
    site: Site
    owner: str
    members: tuple[str, ...]

    @property
    def subjects(self) -> tuple[str, ...]:
        """The assets that its results are about."""
        return (FARM, *self.members) if self.owner == FARM else (self.owner,)

    @property
    def is_urgent(self) -> bool:
        """Whether its results take the short path. Sparkplug cannot: it needs the births in the journal."""
        urgent = getattr(self.plugin, "urgent", False) is True
        return urgent and self.site.assets[self.owner].payload != "sparkplug"

    def build(self) -> Plugin | FarmPlugin:
        """A new instance that has seen no window."""
        if issubclass(self.plugin, FarmPlugin):
            return self.plugin(self.settings, [self.site.assets[name] for name in self.members], self.site)
        assert issubclass(self.plugin, Plugin)
        return self.plugin(self.settings, self.site.assets[self.owner], self.site)


@dataclass(frozen=True)
class Plan:
    """A site and the plugin instances to run on it."""

    site: Site
    tasks: tuple[Task, ...]
    notes: tuple[Note, ...] = ()
    """The operator's, as far as they are known at the start."""

    @property
    def plugins(self) -> dict[str, type[BasePlugin]]:
        """The plugins in use, by name."""
        return {task.plugin.name: task.plugin for task in self.tasks}

    @property
    def has_farm(self) -> bool:
        """Whether any plugin is farm-wide."""
        return any(task.owner == FARM for task in self.tasks)

    def parts(self) -> dict[str, frozenset[str]]:
        """For each asset, all that plugins join it with, through others too. The farm is in one part."""
        parts = {name: frozenset([name]) for name in self.site.assets}
        farm = [name for task in self.tasks if task.owner == FARM for name in task.members]
        for members in (farm, *(task.members for task in self.tasks)):
            if len(found := {parts[name] for name in members}) > 1:
                joined = frozenset[str]().union(*found)
                parts |= dict.fromkeys(joined, joined)
        return parts


def load_plan(path: Path | str, extra: Iterable[type[BasePlugin]] = ()) -> Plan:
    """Read and check a site file. `InputError` names the line, the cause and the mend."""
    document = Document(Path(path))
    with document.locating():
        try:
            site = validate(Site, document.data, folder=document.path.parent)
        except SettingError as fault:
            fault.others += _setting_faults(document.data, document.path.parent, {p.name: p for p in extra})
            raise
        return make_plan(site, extra)


def _setting_faults(
    data: dict[str, Any], folder: Path, given: Mapping[str, type[BasePlugin]]
) -> Iterator[SettingError]:
    """The faults under `plugins` that show without a valid site."""
    for name, raw in data["plugins"].items() if isinstance(data.get("plugins"), dict) else ():
        if isinstance(raw or {}, dict) and (name in plugin_names() or not data.get("plugin_files")):
            try:
                validate(
                    (given.get(name) or _load(name, given)).Settings, raw or {}, ("plugins", name), folder
                )
            except SettingError as fault:
                yield from (fault, *fault.others)


def make_plan(
    site: Site | Mapping[str, Any], extra: Iterable[type[BasePlugin]] = (), folder: Path | None = None
) -> Plan:
    """Plan a site, given as a model or as plain data. `extra` plugins count as installed."""
    if not isinstance(site, Site):
        site = validate(Site, site, folder=folder or Path())
    folder = folder or site.folder
    given = {}
    for plugin in extra:
        check_declaration(plugin)
        given[plugin.name] = plugin
    for index, path in enumerate(site.plugin_files):
        try:
            found = {plugin.name: plugin for plugin in load_plugin_file(path)}
        except ValueError as error:
            raise SettingError(str(error), "plugin_files", index) from None
        given |= found
        for name in found:
            if site.plugins is not None and name not in site.plugins:
                log.warning("%s in %s will not run. Add `%s: {}` under plugins.", name, path.name, name)
    plugins = installed_plugins() | given if site.plugins is None else {}
    tasks: list[Task] = []
    faults: list[SettingError] = []
    for name in site.plugins or ():
        try:
            plugins[name] = given.get(name) or _load(name, given)
        except SettingError as fault:
            faults.append(fault)
    for name, plugin in plugins.items():
        raw = (site.plugins or {}).get(name) or {}
        if "min_coverage" in site.model_fields_set:
            raw = {"min_coverage": site.min_coverage} | raw
        try:
            _check_leader(plugin, given | plugins)
            tasks += _tasks(plugin, validate(plugin.Settings, raw, ("plugins", name), folder), site)
        except SettingError as fault:
            faults.append(fault)
    raise_all(faults or list(_kind_faults(site, plugins)))
    return Plan(site, tuple(tasks))


def _kind_faults(site: Site, plugins: Mapping[str, type[BasePlugin]]) -> Iterator[SettingError]:
    """A receiver of a misspelt kind would never be told."""
    for place, receiver in enumerate(site.notify):
        every = {**installed_plugins(), **plugins}.values()
        kinds = [*OWN_KINDS, *(kind.name for plugin in every for kind in event_kinds(plugin))]
        for kind in sorted(set(receiver.kinds or ()) - set(kinds)):
            yield SettingError(f'no kind of event "{kind}". {suggest(kind, kinds)}', "notify", place, "kinds")


def _check_leader(plugin: type[BasePlugin], known: Mapping[str, type[BasePlugin]]) -> None:
    """What it follows need not run on this site, but must be a farm-wide plugin that could."""
    if (leader := getattr(plugin, "follows", None)) is None:
        return
    if leader in known:
        fault = (
            ""
            if issubclass(known[leader], FarmPlugin)
            else "is not a FarmPlugin. Only those can be followed."
        )
    else:
        fault = (
            "" if leader in plugin_names() else f"is no plugin. {suggest(leader, [*plugin_names(), *known])}"
        )
    if fault:
        raise SettingError(f'it follows "{leader}", which {fault}', "plugins", plugin.name)


def _load(name: str, given: Iterable[str]) -> type[BasePlugin]:
    if name not in plugin_names():
        raise SettingError(f'no plugin "{name}". {suggest(name, [*plugin_names(), *given])}', "plugins", name)
    try:
        return load_plugin(name)
    except ValueError as error:
        raise SettingError(str(error), "plugins", name) from None


def _tasks(plugin: type[BasePlugin], settings: WindowSettings, site: Site) -> Iterator[Task]:
    fitting = [name for name, asset in site.assets.items() if plugin.fits(asset, site)]
    for index, name in enumerate(settings.assets or ()):
        if name not in fitting:
            cause = f"{plugin.name} does not fit {name}." if name in site.assets else f'no asset "{name}".'
            raise SettingError(f"{cause} {suggest(name, fitting)}", "plugins", plugin.name, "assets", index)
    names = tuple(name for name in fitting if settings.assets is None or name in settings.assets)
    groups: list[tuple[str, tuple[str, ...]]] = []
    if issubclass(plugin, Plugin):
        for name in names:
            own = _fit_windows(plugin.name, settings, [site.assets[name]])
            groups.append(
                (name, tuple(dict.fromkeys((name, *plugin(own, site.assets[name], site).partners()))))
            )
    elif names:
        groups.append((FARM, names))
    for owner, members in groups:
        fitted = _fit_windows(plugin.name, settings, [site.assets[name] for name in members])
        task = Task(plugin, fitted, site, owner, members)
        if owner == FARM:
            task.build()  # so that its constructor's complaints come now, with their line
        yield task


def _fit_windows(plugin: str, settings: WindowSettings, assets: list[Asset]) -> WindowSettings:
    """Round `window` and `every` up to whole periods where an asset delivers statistics."""
    unit = math.lcm(*(microseconds(asset.period) for asset in assets if asset.period))
    window = -(-microseconds(settings.window) // unit) * unit
    every = min(-(-microseconds(settings.every) // unit) * unit, window)
    if window // math.gcd(window, every) > MAX_WINDOW_PANES:
        message = f"cuts the window into more than {MAX_WINDOW_PANES} panes. Use a divisor of the window."
        raise SettingError(message, "plugins", plugin, "every")
    for asset in assets:
        rows = window / MICROSECONDS / (asset.interval or math.inf)
        if rows > MAX_WINDOW_ROWS:
            message = (
                f"{format_duration(settings.window)} of {asset.name} are {rows:.0f} samples. Shorten it."
            )
            raise SettingError(message, "plugins", plugin, "window")
    return settings.model_copy(update={"window": window / MICROSECONDS, "every": every / MICROSECONDS})
