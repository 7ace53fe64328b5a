"""What `fit-power-curve` needs of the plugin: its records, read from files by the engine."""

from streamproc.plugin import Output, Reading, Window
from streamproc_plugins.power_curve.records import Record, RecordPlugin


class PowerRecords(RecordPlugin):
    """The record of each window. It takes the name, and so the settings, of `power_curve`."""

    outputs = tuple(Output(name, "", "A field of a record") for name in Record._fields)

    def process(self, window: Window) -> Reading:
        record, standing = self._recorder.read(window)
        return Reading(standing=standing, **record._asdict())
