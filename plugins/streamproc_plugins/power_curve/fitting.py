"""What `fit-power-curve` needs of the plugin: its records, read from files by the engine."""

from streamproc.plugin import Asset, Output, Plugin, Reading, Site, Window
from streamproc_plugins.power_curve.records import Record, Recorder
from streamproc_plugins.power_curve.settings import PowerSettings


class PowerRecords(Plugin):
    """The record of each window. It takes the name, and so the settings, of `power_curve`."""

    name = "power_curve"
    kinds = ("turbine",)
    outputs = tuple(Output(name, "", "A field of a record") for name in Record._fields)
    Settings = PowerSettings

    def __init__(self, settings: PowerSettings, asset: Asset, site: Site) -> None:
        super().__init__(settings, asset, site)
        self._recorder = Recorder(settings, asset, site)

    def required(self) -> tuple[str, ...]:
        return ()

    def partners(self) -> tuple[str, ...]:
        return () if self._recorder.own_wind else (self._recorder.source.name,)

    def process(self, window: Window) -> Reading:
        record, standing = self._recorder.read(window)
        return Reading(standing=standing, **record._asdict())
