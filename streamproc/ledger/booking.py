"""One day's slots to its totals: each loss priced and restated, and each second in one category."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamproc.core.categories import CATEGORIES, OF_STOPS, OWN_FAULT
from streamproc.core.events import Event
from streamproc.core.notes import Note
from streamproc.core.results import FARM
from streamproc.core.samples import Floats, Ints
from streamproc.ledger import rows
from streamproc.ledger.fleet import Fleet
from streamproc.ledger.lessons import Context
from streamproc.ledger.potential import BASES, NEIGHBOURS_POWER, OWN_CURVE, TYPE_CURVE, Potential, estimate
from streamproc.ledger.restating import COSTLY, apply_notes, book_from_onsets, held, overlap
from streamproc.ledger.rows import LOSSES
from streamproc.ledger.slots import NO_POWER, SLOT, Slots, ratio

TOTALS = (
    *("length", "seen", "produced", "consumed", *LOSSES, "with_wakes", "measured", "by_type"),
    *(f"{kind}_{cause}" for cause in COSTLY for kind in ("held", "unknown")),
    *(f"{kind}_{name}" for name in CATEGORIES for kind in ("time", "kwh", "costly", "unpriced")),
    *("down", "own_down", "down_kwh", "own_down_kwh", "excused_kwh"),
    *(f"by_{basis}" for basis in BASES),
    *("error", "without_error", "money", "without_price"),
)
"""Seconds and kWh. `unknown` are the seconds of `held` with no price, and `unpriced` those of `costly`."""

_PLACES = {name: place for place, name in enumerate(CATEGORIES)}
_USABLE = 0.02  # of rated power, from which the neighbours' power shows usable wind
_STANDSTILLS = {
    "stopped": ("stopped", "forced_outage"),
    "waiting": ("stopped", "technical_standby"),
    "limit_stop": ("curtailed", "requested_shutdown"),
    "ice_stop": ("iced", "out_of_environmental_specification"),
}
"""The cause of each, and its category unless something else explains it."""


class Cost(NamedTuple):
    """An event's part of a day."""

    energy: float
    seconds: float
    unknown: float
    is_restated: bool


class Day(NamedTuple):
    """`totals` is by part of the day, turbine and `TOTALS`. `costs` is by the id of each event with one."""

    totals: Floats
    costs: dict[str, Cost]


def book(
    slots: Slots,
    cuts: Sequence[float],
    context: Context,
    fleet: Fleet,
    events: Sequence[Event],
    notes: Sequence[Note],
) -> Day:
    """A day in parts that begin at its start and at `cuts`, with the events that overlap it."""
    edges, places = slots.edges, {name: i for i, name in enumerate(fleet.names)}
    own = {name: array.copy() for name, array in slots.arrays.items()}
    own["length"] = np.broadcast_to(np.diff(edges), own["seen"].shape)
    own["seen"] = np.minimum(own["seen"], own["length"])
    potential = estimate(slots, context, fleet)
    told, logged = _explanations(own, edges, places, events, notes)
    _price(own, potential, logged, context.top)
    book_from_onsets(own, slots, context)
    apply_notes(own, edges, places, notes, events)
    for cause in COSTLY:
        own[f"held_{cause}"] = held(own, cause)
    _categorize(own, told, potential.power)
    _weigh(own, slots, potential.basis, context, fleet)
    starts = edges.searchsorted([edges[0], *cuts])
    totals = np.zeros((len(starts), len(places), len(TOTALS)))
    for column, name in enumerate(TOTALS):
        if name in own:
            totals[..., column] = np.add.reduceat(own[name], starts, axis=1).T
    return Day(totals, _costs(own, slots, places, events))


