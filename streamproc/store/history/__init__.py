"""The results that the service keeps, in `state_dir/history`. Format 2:

- `new.db` has the results of the last hour or so, a row for each, and the sums of their counters.
- `all/<day>.db` has every result of a day, in a pack for each asset, plugin and hour.
- `thinned/<day>.db` has one result for each window length, in a pack for each asset and plugin.
- `damaged/` has files as they were when damage was found in them. Nothing reads them.

All are SQLite. Results move down this list, and one that is higher in it replaces one that is lower. A day
is a file of its own so that it can be deleted on a full disk.

Each row's last value begins with the byte 2 and a CRC-32 of the row. Format 1 lacks these.
"""

from streamproc.store.history.reading import HistoryReader
from streamproc.store.history.writing import HistoryWriter

__all__ = ["HistoryReader", "HistoryWriter"]
