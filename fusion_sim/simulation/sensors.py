"""The honest readings of one `[[sensors]]` entry."""

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.attacks.feed import Feed, Readings, with_noise
from fusion_sim.clock import Grid, ticks
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.scenario.sensor import Sensor
from fusion_sim.simulation.source import SourcePath
from fusion_sim.streams import RandomRows, Streams


class SimulatedFeed(Feed):
    """Row i is taken at phase + i·period, plus its jitter, and reads gain·X + offset + noise."""

    def __init__(
        self, scenario: Scenario, sensor: Sensor, members: slice, source: SourcePath, streams: Streams
    ) -> None:
        window = scenario.fusion.window
        super().__init__(members, sensor.rows_a_window(window), window, streams)
        self.sensor = sensor
        self.jitter = ticks(sensor.jitter)
        self._source = source
        self._grid = Grid(sensor.period, sensor.phase)
        self._x_is_variance = scenario.network.x_is_variance
        self._lateness = RandomRows(
            streams / "jitter", lambda rng, shape: rng.integers(self.jitter, size=shape), self.count
        )

    def due(self, rows: Ints) -> Ints:
        return self._grid.at(rows)

    def rows_before(self, time: Ints) -> Ints:
        return np.maximum(self._grid.index(time - 1) + 1, 0)

    def rows_in(self, start: int, end: int) -> range:
        """The rows that can hold a sample taken in [start, end)."""
        return range(self._grid.count(start - max(self.jitter - 1, 0)), self._grid.count(end))

    def read(self, first: int, stop: int) -> Readings:
        time = self.due(np.arange(first, stop))[:, None]
        if self.jitter:
            time = time + self._lateness.rows(first, stop)
        x = self._source.at(time)
        signal = self._signal(x)
        noise = self.noise("noise", self.sensor.noise, first, stop)
        noise_scale = np.sqrt(x) if self._x_is_variance else None
        value = with_noise(signal, noise, self.sensor.noise, noise_scale)
        return Readings(first=first, time=time, signal=signal, value=value, noise_scale=noise_scale)

    def _signal(self, x: Floats) -> Floats:
        sensor = self.sensor
        if self._x_is_variance:
            return np.full(x.shape, sensor.offset)
        if isinstance(sensor.gain, tuple):
            # Term by term, since a matrix product may round differently for each length of block.
            seen = sum(gain * x[..., axis] for axis, gain in enumerate(sensor.gain))
            return seen + np.array(sensor.offset)
        return sensor.gain * x + sensor.offset


def simulated_feeds(scenario: Scenario, source: SourcePath, streams: Streams) -> list[SimulatedFeed]:
    """A feed for each entry. Its streams go by the entry's name."""
    feeds = []
    first = 0
    for sensor in scenario.sensors:
        members = slice(first, first + len(sensor.names))
        feeds.append(SimulatedFeed(scenario, sensor, members, source, streams / "sensor" / sensor.name))
        first = members.stop
    return feeds
