"""All that a timeline draws, gathered from the stored tables into its bins."""

import math
from collections.abc import Sequence
from itertools import chain, zip_longest
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from fusion_sim.analysis.stages import Stage
from fusion_sim.arrays import Floats, Ints
from fusion_sim.report.data import reading
from fusion_sim.report.data.history import History
from fusion_sim.report.data.thinning import count_sets
from fusion_sim.report.timeline.bins import lay_out
from fusion_sim.report.timeline.events import Event, event_lists
from fusion_sim.report.timeline.sensors import sensor_rows
from fusion_sim.results.stored import Stored

T = TypeVar("T")

STATES = ("attacked", "jammed", "silent")
"""What a sensor can be, besides flagged by a rule."""
_DATA_BYTES = 1_500_000
"""Of the page's 5 MB, Bokeh takes 1.3 and the still figures up to 1.3. These become 2 as text."""
_SHARED_DOUBLES = 6
"""For a point's time, its bin's two edges and two counts, and the range of the readings."""
_FEWEST_POINTS = 200
_MOST_POINTS = 12_000
"""More would make zooming sluggish."""
_SENSORS = 24
_COMPONENTS = 3
_MARGIN_HOPS = (10, 60)
"""The least and the most on each side of an event."""
_VAST_STATISTIC = 1e12
"""An infinite statistic is drawn at this."""
_SURELY_WHOLE = 3
"""So many of the worst events get their close-ups before the others get theirs of the onset alone."""


class Extremes:
    """The least and the greatest value of some series, as (bin, series). NaN is "none"."""

    def __init__(self, bins: int, series: int) -> None:
        self.low = np.full((bins, series), np.nan)
        self.high = np.full((bins, series), np.nan)

    def add(self, where: Any, values: Floats) -> None:
        """Take in a row of `values` for each bin in `where`, or else one value for each (bin, series)."""
        finite = np.where(np.isfinite(values), values, np.nan)
        with np.errstate(invalid="ignore"):
            np.fmin.at(self.low, where, finite)
            np.fmax.at(self.high, where, finite)


class Component:
    """One component of X, by its `number`: the truth, and each rule's estimate and band."""

    def __init__(self, number: int, bins: int, rules: int) -> None:
        self.number = number
        self.truth = Extremes(bins, 1)
        self.estimate = Extremes(bins, rules)
        self.band = Extremes(bins, rules)

    def add(self, bins: Ints, block: reading.Block) -> None:
        estimate = block.estimate[:, :, self.number]
        reach = block.reach[:, :, self.number]
        self.truth.add(bins, block.truth[:, :, self.number])
        self.estimate.add(bins, estimate)
        self.band.add(bins, estimate - reach)
        self.band.add(bins, estimate + reach)


def _in_turn(lists: Sequence[Sequence[T]]) -> list[T]:
    """The first of each list, then the second of each, and so on."""
    return [item for item in chain.from_iterable(zip_longest(*lists)) if item is not None]


