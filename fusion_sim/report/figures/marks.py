"""The marks that every time series is made of."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from fusion_sim.arrays import Floats
from fusion_sim.report.data.clock import Clock
from fusion_sim.report.data.thinning import Trace
from fusion_sim.report.figures.style import ATTACK

SHADED_SINGLY = 150
"""With more episodes than this, shading shows the share of attacked windows instead."""
_FAINTEST = 0.3
"""The opacity of a single event among many windows."""


def curve(ax: Axes, x: Floats, y: Floats, colour: str, width: float = 0.6) -> None:
    """A line, with a dot wherever a value has no neighbour to be joined to."""
    points = pd.DataFrame({"x": x, "known": np.isfinite(y)}).drop_duplicates("x")
    known = np.pad(points["known"].to_numpy(), 1)
    lonely = np.isin(x, points["x"].to_numpy()[known[1:-1] & ~known[:-2] & ~known[2:]])
    ax.plot(x, y, color=colour, linewidth=width, solid_joinstyle="round")
    if lonely.any():
        ax.plot(x[lonely], y[lonely], ".", color=colour, markersize=2.5)


def opacity(ax: Axes, trace: Trace, counts: Floats) -> Floats:
    """Counts by (bin, row) as opacities by (row, column), with no more columns than `ax` has pixels."""
    columns = max(min(len(trace.windows), int(ax.bbox.width * 0.9)), 1)
    middle = (trace.edges[:-1] + trace.edges[1:]) / 2 - trace.edges[0]
    column = np.minimum(middle / (trace.edges[-1] - trace.edges[0]) * columns, columns - 1).astype(int)
    windows = np.maximum(np.bincount(column, trace.windows, columns), 1)
    share = np.array([np.bincount(column, row, columns) for row in counts.T]) / windows
    return np.where(share > 0, _FAINTEST + (1 - _FAINTEST) * share, 0.0)


def tinted(colour: str, alpha: Floats) -> Floats:
    """An RGBA image of one colour."""
    return np.concatenate([np.broadcast_to(to_rgb(colour), (*alpha.shape, 3)), alpha[..., None]], axis=-1)


def paint(
    ax: Axes, clock: Clock, trace: Trace, image: Floats, bottom: float, top: float, **more: Any
) -> None:
    """Stretch an RGBA image over the trace's time, between two fractions of the height of `ax`."""
    limits = ax.get_xlim(), ax.get_ylim()
    ax.imshow(
        np.round(image * 255).astype(np.uint8),
        extent=(clock.x(trace.edges[0]), clock.x(trace.edges[-1]), bottom, top),
        transform=ax.get_xaxis_transform(),
        aspect="auto",
        origin="upper",
        interpolation="nearest",
        **more,
    )
    ax.set(xlim=limits[0], ylim=limits[1])


def shade_attacks(ax: Axes, clock: Clock, trace: Trace, episodes: pd.DataFrame) -> None:
    """Shade the episodes, with a white line where one follows straight on another."""
    if len(episodes) > SHADED_SINGLY:
        paint(ax, clock, trace, tinted(ATTACK, opacity(ax, trace, trace.attacks[:, None])), 0, 1, zorder=0)
    elif len(episodes):
        start, end = (clock.x(episodes[edge].to_numpy()) for edge in ("start", "end"))
        place: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "zorder": 0}
        ax.broken_barh(
            list(zip(start, end - start, strict=True)), (0, 1), color=ATTACK, linewidth=0.4, **place
        )
        ax.vlines(start[1:][start[1:] == end[:-1]], 0, 1, color="white", linewidth=0.8, **place)


def bounds(*values: Floats) -> tuple[float, float]:
    """The least and the greatest finite value, apart even if there is only one."""
    finite = np.concatenate([part[np.isfinite(part)] for part in values])
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    room = 0.0 if high - low > 1e-12 * abs(high) else abs(high) / 20 or 1.0
    return low - room, high + room
