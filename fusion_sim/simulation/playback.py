"""Sends a log through the fusion center, with or without an adversary laid over it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.attacks.campaign import Campaign
from fusion_sim.attacks.plan import Plan
from fusion_sim.attacks.tampering import Feed, Readings, tamper
from fusion_sim.attacks.timeline import Timeline
from fusion_sim.errors import InputError
from fusion_sim.fusion.center import Batch, Center, Truth
from fusion_sim.fusion.windowing import Closed, Samples, Windower
from fusion_sim.logs.log import Log
from fusion_sim.model.priors import InverseChiSquared
from fusion_sim.rules.base import Rule
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.blocks import batch_length
from fusion_sim.streams import Streams

LONGEST_GAP = 100
"""More empty windows in a row than this are left out."""
_MOST_CELLS = 2**22


class RecordedFeed(Feed):
    """One sensor's recorded readings."""

    def __init__(
        self, sensor: int, samples: Samples, rows: Ints, slots: int, window: float, streams: Streams
    ) -> None:
        super().__init__(slice(sensor, sensor + 1), slots, window, streams)
        self.rows, self._time, self._value = rows, samples.time[rows], samples.value[rows]

    def due(self, rows: Ints) -> Ints:
        return self._time[rows]

    def rows_before(self, time: Ints) -> Ints:
        return np.searchsorted(self._time, time)

    def read(self, first: int, stop: int) -> Readings:
        value = self._value[first:stop, None]
        return Readings(first, self._time[first:stop, None], value, value)


