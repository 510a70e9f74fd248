"""Cuts samples, in any order, into windows by their stamps."""

from collections.abc import Iterator
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Floats, Ints
from fusion_sim.clock import NEVER
from fusion_sim.compiled import compiled
from fusion_sim.errors import InputError
from fusion_sim.fusion.calendar import Calendar
from fusion_sim.fusion.samples import Fate, Samples
from fusion_sim.model.packed import NOTHING_OWN, OWN_COLUMNS, Packed
from fusion_sim.model.plant import InputLog
from fusion_sim.model.windows import Windows

_ATTACKED = 0
"""The tallies of a window are this, and then one for each fate. That of `Fate.SENT` counts the lost samples."""
_SENT = int(Fate.SENT)
_LATE = int(Fate.LATE)


class Counts(NamedTuple):
    """What became of each sensor's samples, as (window, sensor)."""

    used: Ints
    lost: Ints
    late: Ints
    jammed: Ints
    quarantined: Ints


class Closed(NamedTuple):
    """Windows that take no more samples."""

    windows: Windows
    start: Ints
    end: Ints
    """These two are (window,), in nanoseconds."""
    counts: Counts
    taken: Ints
    """All of a sensor's samples, whatever their fate, as (window, sensor)."""
    attacked: Ints
    """How many of those were attacked."""
    packed_states: Ints

    @property
    def states(self) -> Ints:
        """The true state of each sample, shaped like `windows.values`."""
        return self.windows.packed.padded(self.packed_states, 0)


class _Members(NamedTuple):
    """Rows of samples, and the windows that hold each. `value`, `arrival` and `state` are (row, sensor)."""

    earliest: Ints
    latest: Ints
    sensor: Ints
    stamp: Ints
    taken: Ints
    fate: Ints
    value: Floats
    arrival: Ints
    state: Ints
    own: Floats
    """As in `Packed`, by row."""


class Windower:
    """Holds samples until every window that they belong to is closed.

    It passes on to the windows whether the readings are `recorded`, and the known inputs in `input_log`.
    What an attack stamps at or after the run's `end` is dropped.
    """

    def __init__(self, calendar: Calendar, sensors: int) -> None:
        self.recorded = False
        self.input_log = InputLog(size=0)
        self.end = NEVER
        self._calendar = calendar
        self._sensors = sensors
        self._blocks_by_width: dict[tuple[int, ...], list[Samples]] = {}
        self._branch: Windower | None = None

    def add(self, samples: Samples) -> None:
        if samples.taken is not None and samples.time.max(initial=0) >= self.end:
            samples = samples.take(samples.time < self.end)
        self._blocks_by_width.setdefault(samples.value.shape[1:], []).append(samples)
        if self._branch:
            self._branch.add(samples)

    def branch(self) -> "Windower":
        """A copy that is given the same samples from now on, and closes its windows at its own pace."""
        self._branch = deepcopy(self)
        return self._branch

    def clear(self) -> None:
        """Forget all samples."""
        self._blocks_by_width = {}

    def close(self, first: int, stop: int) -> Closed:
        """Windows first … stop − 1, all of whose samples must have been added."""
        self._unshare_rows()
        groups = list(self._release(first, stop))
        index = np.arange(first, stop)
        end = self._calendar.end(index)
        deadlines = end + self._calendar.grace

        # Make room for each sensor's samples in each window.
        lengths = np.zeros((len(index), self._sensors), dtype=np.int64)
        for members in groups:
            _count(members, deadlines, lengths)
        slots = max(int(lengths.max()), 1)
        if slots * self._sensors > limits.SAMPLES_A_WINDOW:
            raise InputError(
                f"a window holds {slots:,} samples of one sensor; with {self._sensors:,} sensors the limit is "
                f"{limits.SAMPLES_A_WINDOW // self._sensors:,}. Shorten fusion.window."
            )
        stops = lengths.cumsum().reshape(lengths.shape)
        stamps = np.empty(stops[-1, -1], dtype=np.int64)
        has_own = any(len(members.own) for members in groups)
        own = np.full((len(stamps), OWN_COLUMNS), np.nan) if has_own else NOTHING_OWN
        packed = Packed(np.empty(len(stamps)), stops - lengths, stops, slots, stamps, own)

        # Put them there.
        states = np.empty(len(stamps), dtype=np.int8)
        tallies = np.zeros((len(Fate) + 1, *lengths.shape), dtype=np.int32)
        free = packed.first.copy()
        for members in groups:
            _place(members, deadlines, free, packed.values, states, stamps, own, tallies)
        windows = self.windows_of(packed, index)
        windows.quarantined = tallies[Fate.QUARANTINED]
        counts = Counts(
            used=windows.counts,
            lost=tallies[_SENT],
            late=tallies[_LATE],
            jammed=tallies[Fate.JAMMED],
            quarantined=tallies[Fate.QUARANTINED],
        )
        return Closed(
            windows,
            start=self._calendar.start(index),
            end=end,
            counts=counts,
            taken=lengths,
            attacked=tallies[_ATTACKED],
            packed_states=states,
        )

    def windows_of(self, packed: Packed, index: Ints) -> Windows:
        windows = Windows(packed, index)
        windows.recorded = self.recorded
        windows.inputs = self.input_log.inputs
        windows.start_of = self._calendar.start
        return windows

    def _unshare_rows(self) -> None:
        """Attacked packets come one to a row. A sensor's samples are ranked together, so then all must."""
        if any(block.fate is not None for block in self._blocks_by_width.get((), [])):
            blocks = [block.in_full() for blocks in self._blocks_by_width.values() for block in blocks]
            self._blocks_by_width = {(): blocks}

    def _release(self, first: int, stop: int) -> Iterator[_Members]:
        """The samples so far, placed among windows first … stop − 1. Those that no later window needs are dropped."""
        calendar = self._calendar
        end = calendar.end(stop - 1)
        for blocks in self._blocks_by_width.values():
            ahead: list[Samples] = []
            due: list[Samples] = []
            for block in blocks:
                if len(block.time):
                    (due if block.time.min() < end else ahead).append(block)
            refuse_stamped_ahead(sum(block.value.size for block in ahead if block.taken is not None))
            blocks[:] = ahead
            if not due:
                continue
            samples = _in_order(Samples.join(due))
            if samples.window is None:
                latest = calendar.starts.index(samples.time)
                earliest = calendar.first_holding(samples.time) if calendar.sliding else latest
            else:
                earliest = latest = samples.window
            # The samples are in order, so those that are still needed come last.
            done = latest.searchsorted(stop)
            blocks += [samples.take(slice(done, None))] if done < len(latest) else []

            shape = (len(latest), -1)
            stamp = np.array(samples.time)
            yield _Members(
                earliest=earliest - first,
                latest=latest - first,
                sensor=np.ascontiguousarray(samples.sensor, dtype=np.int64),
                stamp=stamp,
                taken=stamp if samples.taken is None else np.array(samples.taken),
                fate=np.full(len(latest), _SENT, dtype=np.int8) if samples.fate is None else samples.fate,
                value=np.ascontiguousarray(samples.value).reshape(shape),
                arrival=np.ascontiguousarray(samples.arrival).reshape(shape),
                state=np.ascontiguousarray(samples.state).reshape(shape),
                own=NOTHING_OWN if samples.own is None else np.ascontiguousarray(samples.own),
            )


