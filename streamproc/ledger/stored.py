"""The ledger of a service's `state_dir`."""

from collections.abc import Sequence
from functools import partial

from streamproc.core.notes import Note
from streamproc.ledger.book import Ledger, Memory
from streamproc.ledger.sources import FromHistory
from streamproc.plan import Plan
from streamproc.store.database import read_events
from streamproc.store.history import HistoryReader
from streamproc.store.notes import Notebook


def stored_ledger(
    plan: Plan, history: HistoryReader, memory: Memory | None = None, more: Sequence[Note] = ()
) -> Ledger:
    """With its events and its notes, and `more` notes. The service may be running."""
    folder = plan.site.state_dir
    notes = sorted([*Notebook(folder).read(), *more], key=lambda note: note.start)
    return Ledger(FromHistory(history), plan, partial(read_events, folder), notes, memory)
