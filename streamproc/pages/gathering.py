"""All that a report or a ledger is made from, read once and in bounded memory."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial

from streamproc.core.errors import InputError
from streamproc.core.events import Event
from streamproc.core.notes import Note
from streamproc.core.results import Result, ResultTable
from streamproc.events.log import in_order
from streamproc.events.spells import Spells
from streamproc.ledger import Ledger, Spool
from streamproc.ledger.extent import Extent
from streamproc.ledger.stored import stored_ledger
from streamproc.pages.sampling import MOST, Sample
from streamproc.pages.winds import Measured, Winds, winds_of_history
from streamproc.plan import Plan
from streamproc.plugin import BasePlugin
from streamproc.store.history import HistoryReader
from streamproc.store.history.files import DAY

Plugins = Mapping[str, type[BasePlugin]]


@dataclass
class Gathered:
    """`since` and `until` begin as the site's own time, and `whole` includes that of wrong clocks."""

    ledger: Ledger
    plan: Plan | None
    plugins: Plugins
    sites: list[str]
    assets: Collection[str]
    whole: tuple[float, float]
    since: float
    until: float
    strays: set[str]
    sample: Callable[[float, float], Iterable[Result]]
    """Some of the results of a time, evenly spread. Each one's `window` reaches to the next."""
    winds: Callable[[float, float], Measured | None]
    close: Callable[[], object] = field(default=tuple)

    def remarks(self) -> Iterator[str]:
        """What the reader should know of the input."""
        if not self.plan and len(self.ledger.fleet.names) > 1:
            yield "With no site file, the turbines count as one type, and days are those of UTC. Add --site."
        if self.strays:
            yield (
                f"Some results of {', '.join(sorted(self.strays))} are dated far from the others, "
                "as by a wrong "
                "clock, and are left out. Give --from and --to to see them."
            )


def of_history(plan: Plan, history: HistoryReader, notes: Sequence[Note] = ()) -> Gathered:
    """From a history that has results."""
    whole, (low, high), series = history.span() or (0, 0), history.site_span() or (0, 0), history.series()

    def sample(since: float, until: float) -> Iterator[Result]:
        step = (min(until, high) - max(since, low)) * len(series) / MOST
        return (
            replace(r, window=max(r.window, 2 * step))
            for r in history.results(since, until, step=max(step, 0))
        )

    strays = {one.asset for one in series if one.newest > high or one.oldest < low - DAY}
    ledger, winds = stored_ledger(plan, history, more=notes), partial(winds_of_history, history, plan.site)
    return Gathered(
        ledger,
        plan,
        plan.plugins,
        [plan.site.site],
        plan.site.assets,
        whole,
        low,
        high,
        strays,
        sample,
        winds,
    )


def of_tables(
    tables: Iterable[ResultTable],
    plugins: Plugins,
    plan: Plan | None = None,
    events: Sequence[Event] | None = None,
    for_report: bool = True,
    with_directions: bool = False,
) -> Gathered:
    """From results in any order. Without `events`, a report finds them in the results."""
    spool, extent, sample, sites = Spool(with_directions), Extent(), Sample(), list[str]()
    winds, changes, assets = Winds(plan.site if plan else None), list[Event](), set[str]()
    spells = Spells(plugins, changes) if events is None and (for_report or with_directions) else None
    for table in tables:
        sites += [table.site] * (table.site not in sites)
        if table.site != sites[0]:
            table = replace(table, asset=[f"{table.site}/{name}" for name in table.asset])
        for add in (spool.add, extent.add, *((sample.add, winds.add) if for_report else ())):
            add(table)
        assets.update(table.asset)
        if spells:
            for name in set(table.asset):
                spells.watch_sensors(name, "wind_stats")
            spells.add_table(table)
    if not extent.count:
        raise InputError("there are no results to report on. Check that replay gave any.")
    ledger = Ledger(spool, plan, in_order([*changes, *spells.open()]) if spells else events or ())
    since, until, strays = extent.believed()
    if ledger.spans:  # a mast may have measured for years before the farm was built
        since = max(since, min(first for first, _ in ledger.spans.values()))
    found = extent.whole(), since, until, strays, sample.between, winds.between
    files = ExitStack()
    files.callback(spool.close)
    files.callback(winds.close)
    return Gathered(ledger, plan, plugins, sites, assets, *found, files.close)
