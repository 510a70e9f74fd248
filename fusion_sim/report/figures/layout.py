"""Cutting one axes into panels, so that any figure can be drawn onto a user's own."""

import math
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation

_NARROWEST_LOG_RATIO = 5


def panels(ax: Axes, rows: int, columns: int = 1, gaps: tuple[float, float] = (0.1, 0.1)) -> list[Axes]:
    """A grid in the place of `ax`, row by row. `gaps` are the inches between rows, and between columns."""
    if rows == columns == 1:
        return [ax]
    ax.set_axis_off()
    # From here on, lengths are shares of `ax`. The gaps never take more than half of it.
    down = min(gaps[0] / (ax.bbox.height / ax.figure.dpi), 0.5 / rows)
    across = min(gaps[1] / (ax.bbox.width / ax.figure.dpi), 0.5 / columns)
    height = (1 + down) / rows
    width = (1 + across) / columns
    return [
        ax.inset_axes((column * width, (rows - 1 - row) * height, width - across, height - down))
        for row in range(rows)
        for column in range(columns)
    ]


def legend_above(
    ax: Axes, entries: Sequence[tuple[Artist, str]], lift: float = 0.0, columns: int = 5
) -> None:
    """A legend over the top left corner, `lift` inches higher than it would be."""
    anchor = ax.transAxes + ScaledTranslation(0, lift, ax.figure.dpi_scale_trans)
    legend = ax.legend(
        [handle for handle, _ in entries],
        ["-"] * len(entries),  # Matplotlib would leave out a label that starts with an underscore.
        loc="lower left",
        bbox_to_anchor=(0, 1),
        bbox_transform=anchor,
        ncols=columns,
        borderaxespad=0.2,
        borderpad=0,
        columnspacing=1.4,
        handlelength=1.5,
        handletextpad=0.5,
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(label)


def log_scale(ax: Axes, which: str, ticks: int = 8) -> None:
    """Make the "x" or "y" axis logarithmic, with about `ticks` plain numbers, unless its range is narrow.

    Call it once the limits are set, or the data are drawn. An axis that includes zero stays linear.
    """
    axis = getattr(ax, f"{which}axis")
    low, high = axis.get_view_interval()
    fitted = getattr(ax, f"get_autoscale{which}_on")()
    if fitted:
        # The margins of a linear axis can reach below zero, although the data do not.
        low, high = axis.get_data_interval()
    if not 0 < low <= high / _NARROWEST_LOG_RATIO:
        axis.set_major_locator(MaxNLocator(ticks - 1, steps=[1, 2, 5, 10]))
        return
    getattr(ax, f"set_{which}scale")("log")
    decades = math.log10(high) - math.log10(low)
    steps = (1, 2, 5) if 3 * decades <= ticks else (1, 3) if 2 * decades <= ticks else (1,)
    axis.set_major_locator(LogLocator(subs=steps, numticks=ticks if len(steps) == 1 else 99))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())
