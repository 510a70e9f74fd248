"""The honest readings of one `[[sensors]]` entry."""

import numpy as np
import scipy
from scipy import special

from fusion_sim.arrays import Floats, Ints
from fusion_sim.attacks.feed import Feed, FeedReadings, with_noise
from fusion_sim.clock import Grid, ticks
from fusion_sim.compiled import compiled
from fusion_sim.model.dynamics import GaussMarkov
from fusion_sim.model.laws import Normal
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.scenario.sensor import Sensor
from fusion_sim.scenario.source import Source
from fusion_sim.scenario.wander import Wander
from fusion_sim.simulation.source import SourcePath
from fusion_sim.streams import RandomRows, Streams


@compiled
def _project(starts: Ints, components: Ints, gains: Floats, x: Floats, which: Ints, seen: Floats) -> None:
    """seen[row, sensor] = H[sensor]·x[which[row, sensor]], where the first three hold H as a CSR matrix.

    Term by term, since a matrix product may round differently for each length of block.
    """
    for row in range(seen.shape[0]):
        for sensor in range(seen.shape[1]):
            state = which[row, sensor]
            total = 0.0
            for term in range(starts[sensor], starts[sensor + 1]):
                total += gains[term] * x[state, components[term]]
            seen[row, sensor] = total


class _WanderPath:
    """The wander of each of `count` sensors."""

    def __init__(self, wander: Wander, period: float, count: int, streams: Streams) -> None:
        standard = Source(prior=Normal(std=1.0), dynamics=GaussMarkov(time_constant=wander.time_constant))
        self._wander = wander
        self._steps = Grid(wander.step(period))
        self._path = SourcePath(standard, wander.step(period), streams, count)

    def at(self, time: Ints) -> Floats:
        """As (row, sensor)."""
        _, first, step = np.unique(self._steps.index(time), return_index=True, return_inverse=True)
        values = self._path.at(time[first])
        if self._wander.df:
            # Each value keeps its quantile. The lower tail has the more digits.
            values = -np.sign(values) * special.stdtrit(self._wander.df, special.ndtr(-np.abs(values)))
        return self._wander.std * values[step]


class SimulatedFeed(Feed):
    """Row i is taken at phase + i·period, plus its jitter, and reads gain·X + offset + wander + noise."""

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
        self._gain = scenario.network.gain[members]
        self._sparse_gain = scipy.sparse.csr_array(self._gain) if scenario.network.x_shape else None
        self._ranges = scenario.network.ranges if sensor.range else None
        self._all_see_first = np.zeros((1, self.count), dtype=np.int64)
        self._source_steps = Grid(scenario.source_step) if scenario.source_step else None
        self._wander = sensor.wander and _WanderPath(
            sensor.wander, sensor.period, self.count, streams / "wander"
        )
        self._lateness = RandomRows(
            streams / "jitter", lambda rng, shape: rng.integers(self.jitter, size=shape), self.count
        )

    def due(self, rows: Ints) -> Ints:
        return self._grid.at(rows)

    def rows_before(self, time: Ints) -> Ints:
        return np.maximum(self._grid.index(time - 1) + 1, 0)

    def x_at(self, time: Ints) -> Floats:
        return self._source.at(time)

    def rows_in(self, start: int, end: int) -> range:
        """The rows that can hold a sample taken in [start, end)."""
        return range(self._grid.count(start - max(self.jitter - 1, 0)), self._grid.count(end))

    def unseen(self, first: int, stop: int) -> tuple[Ints, Floats]:
        """The times and the errors of these rows, which do not depend on X."""
        time = self.due(np.arange(first, stop))[:, None]
        noise = self.noise("noise", self.sensor.noise, first, stop)
        if self._wander:
            noise = noise + self._wander.at(time[:, 0])
        return time + self._lateness.rows(first, stop) if self.jitter else time, noise

    def read(self, first: int, stop: int) -> FeedReadings:
        time, noise = self.unseen(first, stop)
        noise_scale = None
        if self._x_is_variance:
            noise_scale = np.sqrt(self._source.at(time))
            signal = np.full(time.shape, self.sensor.offset)
        else:
            signal = self._seen(time) + self.sensor.offset
        value = with_noise(signal, noise, self.sensor.noise, noise_scale)
        return FeedReadings(first=first, time=time, signal=signal, value=value, noise_scale=noise_scale)

    def signals(self, x: Floats) -> Floats:
        """gain·X + offset as (1, sensor), for one X as (1, component)."""
        gain = self._sparse_gain
        if gain is None:
            return self._gain * x + self.sensor.offset
        seen = np.empty((1, self.count))
        _project(gain.indptr, gain.indices, gain.data, x, self._all_see_first, seen)
        if self._ranges:
            seen += self._distances(x)
        return seen + self.sensor.offset if self.sensor.offset else seen

    def _distances(self, x: Floats) -> Floats:
        """For each row of `x`. All the entry's sensors have one anchor."""
        assert self._ranges is not None
        return self._ranges.distances(np.full(len(x), self.members.start), x)

    def _seen(self, time: Ints) -> Floats:
        """gain·X and any distance at these times, as (row, sensor). One column stands for sensors that see alike."""
        gain = self._sparse_gain
        if gain is None:
            return (self._gain if self.sensor.gains else self._gain[0]) * self._source.at(time)

        # Each value of X is fetched once, however many samples see it.
        steps = self._source_steps.index(time) if self._source_steps else np.zeros_like(time)
        _, first_seen, which = np.unique(steps.ravel(), return_index=True, return_inverse=True)
        x = np.ascontiguousarray(self._source.at(time.ravel()[first_seen]))
        seen = np.empty((len(time), self.count if self.sensor.gains else time.shape[1]))
        which = np.broadcast_to(which.reshape(time.shape), seen.shape).copy()
        _project(gain.indptr, gain.indices, gain.data, x, which, seen)
        return seen + self._distances(x)[which] if self._ranges else seen


def simulated_feeds(scenario: Scenario, source: SourcePath, streams: Streams) -> list[SimulatedFeed]:
    """A feed for each entry. Its streams go by the entry's name."""
    feeds = []
    first = 0
    for sensor in scenario.sensors:
        members = slice(first, first + len(sensor.names))
        feeds.append(SimulatedFeed(scenario, sensor, members, source, streams / "sensor" / sensor.name))
        first = members.stop
    return feeds
