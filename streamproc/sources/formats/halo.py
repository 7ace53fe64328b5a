"""Halo Photonics StreamLine .hpl files: a header, then for each ray one line and one for each gate."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from datetime import UTC, datetime

import numpy as np
import polars as pl

from streamproc.core.errors import InputError
from streamproc.sources.formats.rays import RayTable, signal_columns
from streamproc.tables.content import Content
from streamproc.tables.table import ROW, Guess


def is_halo(lines: list[str]) -> bool:
    """Whether a file starts as an .hpl file does."""
    return any(line.lower().startswith("number of gates:") for line in lines[:12])


class HaloTable(RayTable):
    """The whole rays of the file. The header's count of rays is often wrong, and is not used."""

    row_word = "line"

    def __init__(self, content: Content, lines: list[str]) -> None:
        super().__init__()
        self.content = content
        try:
            self._skip = 1 + [line.lstrip().startswith("****") for line in lines].index(True)
            pairs = (line.lower().partition(":") for line in lines[: self._skip])
            header = {key.strip(): value.strip().replace(",", ".") for key, _, value in pairs}
            self._gates, self._length = int(header["number of gates"]), float(header["range gate length (m)"])
            self._step, self._system = self._length, header.get("system id", "")
            if "overlapping" in header.get("scan type", ""):  # gates then start one point apart
                self._step /= int(header["gate length (pts)"])
            if formula := re.search(r"range gate ?[x*] ?([\d.]+)", "".join(lines[: self._skip]).lower()):
                self._step = float(formula[1])
            start = datetime.strptime(header["start time"].partition(".")[0], "%Y%m%d %H:%M:%S")
            self._start = start.replace(tzinfo=UTC).timestamp()
            if not (0 < self._gates <= 100_000 and 0 < self._step < 1e5):
                raise ValueError
        except (ValueError, KeyError, ZeroDivisionError):
            raise InputError(
                f"{content}: the Halo header is damaged or cut short: it needs the number of gates, the gate "
                "length, the start time and a line of ****. Copy the file again."
            ) from None

    def implied(self) -> dict[str, Guess]:
        return {"kind": Guess("lidar", "a Halo StreamLine file"), "name": Guess(f"Halo{self._system}")}

    def frames(
        self, text: Collection[str], numbers: Collection[str], notes: Counter[str]
    ) -> Iterator[pl.DataFrame]:
        rest, line, previous, rays, lost = _numbers(b"", 0).clear(), 1, self._start, 0, 0
        for block in self.content.text(notes):
            rows = pl.concat([rest, _numbers(block, line).filter(pl.col(ROW) > self._skip)])
            line += block.count(b"\n")
            first, second, third = (rows[name].to_numpy() for name in ("first", "second", "third"))
            is_ray = rows["is_ray"].to_numpy()
            heads = np.flatnonzero(is_ray[: max(0, len(rows) - self._gates)])
            # A ray is whole if gate 0 follows it and each gate after that is the next in number.
            gate = np.where(is_ray | ~rows["complete"].to_numpy(), np.nan, first)
            run = np.append(0, np.cumsum(np.diff(gate) == 1))
            whole = (gate[heads + 1] == 0) & (run[heads + self._gates] - run[heads + 1] == self._gates - 1)
            heads = heads[whole & (first[heads] >= 0) & (first[heads] < 48)]
            used = max(len(rows) - self._gates, heads[-1] + 1 + self._gates if len(heads) else 0)
            rest, lost = rows[int(used) :], lost + used - len(heads) * (self._gates + 1)
            if not len(heads):
                continue
            # A ray has only its hour of the day, and may precede the start time or pass midnight.
            time = np.unwrap(np.append(previous, first[heads] * 3600), period=86400)[1:]
            previous, rays = time[-1], rays + len(heads)
            head, gates = np.repeat(heads, self._gates), np.tile(np.arange(self._gates), len(heads))
            columns = {
                ROW: rows[ROW].gather(head),
                "time": pl.Series(np.rint(np.repeat(time, self._gates) * 1e6).astype(np.int64)).cast(
                    pl.Datetime("us")
                ),
                "radial_velocity": second[head + 1 + gates],
                "range": self._length / 2 + gates * self._step,
                "azimuth": second[head],
                "elevation": third[head],
            }
            yield pl.DataFrame(columns | signal_columns(third[head + 1 + gates]))
        if lost := int(lost) + len(rest):
            if not rays:
                raise InputError(
                    f"{self.place(self._skip + 1)}: no ray has the declared {self._gates} gates. "
                    "The file is cut short or damaged: copy it again."
                )
            notes[f"lines skipped that are not part of a whole ray of {self._gates} gates"] += lost


def _numbers(block: bytes, line: int) -> pl.DataFrame:
    """The first three numbers of each line that is not blank, with decimal points or commas."""
    lines = pl.DataFrame({"text": pl.Series([block.replace(b",", b".").decode()]).str.split("\n")[0]})
    cells = pl.col("cells").list
    return (
        lines.with_row_index(ROW, line)
        .with_columns(cells=pl.col("text").str.extract_all(r"\S+"))
        .filter(cells.len() > 0)
        .select(
            ROW,
            is_ray=cells.first().str.contains(".", literal=True) & (cells.len() >= 3),
            complete=cells.len() >= 4,  # the backscatter has begun, so the intensity before it is whole
            **{
                name: cells.get(i, null_on_oob=True).cast(pl.Float64, strict=False).clip(-1e9, 1e9)
                for i, name in enumerate(("first", "second", "third"))
            },
        )
    )
