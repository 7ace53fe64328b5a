"""The plugin API. Its methods on arrays are in `streamproc.physics`."""

from streamproc.core.errors import suggest
from streamproc.core.jit import kernel, kernel_part, summing_kernel
from streamproc.core.notes import Note
from streamproc.core.results import FARM, Quality, Result
from streamproc.core.samples import Floats, Ints
from streamproc.plugin.base import BasePlugin, BulkPlugin, FarmPlugin, Plugin
from streamproc.plugin.block import Block, Stretch
from streamproc.plugin.charts import Chart, Trace, by_labels, time_series
from streamproc.plugin.columns import Columns
from streamproc.plugin.declarations import (
    COVERAGE,
    ENGINE_FLAGS,
    Flag,
    Output,
    Reading,
    Readings,
    WindowSettings,
)
from streamproc.plugin.events import EventKind, Sign, Spell
from streamproc.plugin.merging import Merging
from streamproc.plugin.window import FarmWindow, Standing, Window, Windows
from streamproc.site import Asset, Lidar, Mast, Site, Sonic, Turbine
from streamproc.site.curves import USUAL_TURBULENCE_FACTOR, Curve, load_curve
from streamproc.site.fields import Duration, Fraction, Positive, PositiveDuration, SettingError, Status

__all__ = [
    "COVERAGE",
    "ENGINE_FLAGS",
    "FARM",
    "USUAL_TURBULENCE_FACTOR",
    "Asset",
    "BasePlugin",
    "Block",
    "BulkPlugin",
    "Chart",
    "Columns",
    "Curve",
    "Duration",
    "EventKind",
    "FarmPlugin",
    "FarmWindow",
    "Flag",
    "Floats",
    "Fraction",
    "Ints",
    "Lidar",
    "Mast",
    "Merging",
    "Note",
    "Output",
    "Plugin",
    "Positive",
    "PositiveDuration",
    "Quality",
    "Reading",
    "Readings",
    "Result",
    "SettingError",
    "Sign",
    "Site",
    "Sonic",
    "Spell",
    "Standing",
    "Status",
    "Stretch",
    "Trace",
    "Turbine",
    "Window",
    "WindowSettings",
    "Windows",
    "by_labels",
    "kernel",
    "kernel_part",
    "load_curve",
    "suggest",
    "summing_kernel",
    "time_series",
]
