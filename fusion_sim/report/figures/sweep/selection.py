"""Which figures a sweep's page shows, and those that a user can ask for by name."""

from fusion_sim.errors import InputError
from fusion_sim.report.content import Chart
from fusion_sim.report.figures.sweep.against import AGAINST, Against
from fusion_sim.report.figures.sweep.curves import Curves
from fusion_sim.report.figures.sweep.maps import HeatMaps
from fusion_sim.report.pages.findings import WAIT
from fusion_sim.text import listing

_CURVES = (
    "mse",
    "miss_rate",
    "false_alarm_rate",
    "detection_delay",
    WAIT,
    "undetected_share",
    "inherited_share",
)
_MAPS = ("mse", "miss_rate")
_AGAINST_FALSE_ALARMS = ("detection_delay", "time_undetected")
_FALSE_ALARM_KEYS = (".alpha", ".false_alarm_interval")


class SweepFigures(Curves, Against, HeatMaps):
    """The figures of some `rules` of a sweep."""

    def _pairs(self) -> list[tuple[str, str]]:
        """The (y, x) that were asked for and, if the false alarms vary, the delays against them."""
        pairs = [(y, x) for y, x in self._board.summary.get("plots", ())]
        keys = [key for axis in self._varied if len(axis) > 1 for key in axis.keys]
        if any(key.endswith(_FALSE_ALARM_KEYS) for key in keys) or self._false_alarms_vary():
            pairs += [(delay, WAIT) for delay in _AGAINST_FALSE_ALARMS]
        return pairs

    def missing(self) -> list[str]:
        """A sentence for each figure that was asked for, but has no point."""
        return [
            f"There is no figure of {y} against {x}: no rule has both in one cell."
            for y, x in self._board.summary.get("plots", ())
            if not self._having(y, x)
        ]

    def for_the_page(self) -> list[Chart]:
        """The figures that have something to show."""
        charts = [self.against(y, x) for y, x in self._pairs() if self._having(y, x)]
        own = [name for name, about in self._board.metrics.items() if about.is_own]
        for metric in filter(self._having, [*_CURVES, *own]):
            if metric == "inherited_share" and not any(
                self._rows[rule][metric].any() for rule in self._having(metric)
            ):
                continue
            charts.append(self.curves(metric))
            if self._slices.rest and metric in _MAPS:
                charts.append(self.heat_map(metric))
        return list({chart.name: chart for chart in charts}.values())

    def named(self, name: str) -> Chart | None:
        """Any metric's curves, or "Y_against_X"; None if `name` is neither."""
        metrics = self._board.metrics
        candidates = [
            [name],
            *([y, name.removeprefix(y + AGAINST)] for y in metrics if name.startswith(y + AGAINST)),
        ]
        for wanted in candidates:
            if not all(metric in metrics for metric in wanted):
                continue
            if not self._having(*wanted):
                raise InputError(f"no rule has a value for {listing(wanted)} in any one cell")
            return self.curves(name) if len(wanted) == 1 else self.against(*wanted)
        return None