def refuse_stamped_ahead(packets: int) -> None:
    if packets > limits.PACKETS_AT_ONCE:
        raise InputError(
            f"an attack has stamped above the limit of {limits.PACKETS_AT_ONCE:,} packets into later windows; "
            "restamp fewer, or by less"
        )


def _in_order(samples: Samples) -> Samples:
    """By their stamps, since a law can depend on the order of a sensor's samples."""
    if samples.taken is not None:
        return samples.take(np.lexsort((samples.taken, samples.time)))
    if np.count_nonzero(samples.time[1:] < samples.time[:-1]):
        return samples.take(np.argsort(samples.time, kind="stable"))
    return samples


@compiled
def _count(members: _Members, deadlines: Ints, lengths: Ints) -> None:
    """Add the samples to `lengths`, which is (window, sensor)."""
    for row in range(len(members.sensor)):
        for window in range(max(members.earliest[row], 0), min(members.latest[row] + 1, len(deadlines))):
            # A backdated sample is nothing to a window that was decided before it existed.
            if members.taken[row] < deadlines[window]:
                own = lengths[window, members.sensor[row] :]
                for column in range(members.value.shape[1]):
                    own[column] += 1


@compiled
def _place(
    members: _Members,
    deadlines: Ints,
    free: Ints,
    values: Floats,
    states: Ints,
    stamps: Ints,
    own: Floats,
    tallies: Ints,
) -> None:
    """Put each sample that `_count` counted at the next place that is `free` for its window and sensor."""
    for row in range(len(members.sensor)):
        for window in range(max(members.earliest[row], 0), min(members.latest[row] + 1, len(deadlines))):
            deadline = deadlines[window]
            if members.taken[row] >= deadline:
                continue
            first = members.sensor[row]
            free_places = free[window, first:]
            for column in range(members.value.shape[1]):
                value = members.value[row, column]
                if np.isnan(value):
                    tallies[members.fate[row], window, first + column] += 1
                elif members.arrival[row, column] > deadline:
                    tallies[_LATE, window, first + column] += 1
                    value = np.nan
                state = members.state[row, column]
                if state:
                    tallies[_ATTACKED, window, first + column] += 1

                place = np.uint64(free_places[column])  # numba need not test an unsigned index for its sign.
                free_places[column] += 1
                values[place] = value
                states[place] = state
                stamps[place] = members.stamp[row]
                for part in range(OWN_COLUMNS if len(members.own) else 0):
                    own[place, part] = members.own[row, part]