def _chosen_sensors(history: History, events: Sequence[Event]) -> list[str]:
    """Those of the worst event and some of each other, then those that most happened to; in their own order."""
    names = history.summary["sensors"]
    involved = events[0].sensors[: _SENSORS // 2] if events else []
    involved += _in_turn([event.sensors for event in events])
    notable = [names[number] for number in history.sensors.notable(_SENSORS)]
    chosen = set(list(dict.fromkeys([*involved, *notable, *names[:_SENSORS]]))[:_SENSORS])
    return [name for name in names if name in chosen]


class Series:
    """The rules and the replication of a `history`, bin by bin.

    Attributes
    ----------
    sensors
        Those with a line and a lane of their own. Any others share one last lane.
    alarming
        The numbers of the rules whose alarms and flags are drawn.
    means, mean_range, error, statistic, components
        The values: each sensor's mean reading, the range of all those, and each rule's error, statistic and estimates.
    windows, attacks, alarms, abstentions, stages, states, flags, gates
        Counts of windows: all of a bin's, those under attack, by rule those with an alarm, with an abstention or at
        each `Stage`, and by lane those in each of the `STATES` and those that each rule flagged or gated out.
    """

    def __init__(self, result: Stored, history: History) -> None:
        self.history = history
        self.event_lists = event_lists(result, history)
        events = _in_turn([listed.worst_first for listed in self.event_lists])
        self.sensors = _chosen_sensors(history, events)
        self.others = len(history.summary["sensors"]) - len(self.sensors)
        self.lanes = len(self.sensors) + (self.others > 0)
        self._lane_of = dict.fromkeys(history.summary["sensors"], len(self.sensors))
        self._lane_of |= {name: lane for lane, name in enumerate(self.sensors)}
        self.alarming = [rule for rule in history.distrusting if history.trace.can_alarm[rule]]
        components = history.shown_components(_COMPONENTS)[:_COMPONENTS]

        points = self._affordable_points(len(components))
        self.bins = lay_out(history.extent.stretches, self._close_ups(events), points)
        bins = len(self.bins)
        rules = len(history.rules)
        self.means = Extremes(bins, len(self.sensors))
        self.mean_range = Extremes(bins, 1)
        self.error = Extremes(bins, rules)
        self.statistic = Extremes(bins, rules)
        self.components = [Component(number, bins, rules) for number in components]
        self.windows = np.zeros(bins)
        self.attacks = np.zeros(bins)
        self.alarms = {rule: np.zeros(bins) for rule in self.alarming}
        self.abstentions = {rule: np.zeros(bins) for rule in range(rules)}
        self.states = {state: np.zeros((bins, self.lanes)) for state in STATES}
        self.flags = {rule: np.zeros((bins, self.lanes)) for rule in self.alarming}
        self.gates = {rule: np.zeros((bins, self.lanes)) for rule in self.alarming}
        staged = self.alarming if history.summary["kind"] == "run" else []
        self.stages = {rule: np.zeros((bins, len(Stage))) for rule in staged}

        for block in reading.blocks(result, history.rules):
            own = (block.replication == history.replication) & self._has(block.window)
            self._add_windows(block.take(own))
        self.sensor_rows = sensor_rows(result, history.replication)
        for rows in self.sensor_rows.chunks:
            self._add_sensors(rows[self._has(rows["window"]) & rows["sensor"].isin(self._lane_of.keys())])

    @property
    def lacks_lines(self) -> bool:
        """Whether some sensor has no line of its own, so that a band must span all the readings."""
        return self.others > 0 or not self.sensor_rows.has_means

    def _affordable_points(self, components: int) -> int:
        """A point costs a double for each line and each edge of a band, and a byte for each kind of mark in a lane."""
        rules = len(self.history.rules)
        alarming = len(self.alarming)
        doubles = _SHARED_DOUBLES + len(self.sensors) + rules + alarming + components * (1 + 3 * rules)
        marks = rules + (self.lanes + 1) * (len(STATES) + 2 * alarming) + len(Stage) * alarming
        return int(np.clip(_DATA_BYTES // (8 * doubles + marks), _FEWEST_POINTS, _MOST_POINTS))

    def time(self, boundary: Any) -> Any:
        """When the window of this number begins to be drawn. Each gets the hop at its middle, as they may overlap."""
        return self.history.trace.edges[0] + boundary * self.history.summary["hop"]

    def windows_around(self, event: Event) -> range:
        """Those that see the event, and some on each side."""
        hop = self.history.summary["hop"]
        overlap = self.history.summary["window"] / hop
        length = (event.end - event.start) / hop
        margin = overlap + np.clip(length / 4, *_MARGIN_HOPS)
        first = math.floor((event.start - self.time(0)) / hop - margin)
        stop = math.ceil((event.end - self.time(0)) / hop + margin)
        return range(max(first, 0), min(stop, self.history.extent.stop))

    def _close_ups(self, events: Sequence[Event]) -> list[range]:
        """The windows to draw singly, from the most wanted."""
        whole = [self.windows_around(event) for event in events]
        onsets = [self.windows_around(event._replace(end=event.start)) for event in events]
        return [*whole[:_SURELY_WHOLE], *onsets, *whole[_SURELY_WHOLE:]]

    def _has(self, windows: Any) -> Any:
        return (windows >= self.bins.boundaries[0]) & (windows < self.bins.boundaries[-1])

    def _count(self, bins: Ints, weights: Floats | None = None) -> Floats:
        return np.bincount(bins, None if weights is None else np.nan_to_num(weights), len(self.bins))

    def _count_lanes(self, bins: Ints, sets: Any) -> Floats:
        return count_sets(bins, sets, self._lane_of, (len(self.bins), self.lanes)).toarray()

    def _add_windows(self, block: reading.Block) -> None:
        bins = self.bins.of(block.window)
        self.windows += self._count(bins)
        self.attacks += self._count(bins, block.under_attack)
        self.states["attacked"] += self._count_lanes(bins, block.attacked)
        self.states["jammed"] += self._count_lanes(bins, block.jammed)
        for rule, counts in self.abstentions.items():
            counts += self._count(bins, block.abstained[:, rule])
        for rule in self.alarming:
            self.alarms[rule] += self._count(bins, block.alarm[:, rule])
            self.flags[rule] += self._count_lanes(bins, block.isolated[:, rule])
            self.gates[rule] += self._count_lanes(bins, block.gated[:, rule])
        stage = block.stage
        for rule, by_stage in self.stages.items():
            decided = ~np.isnan(block.alarm[:, rule])  # A deleted row is at no stage.
            np.add.at(by_stage, (bins[decided], stage[decided, rule]), 1)
        self.statistic.add(bins, np.clip(block.statistic, -_VAST_STATISTIC, _VAST_STATISTIC))

        for means in block.mean_range.T:
            self.mean_range.add((bins, 0), means)
        self.error.add(bins, block.error)
        for component in self.components:
            component.add(bins, block)

    def _add_sensors(self, rows: pd.DataFrame) -> None:
        bins = self.bins.of(rows["window"].to_numpy())
        lanes = rows["sensor"].map(self._lane_of).to_numpy(dtype=int)
        means = rows["mean"].to_numpy(dtype=float)
        own = lanes < len(self.sensors)
        self.mean_range.add((bins, 0), means)
        self.means.add((bins[own], lanes[own]), means[own])
        # The shared lane would be silent nearly always in a large network, so it leaves that out.
        silent = own & rows["silent"].to_numpy(dtype=bool)
        np.add.at(self.states["silent"], (bins[silent], lanes[silent]), 1)
