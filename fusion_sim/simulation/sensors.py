"""The honest readings of one `[[sensors]]` entry."""

import numpy as np

from fusion_sim.arrays import Ints
from fusion_sim.attacks.tampering import Feed, Readings, with_noise
from fusion_sim.clock import Grid, ticks
from fusion_sim.model.priors import InverseChiSquared
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.scenario.sensor import Sensor
from fusion_sim.simulation.source import SourcePath
from fusion_sim.streams import Streams, Tape


class SimulatedFeed(Feed):
    """Row i is taken at phase + i·period, plus its jitter."""

    def __init__(
        self, scenario: Scenario, sensor: Sensor, members: slice, source: SourcePath, streams: Streams
    ) -> None:
        super().__init__(
            members,
            scenario.slots_of(sensor.model_copy(update={"jitter": 0.0})),
            scenario.fusion.window,
            streams,
        )
        self._sensor, self._source, self._grid = sensor, source, Grid(sensor.period, sensor.phase)
        self._variance = isinstance(scenario.source.prior, InverseChiSquared)
        self.jitter = ticks(sensor.jitter)
        self._late = Tape(
            streams / "jitter", lambda rng, shape: rng.integers(self.jitter, size=shape), sensor.count or 1
        )

    def due(self, rows: Ints) -> Ints:
        return self._grid.at(rows)

    def rows_before(self, time: Ints) -> Ints:
        return np.maximum(self._grid.index(time - 1) + 1, 0)

    def rows_in(self, start: int, end: int) -> tuple[int, int]:
        """The rows that can hold a sample taken in [start, end)."""
        return self._grid.count(start - max(self.jitter - 1, 0)), self._grid.count(end)

    def read(self, first: int, stop: int) -> Readings:
        sensor, time = self._sensor, self.due(np.arange(first, stop))[:, None]
        if self.jitter:
            time = time + self._late.rows(first, stop)
        x, stretch = self._source.at(time), None
        if self._variance:
            signal, stretch = np.full(x.shape, sensor.offset), np.sqrt(x)
        elif isinstance(sensor.gain, tuple):
            signal = sum(gain * x[..., axis] for axis, gain in enumerate(sensor.gain)) + np.array(
                sensor.offset
            )
        else:
            signal = sensor.gain * x + sensor.offset
        value = with_noise(signal, self.noise("noise", sensor.noise, first, stop), sensor.noise, stretch)
        return Readings(first, time, signal, value, stretch)
