"""Time as a result's reader knows it: seconds, or a log's own dates."""

from collections.abc import Mapping
from typing import Any

from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from fusion_sim.report.data.dates import EPOCH, time_text
from fusion_sim.report.wording import seconds, with_unit
from fusion_sim.scenario.layout import zone_named


class Clock:
    def __init__(self, summary: Mapping[str, Any]) -> None:
        self._summary = summary
        log = summary.get("log", {})
        self._dated, self._zone_name = log.get("dated", False), log.get("timezone")
        self._zone = zone_named(self._zone_name or "UTC")

    def text(self, time: float) -> str:
        return time_text(self._summary, time)

    def x(self, time: Any) -> Any:
        """Where times lie on an axis: as they are, or as Matplotlib's dates."""
        return dates.date2num(EPOCH) + time / 86400 if self._dated else time

    def label(self, ax: Axes, start: float, ticks: int = 8, brief: bool = False) -> None:
        """Make the x axis, whose left end is at the time `start`, a labelled time axis. A `brief` one is narrow."""
        if self._dated:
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
            ax.set_xlabel("Time (s)")
