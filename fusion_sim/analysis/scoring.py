"""Scores the rules against ground truth as the windows stream by, in constant memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusion_sim.analysis.baseline import Baseline
from fusion_sim.analysis.comparisons import Measured
from fusion_sim.analysis.episodes import EpisodeFinder, Episodes
from fusion_sim.analysis.metrics.base import Layout, Metric, Standing, Tally
from fusion_sim.analysis.metrics.catalogue import METRICS
from fusion_sim.analysis.outcome import Follower
from fusion_sim.analysis.responses import Responder, Response
from fusion_sim.arrays import Ints
from fusion_sim.fusion.batch import Batch
from fusion_sim.fusion.calendar import Calendar
from fusion_sim.model.network import Network
from fusion_sim.rules.base import Rule
from fusion_sim.text import Note, subject_of

Scores = dict[str, dict[str, Measured]]
Tallies = dict[str, dict[str, Tally]]
"""Both are by rule, then by metric."""


class Finished(NamedTuple):
    """Episodes that are over, and each rule's response to them."""

    episodes: Episodes
    responses: dict[str, Response]


class Scorer:
    """Computes `metrics` for each rule. The estimates of the `driver` are fed back to X.

    For each replication, call `start`, `add` for each batch, and `finish`. Then `absorb` its `tallies`.
    """

    def __init__(
        self,
        rules: Sequence[Rule],
        metrics: Sequence[Metric],
        network: Network,
        calendar: Calendar,
        layout: Layout,
        driver: str | None = None,
    ) -> None:
        self._driver = driver
        self._rules = rules
        self._metrics = metrics
        self._network = network
        self._calendar = calendar
        self._layout = layout
        self._totals = self._fresh_tallies(layout)

    def _fresh_tallies(self, layout: Layout) -> Tallies:
        return {
            rule.name: {metric.name: metric.tally(layout) for metric in self._metrics} for rule in self._rules
        }

    def absorb(self, replication: int, tallies: Tallies) -> None:
        for rule, by_metric in tallies.items():
            for metric, tally in by_metric.items():
                self._totals[rule][metric].absorb(replication, tally)

    def start(self) -> None:
        self.tallies = self._fresh_tallies(self._layout._replace(replications=1))
        """Those of the replication in hand."""
        self._position = 0
        self._stretch_starts: Ints = np.zeros(0, dtype=np.int64)
        self._followers = {
            rule.name: Follower(rule, self._network, drives=self._driver in (None, rule.name))
            for rule in self._rules
        }
        self._finder: EpisodeFinder | None = None
        self._responders: dict[str, Responder] = {}

    def _stretches(self, batch: Batch) -> Ints:
        """The stretch that each window lies in."""
        stretch = (self._position + np.arange(len(batch))) * self._layout.stretches // self._layout.windows
        self._position += len(batch)
        opens_one = np.diff(stretch, prepend=len(self._stretch_starts) - 1) > 0
        self._stretch_starts = np.append(self._stretch_starts, batch.start[opens_one])
        return stretch

    def add(self, batch: Batch) -> Finished | None:
        """Score a batch. Where the attacks are known, give the episodes that it finished."""
        stretch = self._stretches(batch)
        outcomes = {name: follower.outcome(batch) for name, follower in self._followers.items()}
        for name, outcome in outcomes.items():
            for tally in self.tallies[name].values():
                tally.add_windows(stretch, outcome)

        plan = batch.truth.plan
        if plan is None:
            return None
        if self._finder is None:
            self._finder = EpisodeFinder(sensors=plan.codes.shape[1])
            for rule in self._rules:
                suspects = rule.context.network.attacks.exposure > 0
                self._responders[rule.name] = Responder(self._calendar, rule.remembers_alarms, suspects)
        self._finder.extend(plan)
        overlaps = self._finder.overlaps(batch)
        for name, responder in self._responders.items():
            responder.add(batch, outcomes[name], self._finder.open, overlaps)
        return self._score(self._finder.release(self._finder.settled(batch)))

    def finish(self) -> Finished | None:
        """End the replication, and give its last episodes."""
        if self._finder is None:
            return None
        return self._score(self._finder.release(len(self._finder.open.number)))

    def _score(self, episodes: Episodes) -> Finished:
        stretch = np.maximum(np.searchsorted(self._stretch_starts, episodes.start, side="right") - 1, 0)
        responses = {name: responder.release(episodes) for name, responder in self._responders.items()}
        for name, response in responses.items():
            for tally in self.tallies[name].values():
                tally.add_episodes(stretch, response)
        return Finished(episodes, responses)

    def scores(self, baseline: Baseline | None) -> Scores:
        """The metrics over all replications. `baseline` is J₀, where the truth is known."""
        scores: Scores = {}
        for rule in self._rules:
            measured: dict[str, Measured] = {}
            standing = Standing(rule=rule, measured=measured, baseline=baseline)
            for name, tally in self._totals[rule.name].items():
                measured[name] = tally.result(standing)
            scores[rule.name] = measured
        return scores

    def notes(self, scores: Scores) -> list[str]:
        """What the metrics have to warn a reader of."""
        standings = [Standing(rule=rule, measured=scores[rule.name], baseline=None) for rule in self._rules]
        notes: list[str] = [
            Note.on(subject_of(note) or metric.name, note)
            for metric in self._metrics
            for note in metric.notes(standings)
        ]
        for metric in self._metrics:
            unfed = all(measured[metric.name].estimate.value is None for measured in scores.values())
            if unfed and metric.name not in METRICS:
                notes.append(f"The metric {metric.name} had no case for any rule.")
        return notes
