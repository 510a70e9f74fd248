"""Collects a replay's windows, and then finds its faults."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusion_sim.analysis.faults.cells import Cells, Stillness, Usual, clean_window_count
from fusion_sim.analysis.faults.dissent import dissenting
from fusion_sim.analysis.faults.fault import Fault
from fusion_sim.analysis.faults.flags import Flagged
from fusion_sim.analysis.faults.loss import losses
from fusion_sim.analysis.faults.silence import silences, tolerated_gap
from fusion_sim.arrays import Flags, Floats, Ints, last_true
from fusion_sim.fusion.batch import Batch
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Rule
from fusion_sim.rules.context import Context
from fusion_sim.rules.stages.delivery import Channels
from fusion_sim.scenario.scenario import Scenario

LASTING = 5
"""More than K sensors must look wrong for this many windows in a row, or it may be chance."""


class Excess(NamedTuple):
    """The windows in which more than K sensors look wrong."""

    allowed: int
    """K."""
    rows: Ints


class Findings(NamedTuple):
    window: Ints
    """The number of each decided window. Rows count these."""
    faults: dict[str, list[Fault]]
    """In time order, for the first rule and each that flags sensors. All have the silences and losses."""
    silences: list[Fault]
    excess: Excess


class FaultFinder:
    """`world` is the context of the scenario's own model. A reading stands in for `stand_in_windows`."""

    def __init__(
        self, scenario: Scenario, world: Context, rules: Sequence[Rule], stand_in_windows: int
    ) -> None:
        self._scenario = scenario
        self._world = world
        self._rules = rules
        self._stand_in_windows = stand_in_windows
        self._rows = 0
        self._index: list[Ints] = []
        self._cells: list[Cells] = []
        self._flagged: dict[str, list[Flags]] = {}
        self._estimates: dict[str, list[Floats]] = {}

    def add(self, batch: Batch, windows: Windows) -> None:
        self._index.append(batch.index)
        self._cells.append(
            Cells.of(
                windows,
                fresh=batch.counts.used > 0,
                first_row=self._rows,
                with_anchors=self._scenario.network.ranges is not None,
            )
        )
        self._rows += len(batch)
        for rule, decisions in batch.decisions.items():
            if decisions.flagged is not None:
                self._flagged.setdefault(rule, []).append(decisions.flagged[windows.counts > 0])
                self._estimates.setdefault(rule, []).append(decisions.estimate)

    def findings(self) -> Findings:
        """Call this once, after the last batch."""
        index = np.concatenate(self._index)
        cells = Cells._make(map(np.concatenate, zip(*self._cells, strict=True)))
        self._cells.clear()
        usual = Usual.simulated(self._world)
        order = np.argsort(cells.sensor, kind="stable")
        sensors = len(self._scenario.network.names)
        by_sensor = np.split(order, np.searchsorted(cells.sensor[order], np.arange(1, sensors)))
        silent = self._silences(cells, by_sensor, index)
        stillness = [Stillness.of(cells.take(own)) for own in by_sensor]

        all_silences = [fault for own in silent for fault in own]
        of_delivery = all_silences + self._losses(cells, by_sensor, silent)
        faults = {self._rules[0].name: of_delivery}
        flag_counts = []
        for rule in self._rules:
            if rule.name not in self._flagged:
                continue
            flagged = np.concatenate(self._flagged[rule.name])
            estimate = np.concatenate(self._estimates[rule.name])
            flag_counts.append(np.bincount(cells.row[flagged], minlength=self._rows))
            faults[rule.name] = list(of_delivery)
            for sensor in np.unique(cells.sensor[flagged]).tolist():
                own = cells.take(by_sensor[sensor])
                judged = Flagged(
                    own,
                    flagged=flagged[by_sensor[sensor]] & ~self._within(silent[sensor])[own.row],
                    residual=own.residuals(rule.context.network, estimate),
                    stillness=stillness[sensor],
                    usual=usual,
                    overlap=self._scenario.fusion.overlap,
                )
                faults[rule.name] += judged.faults(np.array([fault.first for fault in silent[sensor]]))

        dissenters = self._dissenters(cells, by_sensor, stillness, silent, usual)
        return Findings(
            window=index,
            faults={
                rule: sorted(own, key=lambda fault: (fault.first, fault.sensor))
                for rule, own in faults.items()
            },
            silences=all_silences,
            excess=self._excess(np.max([dissenters, *flag_counts], axis=0)),
        )

    def _silences(self, cells: Cells, by_sensor: list[Ints], index: Ints) -> list[list[Fault]]:
        """For each sensor."""
        scenario = self._scenario
        live_rows = np.unique(cells.row[cells.fresh])
        entries = [entry for entry in scenario.sensors for _ in entry.names]
        found = []
        for sensor, (entry, own) in enumerate(zip(entries, by_sensor, strict=True)):
            rows = cells.row[own[cells.fresh[own]]]
            tolerated = tolerated_gap(index[rows], entry, scenario.fusion.step, self._stand_in_windows)
            found.append(list(silences(sensor, rows, live_rows, index, tolerated)))
        return found

    def _losses(self, cells: Cells, by_sensor: list[Ints], silent: list[list[Fault]]) -> list[Fault]:
        """A sensor that reports only on change has no usual count. An outage of the whole log is no sensor's loss."""
        if self._stand_in_windows:
            return []
        fusion = self._scenario.fusion
        runs = self._world.world.calm_runs("delivery", clean_window_count(self._world))
        calm_counts = (windows.counts for run in runs for windows in run)
        channels = Channels.learnt(calm_counts, self._world.network.alike, fusion.overlap)
        outage = np.bincount(cells.row, minlength=self._rows) == 0
        periods = [entry.period for entry in self._scenario.sensors for _ in entry.names]
        found: list[Fault] = []
        for sensor, own in enumerate(by_sensor):
            counts = np.bincount(cells.row[own], cells.samples[own], self._rows)
            passed_over = outage | self._within(silent[sensor])
            found += losses(
                sensor, counts, passed_over, channels, fusion.window / periods[sensor], fusion.overlap
            )
        return found

    def _within(self, faults: list[Fault]) -> Flags:
        """Which rows the faults cover."""
        covered = np.zeros(self._rows, dtype=bool)
        for fault in faults:
            covered[fault.first : fault.last + 1] = True
        return covered

    def _dissenters(
        self,
        cells: Cells,
        by_sensor: list[Ints],
        stillness: list[Stillness],
        silent: list[list[Fault]],
        usual: Usual,
    ) -> Ints:
        """How many sensors look wrong in each row. One stands by its last reading, until it is silent."""
        counts = np.zeros(self._rows, dtype=int)
        network = self._scenario.network
        if not network.x_is_scalar or not len(cells.row):
            return counts
        frozen = np.zeros(len(cells.row), dtype=bool)
        for own, found in zip(by_sensor, stillness, strict=True):
            frozen[own] = found.still & found.lively
        wrong = dissenting(cells, frozen, usual, self._world.scalar_estimator("faults"))
        for sensor in np.unique(cells.sensor[wrong]).tolist():
            own = by_sensor[sensor]
            latest = np.searchsorted(cells.row[own], np.arange(self._rows), side="right")
            counts += np.append(False, wrong[own])[latest] & ~self._within(silent[sensor])
        return counts

    def _excess(self, counts: Ints) -> Excess:
        """From the number of sensors that look wrong in each row."""
        fusion = self._scenario.fusion
        allowed = self._scenario.network.attacks.most or fusion.max_attacked or 1
        over = counts > allowed
        run = last_true(~over) + 1
        length = np.bincount(run, over)[run]
        rows = np.flatnonzero(over & (length >= LASTING * math.ceil(fusion.overlap)))
        return Excess(allowed=allowed, rows=rows)
