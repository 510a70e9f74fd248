"""What all of a sweep's figures share: its values on a grid, and the cautions that go with them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.lines import Line2D

from fusion_sim.analysis.metrics.timing import EQUAL_INTERVALS
from fusion_sim.arrays import Floats
from fusion_sim.report.figures.style import MUTED, plain, rule_colour, rule_marker
from fusion_sim.report.figures.sweep.axes import grid_axes
from fusion_sim.report.figures.sweep.panels import Slices
from fusion_sim.report.pages.findings import WAIT, false_alarms_are_equal
from fusion_sim.report.pages.scores import variance_caveats
from fusion_sim.report.wording import counted, metric_title, says_nothing
from fusion_sim.results.scoreboard import SUFFIXES, Entry, Scoreboard
from fusion_sim.text import listing

_DASHED = {"false_alarm_rate": "calm_alarm_share", "undetected_share": "undetected_share_by_chance"}
"""A metric that would mislead alone, and the one that is drawn with it."""
_DELAYS = ("detection_delay", "time_undetected", "isolation_delay")
UNMATCHED = "\nfalse alarms not matched"
"""Goes under an axis's title, since the figure's files travel without the caption."""
_DASHES: dict[str, Any] = {
    "linestyle": (0, (3, 2)),
    "linewidth": 0.9,
    "fillstyle": "none",
    "markeredgewidth": 0.6,
}
_MARKER = 4.0
_MARKER_STEP = 3.5

Legend = list[tuple[Artist, str]]


class SweepCells:
    """The metrics of some `rules` in each cell. Each kind of figure is a subclass."""

    def __init__(self, board: Scoreboard, rules: Sequence[str]) -> None:
        self._board = board
        axes = grid_axes(board.summary)
        self._sizes = [len(axis) for axis in axes]
        varied = [axis for axis in axes if len(axis) > 1] or axes[:1]
        self._varied = sorted(varied, key=lambda axis: (not axis.numeric, -len(axis)))
        self._slices = Slices(self._varied[0], self._varied)
        table = board.table
        cells = range(board.summary["cells"])
        self._rows = {rule: table[table["rule"] == rule].set_index("cell").reindex(cells) for rule in rules}

    def _having(self, *metrics: str) -> list[str]:
        """The rules worth drawing. A floor is told of the attacks, so its alarms say nothing."""
        about = [self._board.metrics[metric] for metric in metrics]
        with_floors = all(metric.kind in ("error", "ratio") or metric.is_own for metric in about)
        return [
            rule
            for rule, rows in self._rows.items()
            if rows[list(metrics)].notna().all(axis=1).any()
            and (with_floors or rule not in self._board.floors)
        ]

    def _grid(self, rule: str, metric: str, slices: Slices) -> Floats:
        """The value, low and high, as (3, along, *rest), with each axis in its order.

        An interval that says nothing is left out, as it would flatten every curve.
        """
        axes = [slices.along, *slices.rest]
        columns = self._rows[rule][[metric + suffix for suffix in SUFFIXES]]
        grid = columns.to_numpy(dtype=float, copy=True).T.reshape(len(SUFFIXES), *self._sizes)
        grid[1:, says_nothing(self._board.metrics[metric], grid[1], grid[2])] = np.nan
        grid = np.moveaxis(grid, [axis.place + 1 for axis in axes], range(1, len(axes) + 1))
        # The axes that are left have one step.
        grid = grid.reshape(grid.shape[: len(axes) + 1])
        return grid[:, *np.ix_(*(axis.order for axis in axes))]

    def _uncertain_caption(self, *metrics: str) -> str:
        """A sentence on the intervals that `_grid` leaves out, if there are any."""
        left_out = any(
            says_nothing(self._board.metrics[metric], rows[f"{metric}_low"], rows[f"{metric}_high"]).any()
            for metric in metrics
            for rows in self._rows.values()
        )
        return " Where an interval is missing, the point may be too uncertain to rely on." if left_out else ""

    def _style(self, rule: str) -> dict[str, Any]:
        return {"color": rule_colour(rule, self._board.rules), "marker": rule_marker(rule, self._board.rules)}

    def _title(self, metric: str) -> str:
        return plain(metric_title(self._board.metrics[metric], self._board.summary["unit"]))

    def _unequal_cells(self, metric: str) -> int:
        """In how many cells the rules' false alarms are not known to be equal."""
        rules = self._having(metric)
        count = 0
        for cell in range(self._board.summary["cells"]):
            entries = [Entry(rule, cell) for rule in rules if rule in self._board.having(metric, cell)]
            count += len(entries) > 1 and not false_alarms_are_equal(self._board, entries)
        return count

    def _false_alarms_vary(self) -> bool:
        """Whether a rule's time between false alarms clearly differs between two cells."""
        waits = self._board.values(WAIT)
        for rule in self._having(WAIT):
            entries = sorted((entry for entry in waits if entry.rule == rule), key=waits.__getitem__)
            ends = [entries[0], entries[-1]]
            unequal = not false_alarms_are_equal(self._board, ends)
            if unequal and self._board.compare(WAIT, *ends).verdict == "below":
                return True
        return False

    def _delay_caveats(self, metric: str) -> list[str]:
        """Why the delays of a figure cannot simply be compared."""
        if metric not in _DELAYS:
            return []
        caveats = []
        unequal = self._unequal_cells(metric)
        if unequal:
            caveats.append(
                f"In {unequal:,} of {counted(self._board.summary['cells'], 'cell')} the rules' times between false "
                f"alarms are more than {EQUAL_INTERVALS - 1:.0%} apart, or were not measured."
            )
        if self._false_alarms_vary():
            caveats.append("The time between false alarms is not equal from cell to cell.")
        return caveats

    def _meaning(self, metric: str) -> str:
        meaning = self._board.metrics[metric].meaning
        if metric in ("mean_variance", "variance_ratio"):
            for term, caveat in variance_caveats(self._board, self._having(metric)):
                meaning += f" {term}: {caveat}"
        return meaning

    def _dashed(self, metric: str) -> str | None:
        companion = _DASHED.get(metric)
        return companion if companion and self._having(companion) else None

    def _legend(self, rules: Sequence[str], joined: bool, metric: str) -> Legend:
        line: Any = "-" if joined else "none"
        legend: Legend = [
            (Line2D([], [], linestyle=line, **self._style(rule)), plain(rule, 18)) for rule in rules
        ]
        dashed = self._dashed(metric)
        if dashed:
            key = Line2D(
                [], [], **self._hollow_style({"color": MUTED, "marker": "o", "markersize": _MARKER}, joined)
            )
            legend.append((key, self._board.metrics[dashed].title.lower()))
        return legend

    def _dashed_caption(self, metric: str) -> str:
        dashed = self._dashed(metric)
        if not dashed:
            return ""
        about = self._board.metrics[dashed]
        return f" Hollow marks show {about.title.lower()}. {about.meaning}"

    def _alike(self, *metrics: str) -> list[list[str]]:
        """The rules, in sets whose points coincide."""
        alike: dict[bytes, list[str]] = {}
        for rule in self._having(*metrics):
            values = self._rows[rule][list(metrics)].to_numpy(dtype=float)
            alike.setdefault(values.tobytes(), []).append(rule)
        return list(alike.values())

    def _coinciding(self, *metrics: str) -> str:
        """A sentence for each such set."""
        sets = [rules for rules in self._alike(*metrics) if len(rules) > 1]
        return "".join(f" The points of {listing(rules)} coincide." for rules in sets)

    def _nested_style(self, rule: str, *metrics: str) -> dict[str, Any]:
        """A rule's marker is larger than those that will be drawn over it."""
        (alike,) = (rules for rules in self._alike(*metrics) if rule in rules)
        covering = len(alike) - 1 - alike.index(rule)
        return self._style(rule) | {"markersize": _MARKER + _MARKER_STEP * math.sqrt(covering)}

    def _hollow_style(self, style: dict[str, Any], joined: bool) -> dict[str, Any]:
        """For the metric that is drawn with another. Its marks ring the filled ones, where the two are equal."""
        line = {} if joined else {"linestyle": ""}
        return style | _DASHES | line | {"markersize": style["markersize"] + _MARKER_STEP}
