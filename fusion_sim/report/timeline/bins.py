"""The time axis, cut into single windows where it matters, and into groups of windows elsewhere.

A line has one point in a single window, and two in a group: its least and its greatest value.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fusion_sim.arrays import Floats, Ints

_MOST_GROUPS = 1000
"""About one for each pixel, where points are to be left for the close-ups."""
_POINTS_A_GAP = 20
"""A log's gaps get bins of their own, but only one gap for so many points."""
_FEWEST_CLOSE_UPS = 4
"""No close-up takes so many points that fewer than this would fit."""


class Bins:
    """Bin b holds the windows numbered from `boundaries[b]` up to, but without, `boundaries[b + 1]`.

    Attributes
    ----------
    stride
        The windows in a full group.
    first_point
        For each bin, the number of its first point.
    """

    def __init__(self, boundaries: Ints, stride: int) -> None:
        self.boundaries = boundaries
        self.stride = stride
        self.single = np.diff(boundaries) == 1
        self._points = np.where(self.single, 1, 2)
        self.first_point = np.cumsum(self._points) - self._points

    def __len__(self) -> int:
        return len(self.single)

    def of(self, windows: Ints) -> Ints:
        """The bin of each window."""
        return np.searchsorted(self.boundaries, windows, side="right") - 1

    def points(self, low: Floats, high: Floats) -> Floats:
        """The points of a line, from the least and the greatest value in each bin."""
        values = np.repeat(high, self._points)
        values[self.first_point] = low
        return values


def _without_short_gaps(stretches: Sequence[range], most_gaps: int) -> list[range]:
    """The stretches, joined across all but the longest gaps."""
    gaps = np.array([later.start - earlier.stop for earlier, later in pairwise(stretches)])
    kept = np.sort(np.argsort(-gaps, kind="stable")[:most_gaps]) + 1
    cuts = [0, *kept.tolist(), len(stretches)]
    return [range(stretches[first].start, stretches[stop - 1].stop) for first, stop in pairwise(cuts)]


def _close_ups(wanted: Sequence[range], points: int) -> Ints:
    """The boundaries of single windows, for as many of the `wanted` stretches as the `points` allow.

    One that is too long gets them at its start and at its end.
    """
    longest = points // _FEWEST_CLOSE_UPS
    found = np.zeros(0, dtype=np.int64)
    for windows in wanted:
        own = range(windows.start, windows.stop + 1)
        shown = own if len(own) <= longest else [*own[: 2 * longest // 3], *own[-longest // 3 :]]
        together = np.union1d(found, np.array(shown, dtype=np.int64))
        cut_groups = np.count_nonzero(np.diff(together) > 1) + 1  # Each close-up can cut a group in two.
        if len(together) + 2 * cut_groups <= points:
            found = together
    return found


def lay_out(stretches: Sequence[range], wanted: Sequence[range], points: int) -> Bins:
    """Bins for the windows in `stretches`, with about so many `points` at most.

    If not every window can have its own, those in `wanted` get them, from the first on.
    """
    stretches = _without_short_gaps(stretches, most_gaps=points // _POINTS_A_GAP)
    points -= 4 * len(stretches)  # For a gap, and the part of a group before it.
    windows = sum(map(len, stretches))
    groups = min(points // 4, _MOST_GROUPS) if wanted else points // 2
    stride = 1 if windows <= points else math.ceil(windows / groups)
    boundaries = [np.append(np.arange(part.start, part.stop, stride), part.stop) for part in stretches]
    if stride > 1:
        close_ups = _close_ups(wanted, points - 2 * groups)
        boundaries.append(np.clip(close_ups, stretches[0].start, stretches[-1].stop))
    return Bins(np.unique(np.concatenate(boundaries)), stride)
