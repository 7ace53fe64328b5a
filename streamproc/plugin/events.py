"""How a plugin declares the states that become events."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from streamproc.core.results import Result
from streamproc.core.times import parse_duration
from streamproc.core.words import cost_in_words, duration_in_words


class Sign(NamedTuple):
    """What one result shows of a state."""

    share: float
    """The share of its last hop in which the state held, from 0 to 1."""
    alarm: bool | None = None
    """For a plugin that decides by itself: the event is open while this is true, whatever the times."""
    since: float | None = None
    """With `alarm`: when the state began, in epoch seconds. The event that opens starts then."""


_PRESENT, _ABSENT = Sign(1.0), Sign(0.0)


class Spell(NamedTuple):
    """An event so far, for making its sentence."""

    asset: str
    seconds: float
    is_open: bool
    energy_lost: float | None
    means: Mapping[str, float]
    """Of the values that its kind names in `means`, over the results that showed the state."""
    labels: Mapping[str, str]
    is_unpriced: bool = False
    """Whether its kind has a cost, which could not be told."""

    @property
    def duration(self) -> str:
        """The event's length in words."""
        return duration_in_words(self.seconds)

    def sentence(self, clause: str) -> str:
        """The clause with the cost, if there is one, and a full stop."""
        has_cost = self.is_unpriced or self.energy_lost is not None
        return clause + (cost_in_words(self.energy_lost) if has_cost else ".")


@dataclass(frozen=True)
class EventKind:
    """A state that becomes one event once it lasts.

    Parameters
    ----------
    name
        The event's `kind`.
    help
        What the state is, in a few words without a full stop.
    flag
        The flag that marks a result as being in the state. By default, the one of the same name.
    lasts
        How long the state must have held before the event opens.
    clears
        How long it must have been absent before the event closes; at least two hops.
    cost
        An output in kWh that is a `counter`. The event's `energy_lost` is its sum.
    means
        Outputs whose means the sentence needs.
    whole_window
        Whether one sample anywhere in a window shows the state, so that results show it for a window too
        long.
    read
        In place of `flag`: a function that gives a result's `Sign`, or None if the result tells nothing.
    say
        A function that makes the sentence. By default it is made from `help`.
    unpriced
        An output that counts the seconds in which `cost` could not be told. If those are over half of the
        event's, its `energy_lost` is None.
    """

    name: str
    help: str
    flag: str | None = None
    lasts: float | str = 180.0
    clears: float | str = 300.0
    cost: str | None = None
    means: tuple[str, ...] = ()
    whole_window: bool = False
    read: Callable[[Result], Sign | None] | None = None
    say: Callable[[Spell], str] | None = None
    unpriced: str | None = None

    def __post_init__(self) -> None:
        for name in ("lasts", "clears"):
            object.__setattr__(self, name, parse_duration(getattr(self, name)))

    def sign(self, result: Result) -> Sign | None:
        """What a result shows of the state."""
        if self.read:
            return self.read(result)
        if (self.flag or self.name) in result.flags:
            return _PRESENT
        return None if result.quality == "bad" else _ABSENT

    def message(self, spell: Spell) -> str:
        """The event's sentence."""
        if self.say:
            return self.say(spell)
        where = "".join(f" at {key} {label}" for key, label in spell.labels.items())
        return spell.sentence(
            f"{spell.asset}{where}: {self.help}, for {spell.duration}{' so far' * spell.is_open}"
        )
