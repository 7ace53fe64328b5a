"""Each way of writing a plugin, as the two calls that the engine makes for many windows at a time."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamproc.core.samples import Floats
from streamproc.plugin.base import BasePlugin, Plugin, nearest
from streamproc.plugin.block import Block
from streamproc.plugin.declarations import Readings
from streamproc.plugin.window import Windows


class Calls(NamedTuple):
    """What the engine can ask of one instance, besides `process`. None where it has no such thing."""

    summarize: Callable[[Windows], Floats] | None
    process: Callable[[Block], Iterable[Readings]] | None
    alike: Hashable
    """What instances have in common whose windows may share a block."""
    reduce: Callable[[Windows], Sequence[Any] | None] | None


def calls_of(plugin: BasePlugin) -> Calls:
    """A subclass that changes a method for one window is not passed by through that for many."""
    kind, one_series, alone, alike = type(plugin), True, False, None
    if isinstance(plugin, Plugin):
        one_series = not plugin.asset.series_keys
        alone = plugin.in_bulk and one_series and not plugin.follows and not plugin.partners()
        # A subclass may take more from its asset, so it must say again what it has in common with others.
        own = plugin.alike() if "alike" in vars(kind) or not nearest(kind, "alike") else id(plugin)
        alike = plugin.asset.kind, plugin.asset.interval, own
    way = nearest(kind, "process_block", "process_many", "process")
    process = kind.process_block if way == "process_block" else None
    if way == "process_many" and alone:
        process = _asset_by_asset
    summarize: Callable[[Windows], Floats] | None = None
    if summarizes := nearest(kind, "summarize_many", "summarize"):
        in_one_call = (
            way == "process_block" or not isinstance(plugin, Plugin) or (plugin.in_bulk and one_series)
        )
        many = summarizes == "summarize_many" and in_one_call
        summarize = plugin.summarize_many if many else partial(_pane_by_pane, plugin)
    reduces = isinstance(plugin, Plugin) and one_series and nearest(kind, "reduce_many")
    return Calls(summarize, process, alike, plugin.reduce_many if reduces else None)  # type: ignore[attr-defined]


def _asset_by_asset(block: Block) -> Iterable[Readings]:
    return [found for stretch in block.stretches for found in stretch.plugin.process_many(stretch.windows)]


def _pane_by_pane(plugin: BasePlugin, panes: Windows) -> Floats:
    return np.array([() if (line := plugin.summarize(pane)) is None else line for pane in panes], np.float64)