class Playback:
    """A log cut into the scenario's windows. The first starts at `origin`, the first sample used."""

    def __init__(self, scenario: Scenario, log: Log, attack: bool) -> None:
        self._scenario, self._log, self._attack, calendar = scenario, log, attack, scenario.calendar
        if not (log.value == log.value).any():
            raise InputError("the log holds no reading of the scenario's sensors")
        if attack and isinstance(scenario.source.prior, InverseChiSquared):
            raise InputError("attacks on a log do not support the inverse-chi2 prior")
        self.origin, end = log.span
        self._rows = rows = slice(*np.searchsorted(log.time, [self.origin, end + 1]))
        time = log.time[rows] - self.origin
        arrival = time if log.arrival is None else log.arrival[rows] - self.origin
        state = np.zeros(len(time), dtype=np.int8) if log.label is None else log.label[rows].astype(np.int8)
        self._samples = Samples(time, log.sensor[rows], log.value[rows].copy(), arrival, state)

        last = calendar.starts.index(time)
        fresh = np.flatnonzero(np.diff(last, prepend=-1))
        last, first = last[fresh], calendar.ended(time[fresh])
        gaps = np.flatnonzero(first[1:] - last[:-1] - 1 > LONGEST_GAP)
        self._stretches = list(
            zip(first[np.append(0, gaps + 1)].tolist(), (last[np.append(gaps, -1)] + 1).tolist(), strict=True)
        )
        self.windows = sum(stop - start for start, stop in self._stretches)
        self.skipped = int(last[-1]) + 1 - self.windows
        if attack:
            if self.skipped > 10 * self.windows + 100_000:
                raise InputError(
                    "the log is mostly gaps, which an adversary would have to live through; use --from and --until"
                )
            self._stretches, self.windows, self.skipped = [(0, int(last[-1]) + 1)], int(last[-1]) + 1, 0
        sizes = np.diff(fresh, append=len(time))
        cell = np.repeat(np.arange(len(fresh)), sizes) * len(log.names) + self._samples.sensor
        self.slots = int(np.unique(cell, return_counts=True)[1].max()) * round(
            scenario.fusion.window / scenario.fusion.step + 0.49
        )
        self._batch = max(1, min(batch_length(scenario), _MOST_CELLS // (self.slots * len(log.names))))

    def _feeds(self, streams: Streams) -> list[RecordedFeed]:
        samples, names, window = self._samples, self._log.names, self._scenario.fusion.window
        order = np.argsort(samples.sensor, kind="stable")
        rows = np.split(order, np.searchsorted(samples.sensor[order], np.arange(1, len(names))))
        return [
            RecordedFeed(n, samples, own, self.slots, window, streams / "sensor" / names[n])
            for n, own in enumerate(rows)
        ]

    def _overlay(self, campaign: Campaign, feeds: list[RecordedFeed], until: int) -> None:
        plan, onsets = campaign.advance(until)
        for feed in (feeds[sensor] for sensor in np.flatnonzero(plan.codes.any(axis=0))):
            first, stop = feed.rows_before(np.array([plan.starts[0], plan.end])).tolist()
            if first < stop:
                readings, rows = feed.read(first, stop), feed.rows[first:stop]
                value, state = tamper(feed, campaign.view, readings, plan, onsets)
                self._samples.value[rows] = np.where(np.isnan(readings.value), np.nan, value)[:, 0]
                self._samples.state[rows] |= state[:, 0] > 0

    def _plan(self, samples: Samples, codes: Ints, start: int, end: int) -> Plan:
        """The labels as a plan: each sensor keeps a sample's state until its next. `codes` holds at `start`."""
        order = np.argsort(samples.sensor, kind="stable")
        sensor, state = samples.sensor[order], samples.state[order]
        step = state - np.where(np.diff(sensor, prepend=-1) > 0, codes[sensor], np.roll(state, 1))
        times, segment = np.unique(np.append(samples.time[order][step != 0], start), return_inverse=True)
        steps = np.zeros((len(times), len(codes)), dtype=np.int8)
        np.add.at(steps, (segment[:-1], sensor[step != 0]), step[step != 0])
        return Plan(times, codes + np.cumsum(steps, axis=0, dtype=np.int8), end)

    def _truth(self, index: Ints) -> Floats | None:
        """The mean of the log's truth over each window's rows; NaN where there is none."""
        if self._log.truth is None:
            return None
        calendar, time = self._scenario.calendar, self._samples.time
        first, stop = np.searchsorted(time, calendar.start(index)), np.searchsorted(time, calendar.end(index))
        truth = np.append(self._log.truth[self._rows][first[0] : stop[-1]], np.nan)
        bounds = np.column_stack([first, stop]).ravel() - first[0]
        total, count = (
            np.add.reduceat(part, bounds)[::2] for part in (np.nan_to_num(truth), 1.0 * (truth == truth))
        )
        return total / np.where((count > 0) & (stop > first), count, np.nan)

    def play(self, rules: Sequence[Rule], streams: Streams) -> Iterator[tuple[Batch, Closed, Plan | None]]:
        """Decided windows, their samples, and the true attacks over their span if those are known."""
        scenario, log, calendar = self._scenario, self._log, self._scenario.calendar
        center, windower, timeline = (
            Center(rules, calendar, streams / "rules"),
            Windower(calendar, len(log.names)),
            Timeline(calendar),
        )
        campaign, feeds = None, []
        if self._attack:
            campaign = Campaign(
                scenario.adversary, scenario.view(streams / "adversary"), [rule.name for rule in rules]
            )
            feeds = self._feeds(streams)
        fed, codes = 0, np.zeros(len(log.names), dtype=np.int8)
        for first, last in self._stretches:
            while first < last:
                stop = min(first + self._batch, last)
                until = calendar.end(stop - 1)
                if campaign:
                    while campaign.time < until and not campaign.waiting:
                        self._overlay(campaign, feeds, until)
                    until, stop = campaign.time, int(calendar.ended(np.int64(campaign.time)))
                samples = self._samples.take(slice(*np.searchsorted(self._samples.time, [fed, until])))
                windower.add(samples)
                closed = windower.close(first, stop)
                truth, plan = Truth(self._truth(closed.windows.index)), None
                if campaign or log.label is not None:
                    timeline.extend(fresh := self._plan(samples, codes, fed, until))
                    codes, (truth, plan) = fresh.codes[-1], timeline.truth(closed, truth.x)
                    if log.label is not None and not log.label_by_sensor:
                        # A row's label says that something is wrong, but not where.
                        truth = replace(truth, attacked=None, faulty=None)
                        plan = Plan.join([Plan(plan.starts, plan.codes.any(axis=1, keepdims=True), plan.end)])
                batch = center.decide(closed, truth)
                if campaign:
                    campaign.hear(batch)
                yield batch, closed, plan
                fed, first = until, stop
