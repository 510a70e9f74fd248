"""Writes a replication's samples as a long log, which `replay` reads."""

from collections import deque
from pathlib import Path

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Flags
from fusion_sim.fusion.samples import Fate, Samples
from fusion_sim.results.csv_writer import CsvWriter
from fusion_sim.results.tables import input_columns, sample_columns
from fusion_sim.simulation.replication import Replication


class SampleExport:
    """A `Tap` that writes the samples in the order in which they were taken."""

    def __init__(self, path: Path, replication: Replication) -> None:
        self._writer = CsvWriter(path)
        self._replication = replication
        self._end = replication.scenario.calendar.end(replication.windows - 1)
        self._started = False
        self._unwritten: deque[Samples] = deque()

    def __call__(self, samples: Samples) -> None:
        """A row has the input that acts on X's next step, and so waits for that."""
        driven = self._replication.driven
        self._unwritten.append(samples)
        while self._unwritten and (driven is None or driven.knows_input_after(self._unwritten[0].time)):
            self._export(self._unwritten.popleft())

    def _export(self, samples: Samples) -> None:
        assert samples.taken is not None
        in_run = (samples.time >= 0) & (samples.time < self._end)
        samples = samples.take(in_run & (samples.fate != Fate.RESTAMPED))
        assert samples.taken is not None
        samples = samples.take(np.lexsort((samples.time, samples.sensor, samples.taken)))
        samples = samples._replace(arrival=samples.arrival + self._just_missed(samples))

        # A replay starts its windows at the first row, so the log must have one at time zero.
        if not self._started and not (samples.time[:1] == 0).any():
            zero = np.zeros(1, dtype=np.int64)
            self._write(Samples(time=zero, sensor=zero, value=np.full(1, np.nan), arrival=zero, state=zero))
        self._started = True
        if len(samples.time):
            self._write(samples)

    def _just_missed(self, samples: Samples) -> Flags:
        """The backdated packets that were taken, and arrived, at the instant of a decision but after it.

        A log has no order within an instant, so they are written a nanosecond later, and a replay leaves them out too.
        """
        assert samples.taken is not None
        calendar = self._replication.scenario.calendar
        window_end = samples.taken - calendar.grace
        on_a_deadline = calendar.end(calendar.first_holding(window_end - 1)) == window_end
        return on_a_deadline & (samples.time < window_end) & (samples.arrival == samples.taken)

    def _write(self, samples: Samples) -> None:
        names = self._replication.scenario.network.names
        components = self._replication.scenario.source.components
        truth = (
            self._replication.source.at(samples.time) if len(components) <= limits.FEW_COMPONENTS else None
        )
        driven = self._replication.driven
        inputs = driven.input_log.inputs.before(samples.time + 1) if driven else None
        self._writer.append(
            [sample_columns(samples, names, truth, components) | input_columns("input", inputs)]
        )
