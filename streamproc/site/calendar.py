"""Days and times in the site's `display_timezone`."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Literal

from streamproc.core.times import parse_instant
from streamproc.site.fields import to_zone

Unit = Literal["hour", "day", "week", "month", "year"]
SECONDS = {"hour": 3600, "day": 86_400, "week": 7 * 86_400, "month": 30.5 * 86_400, "year": 365 * 86_400}


@dataclass(frozen=True)
class Calendar:
    """All instants are epoch seconds."""

    zone: str = "UTC"

    def local(self, instant: float) -> datetime:
        """With its zone."""
        return datetime.fromtimestamp(instant, to_zone(self.zone))

    def midnight(self, day: date) -> float:
        """The instant at which a day begins."""
        return datetime.combine(day, time(), to_zone(self.zone)).timestamp()

    def day_of(self, end: float) -> date:
        """The day that a window which ends at this instant lies in."""
        return self.local(end - 1e-3).date()

    def parse_cell(self, text: str) -> float:
        """`parse` for a table's cell, where a small number is a spreadsheet's day and no time in 1970."""
        if 10_000 < (time := self.parse(text)) < 100_000:
            raise ValueError(
                f'"{text}" looks like a spreadsheet\'s day number. Write it like 2026-01-01 10:00.'
            )
        return time

    def parse(self, text: str) -> float:
        """An instant from ISO 8601 or epoch seconds. A time without a zone is in this one."""
        return parse_instant(text, to_zone(self.zone))

    def date_text(self, day: date) -> str:
        """Like `3 Jan 2026`."""
        return f"{day.day} {day:%b %Y}"

    def time_text(self, instant: float, seconds: bool = False) -> str:
        """Like `3 Jan 2026, 14:05`."""
        moment = self.local(instant)
        return f"{self.date_text(moment)}, {moment.strftime('%H:%M:%S' if seconds else '%H:%M')}"

    def unit_start(self, instant: float, unit: Unit) -> float:
        """The start of the hour, day, week, month or year that an instant lies in."""
        if unit == "hour":
            return self.local(instant).replace(minute=0, second=0, microsecond=0).timestamp()
        day = self.local(instant).date()
        back = {"day": 0, "week": day.weekday(), "month": day.day - 1}
        return self.midnight(day - timedelta(back[unit]) if unit in back else date(day.year, 1, 1))

    def edges(self, since: float, until: float, unit: Unit | None) -> list[float]:
        """`since`, the start of each unit after it, and `until`."""
        edges = [since]
        while unit:
            edge = self.unit_start(self.unit_start(edges[-1], unit) + 1.25 * SECONDS[unit], unit)
            if edge >= until:
                break
            edges.append(edge)
        return [*edges, until]

    def unit_text(self, start: float, unit: Unit) -> str:
        """Like `in December 2014` or `on 3 Jan 2026`."""
        moment = self.local(start)
        return {
            "hour": f"in the hour from {self.time_text(start)}",
            "day": f"on {self.date_text(moment)}",
            "week": f"in the week from {self.date_text(moment)}",
            "month": f"in {moment:%B %Y}",
            "year": f"in {moment:%Y}",
        }[unit]


def unit_for(seconds: float) -> Unit:
    """That in which a time of this length makes a readable number of bars."""
    days = seconds / 86_400
    return "hour" if days < 3 else "day" if days < 50 else "month"
