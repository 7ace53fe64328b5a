"""The columns in which a file judges its own values: availability, and marks of quality."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamproc.sources.columns import Source
from streamproc.sources.columns.headings import Headings
from streamproc.sources.columns.signals import read_heading
from streamproc.sources.payloads.quality import Judge, find_marks, is_bad_quality
from streamproc.tables.names import simplify, split_unit
from streamproc.tables.numbers import to_numbers

Flags = NDArray[np.bool_]


class Marks:
    """Finds the values of one asset that its file calls bad, or that rest on too few samples."""

    def __init__(self, headings: Headings, sources: Mapping[str, Source]) -> None:
        self._asset, self._table, self._units = headings.asset, headings.table, headings.units
        self._quality: dict[str, list[tuple[str, Judge]]] = {}
        self._availability: dict[str, str] = {}
        labels = {column: label for label, column in headings.labels.items()}
        # By their labels and by their whole headings, since a column that the site file names has the latter.
        both = headings.labels | {column: column for column in labels}
        marks = {
            name: column for name, column in both.items() if re.search(r"(?i)quality|status.?code", name)
        }
        shares = {
            signal.height: column
            for column, label in reversed(labels.items())
            if re.search(r"(?i)avail|station height", label)
            and (signal := read_heading(label))
            # A turbine's other availabilities say whether it ran, not whether it was measured.
            and (self._asset.kind != "turbine" or simplify(split_unit(label)[0]) == "dataavailability")
        }
        for channel, source in sources.items():
            label = labels.get(source.column, source.column)
            if channel in (key.name for key in self._asset.series_keys):
                continue
            names = (label, split_unit(source.column)[0]) if marks else ()
            # A signal's own mark has a longer name than its record's.
            tries = (find_marks(name, marks, self._asset) for name in names)
            if found := max(tries, key=lambda found: len(found[0][0]) if found else 0, default=None):
                self._quality[channel] = [(marks[name], judge) for name, judge in found]
            if shares and (channel.startswith("wind_") or self._asset.kind == "turbine"):
                height = signal.height if (signal := read_heading(label)) else None
                if column := shares.get(height) or shares.get(None):
                    self._availability[channel] = column
        self.text = {column for found in self._quality.values() for column, _ in found}
        self.numbers = set(self._availability.values())
        """With `text`: the columns that `faulty` needs."""

    def faulty(self, rows: pl.DataFrame, notes: Counter[str]) -> dict[str, Flags]:
        """For each channel that the file judges, which of these rows are not to be used."""
        name, least = self._asset.name, self._asset.min_availability
        by_column: dict[str, Flags] = {}
        for column, judge in {c: j for found in self._quality.values() for c, j in found}.items():
            by_column[column] = self._marked(rows[column], judge, notes)
            if count := int(by_column[column].sum()):
                notes[f'rows that column "{column}" marks as bad, read as missing (see good_quality)'] += (
                    count
                )
        short = np.zeros(len(rows), bool)
        for column in self.numbers:
            share = to_numbers(rows[column], self._table.decimal)[0]
            in_percent = self._units.get(column) == "%" or (share > 1.001).any()
            by_column[column] = share < least * (100 if in_percent else 1)
            short |= by_column[column]
        if short.any():
            note = f"rows with values of {name} whose availability is under {100 * least:g} %"
            notes[f"{note}, read as missing (see min_availability)"] += int(short.sum())
        found = {channel: by_column[column] for channel, column in self._availability.items()}
        for channel, marks in self._quality.items():
            for column, _ in marks:
                found[channel] = by_column[column] | found.get(channel, False)
        return found

    def _marked(self, column: pl.Series, judge: Judge, notes: Counter[str]) -> Flags:
        cells = column.cast(pl.String).str.strip_chars(' "').str.replace(r"\.0+$", "")
        marks = [mark for mark in cells.drop_nulls().unique() if mark]
        numbers = {mark for mark in marks if re.fullmatch(r"-?[\d.,]+", mark)}
        # Outside OPC, whose good is 192, a 0 means good as often as bad.
        if judge is is_bad_quality and numbers and "192" not in numbers:
            if len(numbers) > 1:
                note = f'rows whose numbers in column "{column.name}" are not used'
                notes[f"{note} (list the good ones as good_quality of {self._asset.name})"] += len(cells)
            marks = [mark for mark in marks if mark not in numbers]
        return cells.is_in([mark for mark in marks if judge(mark)]).fill_null(False).to_numpy()