def _explanations(
    own: dict[str, Floats],
    edges: Floats,
    places: dict[str, int],
    events: Sequence[Event],
    notes: Sequence[Note],
) -> tuple[Ints, Floats]:
    """Each slot's category by a note, else a log, else `status`; and the seconds of logged stops."""
    told, logged = own["told"].astype(int), np.zeros(own["told"].shape)
    entries = sorted((e for e in events if e.kind in OF_STOPS), key=lambda event: _PLACES[event.kind])
    spans = {event.id: event for event in events}
    for group in entries, [note for note in notes if note.kind in OF_STOPS]:
        longest = np.zeros(told.shape)
        for one in group:
            start, end = _span_of(one, spans) if isinstance(one, Note) else (one.start, one.end)
            seconds, with_restart = overlap(edges, start, end), overlap(edges, start, end and end + SLOT) > 0
            for i in (i for name, i in places.items() if one.asset in (name, FARM)):
                follows = with_restart & (own["produced"][i] > 0) & (told[i] == 0)
                told[i, ((seconds > 0) & (seconds >= longest[i])) | follows] = _PLACES[one.kind]
                longest[i] = np.maximum(longest[i], seconds)
        logged = longest if group is entries else logged
    return told * ((told >= _PLACES[OF_STOPS[0]]) & (told <= _PLACES[OF_STOPS[-1]])), logged


def _span_of(note: Note, events: dict[str, Event]) -> tuple[float, float | None]:
    """Without an end, a note is about the stop that it names, or else about those that go on at its start."""
    if note.end is not None:
        return note.start, note.end
    for event in events.values():
        is_on = event.start <= note.start + SLOT and (event.end is None or event.end > note.start)
        is_stop = event.asset == note.asset and event.kind in COSTLY[:3]
        if event.id == note.event if note.event else is_stop and is_on:
            return event.start, event.end
    return note.start, note.start


def _price(own: dict[str, Floats], potential: Potential, logged: Floats, top: Floats) -> None:
    """Give a cause and a cost to the time that has none yet."""
    power, is_known = np.nan_to_num(potential.power), ~np.isnan(potential.power)
    for cause in COSTLY:
        own[f"unknown_{cause}"] = np.zeros(power.shape)
    # No power and no wind: a stop if the neighbours have wind. Without them, only a log can tell.
    own["seen"] -= own["in_doubt"]
    dark = own["length"] - own["seen"]
    stood = np.maximum(np.minimum(dark, logged - own["seen"]), own["in_doubt"] * is_known)
    is_calm = is_known & (power <= np.maximum(_USABLE * top[:, None], NO_POWER))
    own["seen"] += stood
    own["calm"] += stood * is_calm
    own["stopped"] += (stood := stood * ~is_calm)
    own["lost_stopped"] += power * stood / 3600
    own["unknown_stopped"] += stood * ~is_known
    own["estimated"] = power * stood / 3600

    seconds, made = own["open"], own["open_made"]
    lost = np.where(is_known, np.maximum(power * seconds / 3600 - made, 0.0), own["open_published"])
    unknown = seconds * (~is_known & (lost == 0))
    stands = made * 3600 <= NO_POWER * seconds
    shares = np.where(stands, 1.0, ratio(lost, lost + made, 0.0))
    for state, cause, standing, running in (
        (rows.STOPPED, "stopped", "stopped", None),
        (rows.CURTAILED, "curtailed", "limit_stop", "limited"),
        (rows.ICED, "iced", "ice_stop", "icy"),
    ):
        chosen = own["open_state"] == state
        own[f"lost_{cause}"] += lost * chosen
        own[f"unknown_{cause}"] += unknown * chosen * (1 if running else shares)
        own[standing] += seconds * chosen * (stands if running else shares)
        if running:
            own[running] += seconds * chosen * ~stands
    own["estimated"] += lost


