"""A fusion center in a pipe: lines of samples in, a line of JSON for each decision out."""

import json
from collections import Counter
from collections.abc import Callable, Iterator
from io import BufferedIOBase
from typing import Any

import numpy as np

from fusion_sim.arrays import Flags
from fusion_sim.errors import InputError
from fusion_sim.fusion.batch import Batch
from fusion_sim.fusion.own import DESIGNED_WITHOUT_OWN
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.names import listing
from fusion_sim.logs.time.clock import STRAY
from fusion_sim.report.wording import counted
from fusion_sim.results.csv_writer import Seconds
from fusion_sim.results.summary import strict
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.workflows.design import Design, blind_rules
from fusion_sim.workflows.live.intake import Intake, Stamped
from fusion_sim.workflows.live.lines import whole_lines
from fusion_sim.workflows.live.piecewise import PiecewiseReader
from fusion_sim.workflows.live.skips import Skips
from fusion_sim.workflows.replay_notes import clock_times


class Stream:
    """Decides a feed as `replay` decides a log. `tell` is given what the user should know, a line at a time.

    With `answer_only`, just the scenario's first rule runs.
    """

    def __init__(
        self, scenario: Scenario, layout: LogLayout, answer_only: bool, tell: Callable[[str], None]
    ) -> None:
        if layout.input is not None:
            raise InputError("a stream cannot carry inputs; use replay, or `control` of a FusionCenter")
        if scenario.source.dynamics.input_count:
            tell("Note: X has an input, which is taken to be 0.")
        entries = blind_rules(scenario)
        design = Design(scenario, entries[:1] if answer_only else entries, own_std=layout.std is not None)
        for note in [*design.notes(), *[DESIGNED_WITHOUT_OWN] * bool(layout.std or layout.anchor)]:
            tell(f"Note: {note}")
        self._names = scenario.network.names
        self._skips = Skips(tell)
        self._reader = PiecewiseReader(layout, scenario.network, self._skips, tell)
        self._intake = Intake(scenario, design.rules, layout, start=None, skips=self._skips)
        self._lines = 0
        self._windows = 0
        self._used = np.zeros(len(self._names), dtype=np.int64)

    def decisions(self, source: BufferedIOBase) -> Iterator[list[str]]:
        """The lines of the windows that are due, as soon as they are. At the end of the input, those of the rest."""
        for lines in whole_lines(source, self._skips):
            self._lines = lines.first + len(lines.texts) - 1
            yield from self._follow(self._reader.read(lines))
        yield from self._follow(self._reader.finish())
        yield from map(self._json_lines, self._intake.decide(self._intake.remaining()))

    def _follow(self, pieces: Iterator[Stamped]) -> Iterator[list[str]]:
        for samples in pieces:
            self._intake.lists_losses = self._reader.has_arrivals
            self._intake.windower.recorded = not self._reader.simulated
            yield from map(self._json_lines, self._intake.follow(samples))

    def counts(self) -> list[str]:
        """What became of the input so far, in sentences."""
        strays = self._intake.strays().readings
        waiting = self._intake.waiting.readings - strays
        skipped = self._skips.counts + Counter({STRAY: strays})
        reasons = "; ".join(f"{count:,} × {reason}" for reason, count in skipped.items())
        sentences = [
            f"Read {counted(self._lines, 'line')}, and decided {counted(self._windows, 'window')}. "
            f"Skipped: {reasons or 'none'}."
        ]
        if waiting:
            sentences.append(f"Left undecided: {counted(waiting, 'sample')}.")
        if self._windows and not self._used.all():
            sentences.append(f"Sensors with no readings: {listing(self._named(self._used == 0))}.")
        return sentences

    def _named(self, flags: Flags) -> list[str]:
        return [self._names[sensor] for sensor in np.flatnonzero(flags).tolist()]

    def _json_lines(self, batch: Batch) -> list[str]:
        """A line for each window and, within that, for each rule. The keys are those of `windows.csv`."""
        used = batch.counts.used
        self._windows += len(batch)
        self._used += used.sum(axis=0)
        start = batch.start + self._intake.origin
        end = batch.end + self._intake.origin
        when: dict[str, Any] = {
            "window": batch.index,
            "start": Seconds(start).numbers(),
            "end": Seconds(end).numbers(),
        }
        if self._reader.dated:
            when["start_time"] = clock_times(start, dated=True, zone=self._reader.zone)
            when["end_time"] = clock_times(end, dated=True, zone=self._reader.zone)
        heard = {"samples": used.sum(axis=1), "unheard": list(map(self._named, used == 0))}

        by_rule = []
        for number, (rule, made) in enumerate(batch.decisions.items()):
            columns = {
                **when,
                "rule": [rule] * len(batch),
                "answer": [number == 0] * len(batch),
                "estimate": made.estimate,
                "variance": made.variance,
                **({"variances": made.variances} if made.estimate.ndim > 1 else {}),
                "alarm": made.alarm,
                "isolated": None if made.flagged is None else list(map(self._named, made.flagged)),
                "abstained": made.abstained,
                "statistic": made.statistic,
                "threshold": [strict(made.threshold)] * len(batch),
                **heard,
                "lossy": None if made.lossy is None else list(map(self._named, made.lossy)),
            }
            rows = zip(*(_cells(column, len(batch)) for column in columns.values()), strict=True)
            by_rule.append(
                [json.dumps(dict(zip(columns, row, strict=True)), allow_nan=False) for row in rows]
            )
        return [line for window in zip(*by_rule, strict=True) for line in window]


def _cells(column: Any, length: int) -> list[Any]:
    """A column as JSON can hold it: with None for what does not apply, or is not finite."""
    if column is None:
        return [None] * length
    if not isinstance(column, np.ndarray):
        return column
    return column.tolist() if np.isfinite(column).all() else strict(column)
