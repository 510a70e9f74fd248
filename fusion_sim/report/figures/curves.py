"""A metric against a varied value, with its interval."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

_MOST_MARKERS = 16


def draw_curve(
    ax: Axes, x: Sequence[float], rows: Any, metric: str, joined: bool = True, **style: Any
) -> Artist:
    """A line in its band, or else points with bars, from the columns `metric`, `metric_low` and `metric_high`.

    A missing value leaves a gap. `style` goes to `Axes.plot`.
    """
    order = np.argsort(x, kind="stable")
    at, value, low, high = (
        np.asarray(column, dtype=float)[order]
        for column in (x, rows[metric], rows[f"{metric}_low"], rows[f"{metric}_high"])
    )
    known = np.pad(np.isfinite(low + high) & joined, 1)
    alone = ~(known[:-2] | known[2:])
    marked = alone | (np.arange(len(at)) % (len(at) // _MOST_MARKERS + 1) == 0)
    (line,) = ax.plot(
        at, value, **{"markevery": marked, **style, **({} if joined else {"linestyle": "none"})}
    )
    if joined:
        ax.fill_between(at, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
    ax.vlines(at[alone], low[alone], high[alone], color=line.get_color(), linewidth=0.9)
    return line
