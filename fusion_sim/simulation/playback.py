"""Sends a log through the fusion center, with or without an adversary laid over it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.attacks.campaign import Campaign
from fusion_sim.attacks.feed import Feed, FeedReadings
from fusion_sim.attacks.interceptor import Interceptor
from fusion_sim.attacks.record import AttackRecord
from fusion_sim.attacks.tampering import Stretch, tamper
from fusion_sim.attacks.view import View
from fusion_sim.errors import InputError
from fusion_sim.fusion.batch import Truth
from fusion_sim.fusion.calendar import Calendar
from fusion_sim.fusion.center import Center, Decided
from fusion_sim.fusion.holding import HoldingCenter, windows_stood_in
from fusion_sim.fusion.own import checked_own
from fusion_sim.fusion.samples import Samples
from fusion_sim.fusion.windowing import Closed
from fusion_sim.inference.tracker import PATIENCE, InnovationGate
from fusion_sim.logs.log import Log
from fusion_sim.model.attack_plan import Plan
from fusion_sim.model.plant import InputLog
from fusion_sim.model.strides import UNIT, Strides
from fusion_sim.rules.base import Rule
from fusion_sim.rules.stages.tracking import Tracker
from fusion_sim.scenario.plant import plant_of
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.rehearsal import design_context
from fusion_sim.simulation.replication import batch_length
from fusion_sim.streams import Streams

LONGEST_GAP = 100
"""More empty windows in a row than this are left out."""
_GATE = 3.0
_MOST_CELLS = 2**22
"""The most slots in a batch, since a log can be denser than its scenario says."""


def spans_between_gaps(calendar: Calendar, times: Ints, stand_in_windows: int) -> list[range]:
    """The windows to decide for samples at these times, which are in order, in runs."""
    first = calendar.first_holding(times)
    last = calendar.starts.index(times)
    gaps = np.flatnonzero(first[1:] - last[:-1] - 1 - stand_in_windows > LONGEST_GAP)
    starts = first[np.append(0, gaps + 1)]
    stops = np.append(last[gaps] + stand_in_windows, last[-1]) + 1
    return list(map(range, starts.tolist(), stops.tolist()))


def recorded_center(stand_in_windows: int, scenario: Scenario, **parameters: Any) -> Center:
    """The center for real readings, from a log or a live feed. `parameters` are the others of `Center`."""
    parameters |= {"calendar": scenario.calendar, "sensors": len(scenario.network.names)}
    center = (
        HoldingCenter(stand_in_windows=stand_in_windows, **parameters)
        if stand_in_windows
        else Center(**parameters)
    )
    center.windower.recorded = True
    center.windower.input_log = InputLog(scenario.source.dynamics.input_count)
    return center


class RecordedFeed(Feed):
    """One sensor's recorded readings. `rows` are their places in the log."""

    def __init__(
        self,
        sensor: int,
        samples: Samples,
        rows: Ints,
        slots: int,
        window: float,
        streams: Streams,
        x_at: Callable[[Ints], Floats],
    ) -> None:
        super().__init__(slice(sensor, sensor + 1), slots, window, streams)
        self.rows = rows
        self._time = samples.time[rows]
        self._value = samples.value[rows]
        self._anchors = None if samples.own is None else samples.own[rows, 1:]
        self._x_at = x_at

    def x_at(self, time: Ints) -> Floats:
        return self._x_at(time)

    def anchors(self, rows: Ints) -> Floats | None:
        return None if self._anchors is None else self._anchors[rows]

    def due(self, rows: Ints) -> Ints:
        return self._time[rows]

    def rows_before(self, time: Ints) -> Ints:
        return np.searchsorted(self._time, time)

    def read(self, first: int, stop: int) -> FeedReadings:
        value = self._value[first:stop, None]
        return FeedReadings(first=first, time=self._time[first:stop, None], signal=value, value=value)


