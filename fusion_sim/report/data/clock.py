"""Time as a result's reader knows it: seconds, or a log's own dates."""

from collections.abc import Mapping
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from fusion_sim.logs.layout import zone_named
from fusion_sim.report.data.dates import EPOCH, time_text
from fusion_sim.report.wording import seconds, with_unit

_QUARTER_HOUR = 900
"""A time zone changes its offset only at a multiple of so many seconds."""


class Clock:
    """That of a result whose windows span the times from `start` to `end`."""

    def __init__(self, summary: Mapping[str, Any], start: float, end: float) -> None:
        self._summary = summary
        self._start = start
        self._end = end
        log = summary.get("log", {})
        self.dated = log.get("dated", False)
        self._zone_name = log.get("timezone")
        self._zone = zone_named(self._zone_name or "UTC")

    @property
    def title(self) -> str:
        return with_unit("Clock time", self._zone_name) if self.dated else "Time (s)"

    def text(self, time: float) -> str:
        return time_text(self._summary, time)

    def brief(self, time: float) -> str:
        """A date without its zone, and without seconds if it has none."""
        return self.text(time)[:19].removesuffix(":00") if self.dated else self.text(time)

    @cached_property
    def _first_offset(self) -> float:
        """The seconds by which the log's clock is ahead of UTC at its start."""
        offset = (EPOCH + timedelta(seconds=self._start)).astimezone(self._zone).utcoffset()
        return offset.total_seconds() if offset else 0.0

    def position(self, time: Any) -> Any:
        """Where times lie on the timeline's axis: as they are or, for dates, in milliseconds of the first clock.

        That clock is the log's own at its start. It never goes back, as the log's does when summer time ends.
        """
        return 1000 * (time + self._first_offset) if self.dated else time

    def changes(self) -> list[dict[str, float]]:
        """From each `position` on, the log's clock is `shift` milliseconds ahead of the timeline's axis."""
        times = np.arange(self._start // _QUARTER_HOUR, self._end // _QUARTER_HOUR + 1) * _QUARTER_HOUR
        shown = pd.to_datetime(times, unit="s", utc=True).tz_convert(self._zone).tz_localize(None)
        offsets = (shown - pd.to_datetime(times, unit="s")).total_seconds().to_numpy()
        return [
            {"position": self.position(times[at]), "shift": 1000 * (offsets[at] - self._first_offset)}
            for at in np.flatnonzero(np.diff(offsets, prepend=np.inf))
        ]

    def x(self, time: Any) -> Any:
        """Where times lie on a figure's axis: as they are, or as Matplotlib's dates."""
        return dates.date2num(EPOCH) + time / 86400 if self.dated else time

    def label(self, ax: Axes, start: float, ticks: int = 8, brief: bool = False) -> None:
        """Make the x axis, whose left end is at the time `start`, a labelled time axis. A `brief` one is narrow."""
        if self.dated:
            locator = dates.AutoDateLocator(self._zone, minticks=2, maxticks=ticks + 1)
            days = ["%Y", "%b %Y", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
            zeros = ["%Y", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]
            if (ax.get_xlim()[1] - ax.get_xlim()[0]) * 86400 < 10:
                days[-1] = zeros[-1] = "%S.%f"
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(
                dates.ConciseDateFormatter(locator, self._zone, days, zero_formats=zeros, show_offset=False)
            )
            since = self.text(start)[:16]
            ax.set_xlabel(
                f"Clock time, from\n{since}"
                if brief
                else with_unit(f"Clock time, from {since}", self._zone_name)
            )
        else:
            widest = max(len(f"{end:,.0f}") for end in ax.get_xlim())
            ax.xaxis.set_major_locator(
                MaxNLocator(ticks // 2 if widest > 8 else ticks, steps=[1, 2, 2.5, 5, 10])
            )
            if brief and widest > 6:
                # A long label at the edge would run into that of the next panel.
                left, right = ax.get_xlim()
                room = (right - left) / 10
                ax.set_xticks([tick for tick in ax.get_xticks() if left + room <= tick <= right - room])
            ax.xaxis.set_major_formatter(FuncFormatter(lambda time, _: seconds(time).removesuffix(" s")))
            ax.set_xlabel(self.title)
