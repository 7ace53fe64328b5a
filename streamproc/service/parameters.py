"""The parameters of a request, checked."""

import re
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar
from urllib.parse import urlencode

import msgspec

from streamproc.core.errors import suggest
from streamproc.core.times import LAST_INSTANT, parse_instant

T = TypeVar("T")
Query = Mapping[str, str]

USUAL_PAGE, LARGEST_PAGE = 1000, 10_000


class Refusal(Exception):
    """A wrong request."""

    def __init__(self, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.status = status


def allow(query: Query, *names: str) -> None:
    """Refuse any other parameter, and one that is given twice."""
    for name in query:
        if name not in names:
            raise Refusal(f'no parameter "{name[:40]}". {suggest(name[:40], names)}')
        if [key for key, _ in query.items()].count(name) > 1:
            raise Refusal(f"{name} is given twice. Give it once, or leave it out to get all.")


def one_of(query: Query, key: str, known: Iterable[str], status: int = 404) -> str | None:
    """A parameter that must be among the `known`; None if it is left out."""
    if key in query and query[key] not in (known := list(known)):
        raise Refusal(f'no {key} "{query[key][:70]}". {suggest(query[key][:70], known)}', status)
    return query.get(key)


def times(query: Query, parse: Callable[[str], float] = parse_instant) -> tuple[float, float]:
    """`from` and `to`, by default all time."""
    found = {"from": 0.0, "to": LAST_INSTANT}
    for key in found.keys() & set(query):
        try:
            # In an address, the + of an offset arrives as a blank.
            found[key] = parse(re.sub(r"(:\d\d(?:\.\d+)?) (?=\d\d:?\d\d$)", r"\1+", query[key]))
        except (ValueError, OverflowError) as error:
            raise Refusal(f"{key}: {error}") from None
        if not 0 <= found[key] <= LAST_INSTANT:
            raise Refusal(f"{key}: before 1970 or far in the future. Give epoch seconds, not milliseconds.")
    if found["from"] > found["to"]:
        raise Refusal("from is later than to. Swap them.")
    return found["from"], found["to"]


def limit(query: Query) -> int:
    """The size of a page."""
    text = query.get("limit", str(USUAL_PAGE))
    if not (re.fullmatch("[0-9]{1,9}", text) and 1 <= int(text) <= LARGEST_PAGE):
        raise Refusal(f"limit: give a whole number from 1 to {LARGEST_PAGE}, and follow `next` for more.")
    return int(text)


def cursor(query: Query, shape: type[T]) -> T | None:
    """Where the page before has ended; None for the first."""
    try:
        return (
            msgspec.json.decode(urlsafe_b64decode(query["after"]), type=shape) if "after" in query else None
        )
    except (ValueError, msgspec.DecodeError):
        raise Refusal("after: this is not a place that `next` gave. Use that address as it is.") from None


def next_address(route: str, query: Query, last: object) -> str | None:
    """The address of the page after the item `last`; None if there is none."""
    after = urlsafe_b64encode(msgspec.json.encode(last)).decode()
    return f"/api/v1/{route}?{urlencode({**query, 'after': after})}" if last else None