class Playback:
    """A log cut into the scenario's windows. The first starts at `origin`, the first sample used. Play it once."""

    def __init__(self, scenario: Scenario, log: Log, attack: bool) -> None:
        if np.isnan(log.value).all():
            raise InputError("the log holds no reading of the scenario's sensors")
        if attack and scenario.network.x_is_variance:
            raise InputError(f"attacks on a log do not support the {scenario.source.prior.kind} prior")
        if attack and isinstance(scenario.adversary, Interceptor):
            raise InputError(
                "a white-box adversary sees X, which only a simulation has; lay a blind one over a log"
            )
        self._scenario = scenario
        self._log = log
        self._attack = attack
        self.stand_in_windows = windows_stood_in(log.layout.hold, scenario.fusion.step)
        self.view: View | None = None
        """The adversary's, once it is playing."""
        self._record = AttackRecord(scenario.calendar)
        self._states = np.zeros(len(log.names), dtype=np.int8)
        self._strides = None
        if not scenario.source.dynamics.stationary:
            self._strides = Strides(plant_of(scenario), scenario.fusion.window, scenario.fusion.step)

        self.origin, end = log.span
        self._rows = slice(*np.searchsorted(log.time, [self.origin, end + 1]))
        time = log.time[self._rows] - self.origin
        std, anchor = (
            log.beside[key][self._rows] if key in log.beside else None for key in ("std", "anchor")
        )
        sensor = log.sensor[self._rows]
        checked = checked_own(
            scenario.network, sensor, log.value[self._rows], None if std is None else std[:, 0], anchor
        )
        self.problems = {reason: int(rows.sum()) for reason, rows in checked.problems.items() if rows.any()}
        """How many readings have each that `checked_own` knows."""
        if np.isnan(checked.value).all():
            raise InputError(f"no reading can be used: each is {' or '.join(self.problems)}")
        self._samples = Samples(
            time=time,
            sensor=sensor,
            value=checked.value,
            own=checked.own,
            arrival=time if log.arrival is None else log.arrival[self._rows] - self.origin,
            state=np.zeros(len(time), np.int8)
            if log.label is None
            else log.label[self._rows].astype(np.int8),
        )

        # The first row of each hop that has any.
        hop = scenario.calendar.starts.index(time)
        openers = np.flatnonzero(np.diff(hop, prepend=-1))
        self._spans = spans_between_gaps(scenario.calendar, time[openers], self.stand_in_windows)
        self.windows = sum(map(len, self._spans))
        self.skipped = self._spans[-1].stop - self.windows
        if attack:
            self._fill_gaps()
        self.slots = self._most_samples(openers) * math.ceil(scenario.fusion.overlap - 0.01)

    @property
    def anchors(self) -> dict[str, dict[str, float]] | None:
        """If the log gives anchors: those that stand still, by sensor and component."""
        ranges = self._scenario.network.ranges
        if ranges is None or self._samples.own is None or "anchor" not in self._log.beside:
            return None
        components = self._scenario.source.components
        found = {}
        for sensor in np.flatnonzero(ranges.is_range):
            axes = ranges.of[sensor, ranges.of[sensor] >= 0]
            heard = (self._samples.sensor == sensor) & ~np.isnan(self._samples.value)
            places = np.unique(self._samples.own[heard, 1 : 1 + len(axes)], axis=0)
            if len(places) == 1:
                found[self._log.names[sensor]] = dict(
                    zip([components[axis] for axis in axes], places[0].tolist(), strict=True)
                )
        return found

    @cached_property
    def _own_track(self) -> tuple[Floats, Floats]:
        """Times, and where a gated filter puts X on the honest readings. That is all that an attacker can know of X."""
        tracker = Tracker(design_context(self._scenario), InnovationGate(limit=_GATE**2, patience=PATIENCE))
        batches = [
            decided.windows
            for decided in Playback(self._scenario, self._log, attack=False).play([], Streams(0))
        ]
        times = [self._scenario.calendar.start(windows.index) for windows in batches]
        return np.concatenate(times), np.concatenate([tracker.run(windows).mean for windows in batches])

    def x_at(self, time: Ints) -> Floats:
        times, track = self._own_track
        return track[np.maximum(np.searchsorted(times, time, side="right") - 1, 0)]

    def _fill_gaps(self) -> None:
        """An adversary lives through the gaps, so none can be left out."""
        if self.skipped > 10 * self.windows + 100_000:
            raise InputError(
                "the log is mostly gaps, which an adversary would have to live through; use --from and --until"
            )
        self.windows += self.skipped
        self.skipped = 0
        self._scenario.count_switches(self.windows * self._scenario.fusion.step)

    def _most_samples(self, openers: Ints) -> int:
        """The most that one sensor has in one hop."""
        sizes = np.diff(openers, append=len(self._samples.time))
        cell = np.repeat(np.arange(len(openers)), sizes) * len(self._log.names) + self._samples.sensor
        return int(np.unique(cell, return_counts=True)[1].max())

    def play(self, rules: Sequence[Rule], streams: Streams) -> Iterator[Decided]:
        """Decide the log's windows."""
        scenario = self._scenario
        sensors = len(self._log.names)
        cells = self.slots * sensors * (scenario.attack_load.packets_a_sample if self._attack else 1)
        center = recorded_center(
            self.stand_in_windows,
            scenario,
            rules=rules,
            streams=streams / "rules",
            batch_length=max(1, min(batch_length(scenario), _MOST_CELLS // cells)),
            truth_of=self._truth,
        )
        center.windower.recorded = not self._log.simulated
        if "input" in self._log.beside:
            center.windower.input_log = InputLog.of(self._log.time - self.origin, self._log.beside["input"])
        return self._under_attack(center, rules, streams) if self._attack else self._as_recorded(center)

    def _rows_between(self, start: int, end: int) -> slice:
        return slice(*np.searchsorted(self._samples.time, [start, end]))

    def _as_recorded(self, center: Center) -> Iterator[Decided]:
        sent_until = 0
        for span in self._spans:
            center.next_window = span.start
            while center.next_window < span.stop:
                stop = min(center.next_window + center.batch_length, span.stop)
                end = center.calendar.end(stop - 1)
                samples = self._samples.take(self._rows_between(sent_until, end))
                center.windower.add(samples)
                if self._log.label is not None:
                    self._note_states(samples, sent_until, end)
                sent_until = end
                yield from center.decide_until(stop)

    def _under_attack(self, center: Center, rules: Sequence[Rule], streams: Streams) -> Iterator[Decided]:
        view = self._scenario.view(streams / "adversary")
        self.view = view
        feeds = self._feeds(streams)

        def send(stretch: Stretch) -> None:
            center.windower.add(self._overlay(view, feeds, stretch))

        return Campaign(self._scenario.adversary, view, rules).play(center, self.windows, send)

    def _feeds(self, streams: Streams) -> list[RecordedFeed]:
        names = self._log.names
        window = self._scenario.fusion.window
        order = np.argsort(self._samples.sensor, kind="stable")
        rows = np.split(order, np.searchsorted(self._samples.sensor[order], np.arange(1, len(names))))
        return [
            RecordedFeed(
                sensor, self._samples, rows[sensor], self.slots, window, streams / "sensor" / name, self.x_at
            )
            for sensor, name in enumerate(names)
        ]

    def _overlay(self, view: View, feeds: list[RecordedFeed], stretch: Stretch) -> Samples:
        """The samples of a stretch, as the attack leaves them."""
        plan = stretch.plan
        start = int(plan.starts[0])
        rows = self._rows_between(start, plan.end)
        recorded = self._samples.take(rows)
        states = recorded.state.copy()
        untouched = np.ones(len(states), dtype=bool)
        parts = []
        for sensor in np.flatnonzero(plan.codes.any(axis=0)):
            feed = feeds[sensor]
            first, stop = feed.rows_before(np.array([start, plan.end])).tolist()
            if first == stop:
                continue
            own = feed.rows[first:stop] - rows.start
            tampered = tamper(feed, view, feed.read(first, stop), stretch)
            states[own] |= tampered.state[:, 0] > 0
            untouched[own] = False
            parts.append(
                tampered.samples(recorded.take(own)._replace(value=tampered.value[:, 0], state=states[own]))
            )
        self._note_states(recorded._replace(state=states), start, plan.end)
        return Samples.join([recorded.take(untouched), *parts])

    def _note_states(self, samples: Samples, start: int, end: int) -> None:
        """Record the samples' states as a plan, in which each sensor keeps a sample's state until its next."""
        order = np.argsort(samples.sensor, kind="stable")
        sensor = samples.sensor[order]
        state = samples.state[order]
        is_first = np.diff(sensor, prepend=-1) > 0
        change = state - np.where(is_first, self._states[sensor], np.roll(state, 1))
        changed = change != 0

        starts, segment = np.unique(np.append(samples.time[order][changed], start), return_inverse=True)
        changes = np.zeros((len(starts), len(self._states)), dtype=np.int8)
        np.add.at(changes, (segment[:-1], sensor[changed]), change[changed])
        codes = self._states + np.cumsum(changes, axis=0, dtype=np.int8)
        self._states = codes[-1]
        self._record.extend(Plan(starts=starts, codes=codes, end=end))

    def _truth(self, closed: Closed) -> Truth:
        log = self._log
        x = self._mean_truth(closed)
        if x is not None and self._strides and self._strides.timing(closed.windows.recorded).smooth:
            x = np.where(np.isnan(x), np.nan, self._truth_at_centres(closed.windows.index))
        if log.label is None and not self._attack:
            return Truth(x=x)
        truth = self._record.truth(closed, x)
        if log.label is None or log.label_by_sensor:
            return truth
        # A row's label says that something is wrong, but not where.
        assert truth.plan is not None
        anywhere = replace(truth.plan, codes=truth.plan.codes.any(axis=1, keepdims=True))
        return replace(truth, attacked=None, faulty=None, plan=Plan.join([anywhere]))

    @cached_property
    def _known_truth(self) -> list[tuple[Floats, Floats]]:
        """For each component, the times at which the log gives its truth, and that truth."""
        assert self._log.truth is not None
        truth = self._log.truth[self._rows].reshape(len(self._samples.time), -1)
        return [(self._samples.time[~np.isnan(own)] * 1.0, own[~np.isnan(own)]) for own in truth.T]

    def _truth_at_centres(self, index: Ints) -> Floats:
        """Where X moves on smoothly, the rules answer for one instant. The truth there is interpolated."""
        assert self._strides is not None
        assert self._log.truth is not None
        step = self._strides.timing(recorded=True).step
        centres = self._strides.centres(index, recorded=True) * (step / UNIT)
        columns = [
            np.interp(centres, *known) if len(known[0]) else centres * np.nan for known in self._known_truth
        ]
        return np.column_stack(columns).reshape(len(index), *self._log.truth.shape[1:])

    def _mean_truth(self, closed: Closed) -> Floats | None:
        """The mean of the log's truth over each window's rows; NaN where there is none."""
        if self._log.truth is None:
            return None
        first = np.searchsorted(self._samples.time, closed.start)
        stop = np.searchsorted(self._samples.time, closed.end)
        known = self._log.truth[self._rows][first[0] : stop[-1]]
        truth = np.concatenate([known, np.full((1, *known.shape[1:]), np.nan)])
        # `reduceat` sums from each bound to the next, so every other sum is a window's.
        bounds = np.column_stack([first, stop]).ravel() - first[0]
        total = np.add.reduceat(np.nan_to_num(truth), bounds)[::2]
        count = np.add.reduceat(1.0 * ~np.isnan(truth), bounds)[::2]
        count[stop <= first] = 0
        return total / np.where(count > 0, count, np.nan)
