"""Which of the times that results bear are the site's, and which come from a wrong clock."""

import math
from collections.abc import Sequence
from statistics import median_low

from streamproc.store.history.files import DAY, HOUR


def believed_times(
    days: Sequence[int], spans: Sequence[tuple[str, float, float]], now: float, settled: float = 0.0
) -> tuple[float, float]:
    """The earliest and the latest time that can be the site's.

    `days` are the starts of the days that have results, in order. `spans` has an asset, and the first and
    last time of some of its results.

    Days that follow each other form a stretch, and that with the most results is believed. So is one beyond
    a gap, if most of the assets at that gap reach it and it is not in the future, or if it has lasted for
    `settled` seconds up to the present.
    """

    def assets(since: float, until: float) -> set[str]:
        return {asset for asset, first, last in spans if first < until and last > since}

    def is_reached(stretch: tuple[float, float], day: float) -> bool:
        return 2 * len(assets(*stretch) & assets(day, day + DAY)) > len(assets(day, day + DAY))

    def rank(stretch: tuple[float, float]) -> tuple[float, bool, float]:
        return len(assets(*stretch)) ** 2 * (stretch[1] - stretch[0]), now <= stretch[1], -stretch[0]

    stretches: list[tuple[float, float]] = []
    for day in days:
        start = stretches.pop()[0] if stretches and stretches[-1][1] == day else day
        stretches.append((start, day + DAY))
    if not stretches:
        return min(span[1] for span in spans), max(span[2] for span in spans)
    past = [stretch for stretch in stretches if stretch[0] <= now + HOUR] or stretches
    low, high = max(past, key=rank)
    for start, end in past:
        is_present = start + settled <= now + HOUR and now <= end + DAY
        if start > high and (is_present or is_reached((start, end), high - DAY)):
            high = end
    for start, end in reversed(past):
        if end < low and is_reached((start, end), low):
            low = start
    # A clock that is hours or days ahead leaves no gap.
    newest = {asset: last for asset, _, last in sorted(spans, key=lambda span: span[2])}
    is_live = low <= median_low(newest.values()) <= now + HOUR
    return low, min(high, now + HOUR if is_live else math.inf)
