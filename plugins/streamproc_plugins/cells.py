"""Cutting panes into cells, so that a window has equal parts even if it is only one pane long.

A pane is the stretch of samples that a plugin summarizes at a time.
"""

import math

import numpy as np

from streamproc.plugin import Ints, Windows, WindowSettings


def cells_in_pane(settings: WindowSettings, parts: int) -> int:
    """How many cells a pane needs for a window to have so many nearly equal parts."""
    panes = round(settings.window * 1e6 / pane_of(settings))
    return parts // math.gcd(panes, parts) if panes < 5 * parts else 1


def cell_edges(windows: Windows, cells: int) -> Ints:
    """`windows.edges` with each pane cut into so many cells."""
    return cut_edges(windows.edges, cells)


def cut_edges(edges: Ints, cells: int) -> Ints:
    """Edges with so many cells from each to the next."""
    if cells == 1:
        return edges
    return np.append(edges[:-1, None] + np.diff(edges)[:, None] * np.arange(cells) // cells, edges[-1])


def pane_of(settings: WindowSettings) -> int:
    """Its length in microseconds."""
    return math.gcd(round(settings.window * 1e6), round(settings.every * 1e6))
