"""How far a plugin has been given each asset's samples, for `Window.new`."""

from collections.abc import Iterable, Mapping

from streamproc.plugin.window import Window

_TIMELINES = 4


class Given:
    """By asset, the end of the last window given. An old backlog, which runs beside it, has its own."""

    def __init__(self, ends: dict[str, list[float]] | None = None) -> None:
        self.ends = {name: list(times) for name, times in (ends or {}).items()}

    def mark_all(self, windows: Mapping[str, Window], names: Iterable[str]) -> None:
        """`mark` for the windows of these assets."""
        for name in names:
            window, ends = windows[name], self.ends.get(name, ())
            if (
                len(ends) == 1 and window.start <= ends[0] <= window.end and len(window.series) == 1
            ):  # as a rule
                window.previous_end, self.ends[name][0] = ends[0], window.end
            else:
                self.mark(name, window)

    def mark(self, name: str, window: Window) -> None:
        """Tell the window where its new part begins, and count that part as given."""
        ends, since = self.ends.setdefault(name, []), window.start
        for end in ends:
            if since <= end <= window.end:
                since = end
        if since in ends:
            ends.remove(since)
        ends.append(window.end)
        del ends[:-_TIMELINES]
        window.previous_end = since
        if len(series := window.series) > 1:
            for one in series:
                one.previous_end = since
