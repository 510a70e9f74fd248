"""Cuts samples, in any order, into windows by their stamps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Ints, expand
from fusion_sim.errors import InputError
from fusion_sim.fusion.calendar import Calendar
from fusion_sim.fusion.samples import Fate, Samples
from fusion_sim.model.windows import Windows

_STATE_BITS = 2
"""A sample's true state and its fate share a byte, so that one pass puts both in place."""


class Counts(NamedTuple):
    """What became of each sensor's samples, as (window, sensor)."""

    used: Ints
    lost: Ints
    late: Ints
    jammed: Ints
    quarantined: Ints


@dataclass(frozen=True)
class Closed:
    """Windows that take no more samples."""

    windows: Windows
    counts: Counts
    taken: Ints
    """All of a sensor's samples, whatever their fate, as (window, sensor)."""
    states: Ints
    """The true state of each sample, shaped like `windows.values`."""


class _Members(NamedTuple):
    """Rows of samples, once for each window that holds them."""

    samples: Samples
    window: Ints


class Windower:
    """Holds samples until every window that they belong to is closed."""

    def __init__(self, calendar: Calendar, sensors: int) -> None:
        self._calendar = calendar
        self._sensors = sensors
        self._blocks_by_width: dict[tuple[int, ...], list[Samples]] = {}

    def add(self, samples: Samples) -> None:
        self._blocks_by_width.setdefault(samples.value.shape[1:], []).append(samples)

    def clear(self) -> None:
        """Forget all samples."""
        self._blocks_by_width = {}

    def close(self, first: int, stop: int) -> Closed:
        """Windows first … stop − 1, all of whose samples must have been added."""
        self._unshare_rows()
        groups = [self._release(blocks, first, stop) for blocks in self._blocks_by_width.values() if blocks]
        groups = [group for group in groups if len(group.window)]

        # A sample's slot is the number of its sensor's samples that come before it in its window.
        count = stop - first
        cells = self._sensors * count
        slots = [_ranks(group.samples.sensor * count + (group.window - first), cells) for group in groups]
        depth = max((int(slot.max()) + 1 for slot in slots), default=1)
        if depth * self._sensors > limits.SAMPLES_A_WINDOW:
            raise InputError(
                f"a window holds {depth:,} samples of one sensor; with {self._sensors:,} sensors the limit is "
                f"{limits.SAMPLES_A_WINDOW // self._sensors:,}. Shorten fusion.window."
            )

        # Put each sample in its place, as (slot, sensor, window).
        values = np.full((depth, self._sensors, count), np.nan)
        marks = np.zeros(values.shape, dtype=np.int8)
        for (samples, window), slot in zip(groups, slots, strict=True):
            deadline = self._calendar.deadline(window)
            if samples.value.ndim > 1:
                deadline = deadline[:, None]
            late = (samples.arrival > deadline) & ~np.isnan(samples.value)
            fate = np.int8(Fate.SENT) if samples.fate is None else samples.fate
            place = _place(samples, slot, window - first)
            values[place] = np.where(late, np.nan, samples.value)
            marks[place] = samples.state + (fate + late) * np.int8(1 << _STATE_BITS)  # LATE is SENT + 1.
        return _closed(Windows(values.T, np.arange(first, stop)), marks)

    def _unshare_rows(self) -> None:
        """Attacked packets come one to a row. A sensor's samples are ranked together, so then all must."""
        if any(block.fate is not None for block in self._blocks_by_width.get((), [])):
            blocks = [block.in_full() for blocks in self._blocks_by_width.values() for block in blocks]
            self._blocks_by_width = {(): blocks}

    def _release(self, blocks: list[Samples], first: int, stop: int) -> _Members:
        """The members of windows first … stop − 1. Rows that no later window needs leave `blocks`."""
        calendar = self._calendar
        samples = _in_order(Samples.join(blocks))
        latest = calendar.starts.index(samples.time)
        needed_later = np.flatnonzero(latest >= stop)
        blocks[:] = [samples.take(needed_later)] if len(needed_later) else []

        if calendar.sliding:
            earliest = np.maximum(calendar.first_holding(samples.time), first)
            window, rows = expand(earliest, np.maximum(np.minimum(latest, stop - 1) - earliest + 1, 0))
            members = _Members(samples.take(rows), window)
        elif len(needed_later) or latest.min(initial=first) < first:
            rows = np.flatnonzero((latest >= first) & (latest < stop))
            members = _Members(samples.take(rows), latest[rows])
        else:
            members = _Members(samples, latest)

        # A backdated sample is nothing to a window that was decided before it existed.
        if members.samples.taken is not None:
            rows = np.flatnonzero(members.samples.taken < calendar.deadline(members.window))
            members = _Members(members.samples.take(rows), members.window[rows])
        return members


def _in_order(samples: Samples) -> Samples:
    """By their stamps, since a law can depend on the order of a sensor's samples."""
    if samples.taken is not None:
        return samples.take(np.lexsort((samples.taken, samples.time)))
    if (samples.time[1:] < samples.time[:-1]).any():
        return samples.take(np.argsort(samples.time, kind="stable"))
    return samples


def _ranks(keys: Ints, bound: int) -> Ints:
    """For each key, how many equal ones come before it."""
    # NumPy sorts 16-bit keys by radix, in linear time.
    order = np.argsort(keys.astype(np.uint16) if bound <= 2**16 else keys, kind="stable")
    counts = np.bincount(keys)
    ranks = np.empty(len(keys), dtype=np.int64)
    ranks[order] = np.arange(len(keys)) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranks


def _place(samples: Samples, slot: Ints, window: Ints) -> tuple[Ints, Ints | slice, Ints]:
    """The index of these samples in an array of (slot, sensor, window)."""
    if samples.value.ndim == 1:
        return slot, samples.sensor, window
    width = samples.value.shape[1]
    if (samples.sensor == samples.sensor[0]).all():
        return slot, slice(samples.sensor[0], samples.sensor[0] + width), window
    return slot[:, None], samples.sensor[:, None] + np.arange(width), window[:, None]


def _closed(windows: Windows, marks: Ints) -> Closed:
    """Count the fates in `marks`, which is (slot, sensor, window)."""
    fates = marks >> _STATE_BITS
    last_fate = fates.max()
    none = np.zeros(windows.counts.shape, dtype=np.int32)

    def having(fate: Fate) -> Ints:
        return (fates == np.int8(fate)).sum(axis=0, dtype=np.int32).T if fate <= last_fate else none

    counts = Counts(
        used=windows.counts,
        lost=having(Fate.SENT) - windows.counts,
        late=having(Fate.LATE),
        jammed=having(Fate.JAMMED),
        quarantined=having(Fate.QUARANTINED),
    )
    taken = sum(counts, having(Fate.RESTAMPED))
    return Closed(windows, counts, taken=taken, states=(marks & ((1 << _STATE_BITS) - 1)).T)