def _categorize(own: dict[str, Floats], told: Ints, potential: Floats) -> None:
    sums = defaultdict[str, Floats](lambda: np.zeros(told.shape))

    def add(category: str, seconds: Floats, cause: str | None = None) -> Floats:
        """Returns the kWh that fall to these seconds."""
        sums[f"time_{category}"] += seconds
        if cause is None:
            return seconds * 0.0
        share = ratio(seconds, own[f"held_{cause}"], 0.0)
        sums[f"kwh_{category}"] += (energy := share * own[f"lost_{cause}"])
        sums[f"costly_{category}"] += seconds
        sums[f"unpriced_{category}"] += share * own[f"unknown_{cause}"]
        return energy

    for place in np.unique(told).tolist():
        given, chosen = [*CATEGORIES][place] if place else None, told == place
        add(given or "out_of_environmental_specification", own["calm"] * chosen)
        for name, (cause, usual) in _STANDSTILLS.items():
            if (seconds := own[name] * chosen).any():
                energy, is_own = add(given or usual, seconds, cause), (given or usual) in OWN_FAULT
                sums["down"] += seconds
                sums["down_kwh"] += energy
                sums["own_down"] += seconds * is_own
                sums["own_down_kwh" if is_own else "excused_kwh"] += energy
    sums["excused_kwh"] += add("partial_performance", own["limited"], "curtailed")
    sums["excused_kwh"] += add("partial_performance", own["icy"], "iced")
    add("partial_performance", own["alarmed"], "underperforming")
    add("full_performance", own["seen"] - sum(sums[name] for name in list(sums) if name.startswith("time_")))
    dark, name = own["length"] - own["seen"], "information_unavailable"
    sums[f"time_{name}"] = sums[f"costly_{name}"] = dark
    sums[f"kwh_{name}"] = np.nan_to_num(potential) * dark / 3600
    sums[f"unpriced_{name}"] = dark * np.isnan(potential)
    own |= sums


def _weigh(own: dict[str, Floats], slots: Slots, bases: Ints, context: Context, fleet: Fleet) -> None:
    """What the losses rest on and how sure that is, what they are worth, and the type's curve."""
    lost = own["lost_stopped"] + own["lost_curtailed"] + own["lost_iced"]
    estimated = np.minimum(own["estimated"], lost)
    published = np.where(
        own["by_neighbours"], NEIGHBOURS_POWER, np.where(own["given"], TYPE_CURVE, OWN_CURVE)
    )
    own["error"], own["without_error"] = np.zeros((2, *lost.shape))
    for place, basis in enumerate(BASES):
        energy = own[f"by_{basis}"] = estimated * (bases == place) + (lost - estimated) * (published == place)
        if energy.any():
            error = context.errors[(0, 1, 1, 2)[place], :, None]
            own["error"] += energy * np.nan_to_num(error)
            own["without_error"] += energy * np.isnan(error)
    total = lost + own["lost_underperforming"] + own["lost_wakes"]
    price = fleet.prices.means(slots.edges) / 1000 if fleet.prices else np.array(np.nan)
    own["money"], own["without_price"] = total * np.nan_to_num(price), total * np.isnan(price)

    own["by_type"], wind = own["expected"] / 3600, slots.mean("curve_wind", "on_curve")
    own["measured"] /= 3600
    learns, done = (own["given"] == 0) & (own["free"] + own["alarmed"] > 0), np.zeros(len(wind), bool)
    for i in np.flatnonzero(learns.any(axis=1)).tolist():
        if not done[i]:
            chosen, done = learns & fleet.alike[i, :, None], done | fleet.alike[i]
            power = context.type_curve(i, wind[chosen])
            own["by_type"][chosen] = np.nan_to_num(power) * own["on_curve"][chosen] / 3600
            own["measured"][chosen] = own["curve_power"][chosen] / 3600 * ~np.isnan(power)


def _costs(
    own: dict[str, Floats], slots: Slots, places: dict[str, int], events: Sequence[Event]
) -> dict[str, Cost]:
    """Events of one kind that share a slot share its loss, by their time in it."""
    groups = defaultdict[tuple[int, str], list[Event]](list)
    for event in events:
        if event.kind in COSTLY and event.asset in places:
            groups[places[event.asset], event.kind].append(event)
    costs: dict[str, Cost] = {}
    for (i, cause), group in groups.items():
        seconds = np.array([overlap(slots.edges, event.start, event.end) for event in group])
        lost, unknown = own[f"lost_{cause}"][i], own[f"unknown_{cause}"][i]
        amounts = np.array(
            [lost, own[f"held_{cause}"][i], unknown, np.abs(lost - slots[f"lost_{cause}"][i]) + unknown]
        )
        found = ratio(seconds, seconds.sum(axis=0), 0.0) @ amounts.T
        for event, (energy, time, unpriced, change) in zip(group, found.tolist(), strict=True):
            costs[event.id] = Cost(energy, time, unpriced, change > 1e-6)
    return costs
