"""Finding installed plugins through the `streamproc.plugins` entry point."""

import logging
import re
import sys
import zlib
from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from traceback import extract_tb
from types import ModuleType

from streamproc.plugin import ENGINE_FLAGS, BasePlugin, EventKind, FarmPlugin, Plugin, WindowSettings

log = logging.getLogger(__name__)

GROUP = "streamproc.plugins"
FILE_MODULE = "streamproc_plugin_file_"
"""How the module of a plugin that comes from a file is named."""
_IDENTIFIER = re.compile(r"[a-z][a-z0-9_]*")


def plugin_names() -> list[str]:
    """The installed plugins, none of which is imported."""
    return sorted(entry_points(group=GROUP).names)


def load_plugin(name: str) -> type[BasePlugin]:
    """Import one installed plugin. ValueError says what is wrong with it."""
    return _load(entry_points(group=GROUP)[name])


def _load(entry: EntryPoint) -> type[BasePlugin]:
    name = entry.name
    try:
        plugin: type[BasePlugin] = entry.load()
        check_declaration(plugin)
        if plugin.name != name:
            raise ValueError(f'it calls itself "{plugin.name}"')
    except Exception as error:
        raise ValueError(
            f"the plugin {name} ({entry.value}) cannot be loaded: {error}. Mend or uninstall it."
        ) from error
    return plugin


def load_plugin_file(path: Path) -> list[type[BasePlugin]]:
    """The plugins that a Python file defines. ValueError says what is wrong with it."""
    module = ModuleType(f"{FILE_MODULE}{zlib.crc32(bytes(path.resolve())):08x}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    try:
        # Compiled afresh, so that a reload never meets stale bytecode.
        exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
        classes = [
            x for x in vars(module).values() if isinstance(x, type) and x.__module__ == module.__name__
        ]
        plugins = [x for x in classes if issubclass(x, BasePlugin) and hasattr(x, "name")]
        for plugin in plugins:
            check_declaration(plugin)
    except Exception as error:
        lines = [frame.lineno for frame in extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise ValueError(f"{place} cannot be loaded: {type(error).__name__}: {error}. Mend it.") from error
    if not plugins:
        raise ValueError(f"{path} defines no plugin. Subclass Plugin there, and give the class a `name`.")
    return plugins


def installed_plugins() -> dict[str, type[BasePlugin]]:
    """Every plugin that loads. A broken one is logged and left out."""
    plugins = {}
    entries = entry_points(group=GROUP)
    for name in sorted(entries.names):
        try:
            plugins[name] = _load(entries[name])
        except ValueError as error:
            log.error("%s", error)
    return plugins


def event_kinds(plugin: type[BasePlugin]) -> list[EventKind]:
    """The kinds of event that a plugin declares. An older plugin may use that attribute otherwise."""
    return (
        [kind for kind in plugin.events if isinstance(kind, EventKind)]
        if isinstance(plugin.events, tuple | list)
        else []
    )


def check_declaration(plugin: type[BasePlugin]) -> None:
    """ValueError unless the class declares what results and metrics are made from."""
    if not (isinstance(plugin, type) and issubclass(plugin, Plugin | FarmPlugin)):
        raise ValueError("it is not a subclass of Plugin or FarmPlugin")
    for attribute in ("name", "kinds", "outputs"):
        if not getattr(plugin, attribute, None):
            raise ValueError(f"it does not declare `{attribute}`")
    if not isinstance(plugin.inputs, Mapping):
        raise ValueError('its `inputs` must give the channels by kind, like {"turbine": ("power",)}')
    if not issubclass(plugin.Settings, WindowSettings):
        raise ValueError("its Settings are not a subclass of WindowSettings")
    for name in ("partners", "follows") if getattr(plugin, "urgent", False) is True else ():
        if getattr(plugin, name) != getattr(Plugin, name):
            raise ValueError(f"it is `urgent`, and so cannot define `{name}`")
    outputs = [output.name for output in plugin.all_outputs()]
    flags = [flag.name for flag in plugin.flags + ENGINE_FLAGS]
    for kind in event_kinds(plugin):
        if not kind.read and (kind.flag or kind.name) not in flags:
            raise ValueError(f'its event "{kind.name}" needs a flag "{kind.flag or kind.name}", or `read`')
        if kind.cost and not any(output.name == kind.cost and output.counter for output in plugin.outputs):
            raise ValueError(f'the cost of its event "{kind.name}" must be an output that is a counter')
    events = [kind.name for kind in event_kinds(plugin)]
    for names in (
        [plugin.name],
        [*outputs, "flags", "labels", "standing", "asset", "quality"],
        flags,
        events,
    ):
        for name in names:
            if not _IDENTIFIER.fullmatch(name):
                raise ValueError(f'"{name}" is not a name of lower-case letters, digits and underscores')
            if names.count(name) > 1:
                raise ValueError(f'the name "{name}" is taken')
