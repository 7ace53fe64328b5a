"""The ledger: each turbine's time and energy by cause, restated by what became known later.

`rows` takes `power_curve`'s results from a `sources` as arrays, and `slots` adds them up over ten minutes.
`lessons` learns curves and ratios from the days around, with which `potential` prices what the results could
not. `restating` applies the alarm's onsets and the operator's notes, and `booking` gives each slot its
categories. `book` does this a day at a time, so that memory does not grow with the time covered.
"""

from streamproc.ledger.book import Ledger
from streamproc.ledger.sources import FromHistory, Spool

__all__ = ["FromHistory", "Ledger", "Spool"]
