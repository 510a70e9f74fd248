"""Attack episodes: longest stretches of time in which the same sensors, and at least one, are attacked."""

from typing import NamedTuple, TypeVar

import numpy as np

from fusion_sim.arrays import Flags, Ints, expand, set_keys
from fusion_sim.clock import NEVER
from fusion_sim.fusion.batch import Batch
from fusion_sim.model.attack_plan import Plan

Columns = TypeVar("Columns", bound=tuple[np.ndarray, ...])


def appended(columns: Columns, more: Columns) -> Columns:
    """A record of arrays, with the rows of another after its own."""
    return type(columns)(*map(np.concatenate, zip(columns, more, strict=True)))


def rows_of(columns: Columns, rows: slice) -> Columns:
    """Some rows of a record of arrays."""
    return type(columns)(*(column[rows] for column in columns))


class Episodes(NamedTuple):
    """Consecutive episodes. Times are nanoseconds."""

    number: Ints
    start: Ints
    end: Ints
    """NEVER while it goes on."""
    sensors: Flags
    """(episode, sensor)."""
    last_attacked: Ints
    """When an earlier episode last held each sensor, as (episode, sensor); −1 if none did."""

    @property
    def just_left(self) -> Flags:
        """The sensors that the episode before held, and this one does not, as (episode, sensor)."""
        latest = self.last_attacked.max(axis=1, keepdims=True)
        return (self.last_attacked == latest) & (self.last_attacked >= 0) & ~self.sensors


class Pairs(NamedTuple):
    """Windows of a batch, each with an episode. They come episode by episode, and in time order."""

    window: Ints
    episode: Ints


class Overlaps(NamedTuple):
    """How a batch's windows lie to the open episodes."""

    during: Pairs
    """The windows that hold some of the episode."""
    after: Pairs
    """Those that end after it does, and before the next one starts."""
    others: Flags
    """For each pair of `during`, the sensors that other episodes attack in that window, as (pair, sensor)."""


class EpisodeFinder:
    """Finds the episodes of one replication, holding only those that later windows can still affect."""

    def __init__(self, sensors: int) -> None:
        none = np.zeros(0, dtype=np.int64)
        by_sensor = np.zeros((0, sensors), dtype=np.int64)
        self.open = Episodes(
            number=none, start=none, end=none, sensors=by_sensor > 0, last_attacked=by_sensor
        )
        self._found = 0
        self._known_until = 0
        self._attacked = np.zeros((1, sensors), dtype=bool)
        self._last_attacked = np.full((1, sensors), -1)

    def extend(self, plan: Plan) -> None:
        """Take in the plan since the last one."""
        attacked = np.concatenate([self._attacked, plan.codes > 0])
        keys = set_keys(attacked)
        switches = np.flatnonzero(keys[1:] != keys[:-1])
        self._attacked = attacked[-1:]
        self._known_until = plan.end
        if not len(switches):
            return

        # Each switch ends what went before it, and starts an episode if anything is attacked after it.
        times = plan.starts[switches]
        released = np.where(attacked[switches], times[:, None], -1)
        last_attacked = np.maximum.accumulate(np.concatenate([self._last_attacked, released]))[1:]
        self._last_attacked = last_attacked[-1:]
        starts_one = keys[switches + 1] != 0
        new = Episodes(
            number=self._found + np.arange(starts_one.sum()),
            start=times[starts_one],
            end=np.append(times[1:], NEVER)[starts_one],
            sensors=attacked[switches + 1][starts_one],
            last_attacked=last_attacked[starts_one],
        )
        self.open = appended(self.open._replace(end=np.minimum(self.open.end, times[0])), new)
        self._found += len(new.number)

    def _next_starts(self) -> Ints:
        return np.append(self.open.start, NEVER)[1:]

    def overlaps(self, batch: Batch) -> Overlaps:
        def pairs(first: Ints, stop: Ints) -> Pairs:
            return Pairs(*expand(first, np.maximum(stop - first, 0)))

        def first_ending_after(time: Ints) -> Ints:
            return np.searchsorted(batch.end, time, side="right")

        episodes = self.open
        during = pairs(first_ending_after(episodes.start), np.searchsorted(batch.start, episodes.end))
        after = pairs(first_ending_after(episodes.end), first_ending_after(self._next_starts()))

        # When a later episode next holds each sensor.
        starts = np.where(episodes.sensors, episodes.start[:, None], NEVER)
        later_starts = np.vstack([starts, np.full(starts.shape[1], NEVER)])[1:]
        next_attacked = np.minimum.accumulate(later_starts[::-1])[::-1]

        earlier = episodes.last_attacked[during.episode] > batch.start[during.window, None]
        later = next_attacked[during.episode] < batch.end[during.window, None]
        return Overlaps(during=during, after=after, others=earlier | later)

    def settled(self, batch: Batch) -> int:
        """How many of the open episodes no window after `batch` can affect."""
        return int(np.count_nonzero(self._next_starts() <= batch.start[-1]))

    def release(self, count: int) -> Episodes:
        """Give up the first `count` episodes. One that is still going on ends with the last window."""
        done = rows_of(self.open, slice(count))
        self.open = rows_of(self.open, slice(count, None))
        return done._replace(end=np.minimum(done.end, self._known_until))
