"""Any number of windows, reduced to as many bins as a figure can show, without losing a spike."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fusion_sim.arrays import Floats, Ints
from fusion_sim.report.data.reading import Block

_BINS = 1000


class Band(NamedTuple):
    time: Floats
    low: Floats
    high: Floats


def _signed_or_length(values: Floats) -> Floats:
    """A single number as it is, and the length of several, which are on the last axis."""
    return values if values.shape[-1] == 1 else np.hypot.reduce(values, axis=-1, keepdims=True)


class Trace:
    """`count` windows from number `first`, in bins of `stride`. Arrays are (bin, rule, component).

    `edge` is half a hop before the middle of window 0, so that windows tile the time axis even if they slide.
    """

    def __init__(
        self, first: int, count: int, edge: float, hop: float, rules: int, size: int, bins: int = _BINS
    ) -> None:
        self.first, self.count = first, count
        self.stride = 1 if count <= 2 * bins else -(-count // bins)
        self.edges = edge + hop * (first + np.append(np.arange(0, count, self.stride), count))
        length = len(self.edges) - 1
        self.windows, self.attacks = np.zeros((2, length))
        self.alarms = np.zeros((length, rules))
        self.can_alarm = np.zeros(rules, dtype=bool)
        self.threshold = np.full(rules, np.nan)
        shapes = {"truth": (1, size), "estimate": (rules, size), "error": (rules, 1), "statistic": (rules, 1)}
        shapes |= {"state": (1, 1), "input": (1, 1)}
        if size > 1:
            shapes |= dict.fromkeys(
                ("component_error", "estimate_band", "component_error_band"), (rules, size)
            )
        self.squared_errors = np.zeros(size)
        """Of each component of a vector X, summed over the windows and the rules."""
        self.covered = np.zeros((rules, size))
        self.checked = np.zeros((rules, size))
        """In how many windows a vector's band held the truth, and in how many both were known."""
        self.low, self.high = (
            {name: np.full((length, *shape), np.nan) for name, shape in shapes.items()} for _ in range(2)
        )
        self.path = np.full((length, size), np.nan)
        """The truth in one window of each bin."""
        self.worst = np.full((length, rules, size), np.nan)
        """The estimate in the window of each bin where it was furthest from the truth."""

    def bins(self, block: Block) -> Ints:
        return (block.window - self.first) // self.stride

    def add(self, block: Block) -> None:
        """Take in those of one replication's windows that fall in the range."""
        block = block.take((block.window >= self.first) & (block.window < self.first + self.count))
        if not len(block.window):
            return
        bins, starts, member = np.unique(self.bins(block), return_index=True, return_inverse=True)
        vector = block.estimate.shape[2] > 1
        error = block.error[:, :, None]
        series = {"truth": block.truth, "estimate": block.estimate, "error": error}
        if block.control.size:
            series |= {
                "state": _signed_or_length(block.truth),
                "input": _signed_or_length(block.control[:, None]),
            }
        for name, values in {**series, "statistic": block.statistic[:, :, None]}.items():
            for kept, extreme in ((self.low[name], np.fmin), (self.high[name], np.fmax)):
                kept[bins] = extreme(kept[bins], extreme.reduceat(values, starts))
        self.windows[bins] += np.bincount(member)
        self.attacks[bins] += np.add.reduceat(np.nan_to_num(block.under_attack), starts)
        self.alarms[bins] += np.add.reduceat(np.nan_to_num(block.alarm), starts)
        self.can_alarm |= ~np.isnan(block.alarm[0])
        self.threshold = block.threshold[0]
        if vector:
            self._add_components(block, bins, starts)
            self.path[bins] = block.truth[starts, 0]
            row, rule = np.nonzero(~(error < self.high["error"][bins[member]])[:, :, 0])
            self.worst[bins[member[row]], rule] = block.estimate[row, rule]

    def _add_components(self, block: Block, bins: Ints, starts: Ints) -> None:
        """Each component's error, and the bands that its variance gives about the estimate and about no error."""
        error = block.estimate - block.truth
        reach = block.reach
        self.covered += (np.abs(error) <= reach).sum(axis=0)
        self.checked += (~np.isnan(error + reach)).sum(axis=0)
        spans = {
            "component_error": (error, error),
            "estimate_band": (block.estimate - reach, block.estimate + reach),
            "component_error_band": (-reach, reach),
        }
        for name, (low, high) in spans.items():
            self.low[name][bins] = np.fmin(self.low[name][bins], np.fmin.reduceat(low, starts))
            self.high[name][bins] = np.fmax(self.high[name][bins], np.fmax.reduceat(high, starts))
        with np.errstate(over="ignore"):
            self.squared_errors += np.nansum(error**2, axis=(0, 1))

    def band(self, series: str, rule: int, component: int) -> Band | None:
        """The band of a series, at its widest in each bin. None if the rule gave no variance for the component."""
        name = f"{series}_band"
        if name not in self.low or np.isnan(self.low[name][:, rule, component]).all():
            return None
        middle = (self.edges[:-1] + self.edges[1:]) / 2
        return Band(middle, low=self.low[name][:, rule, component], high=self.high[name][:, rule, component])

    def line(self, name: str, rule: int = 0, component: int = 0) -> tuple[Floats, Floats]:
        """Times and values of a line that passes through the least and the greatest value of every bin."""
        middle = (self.edges[:-1] + self.edges[1:]) / 2
        low, high = self.low[name][:, rule, component], self.high[name][:, rule, component]
        if self.stride == 1:
            return middle, low
        return np.repeat(middle, 2), np.column_stack([low, high]).ravel()


def _ones(rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    return sparse.csr_array((np.ones(len(rows), dtype=np.int32), (rows, columns)), shape)


def count_sets(bins: Ints, sets: Any, column_of: Mapping[str, int], shape: tuple[int, int]) -> Any:
    """In how many windows of each bin a set of names has a member in each column, as a sparse (bin, column)."""
    codes, distinct = pd.factorize(sets)
    members = [{column_of[name] for name in names.split(";") if name} for names in distinct]
    owner = np.repeat(np.arange(len(members)), [len(found) for found in members])
    column = np.array([number for found in members for number in found], dtype=int)
    return _ones(bins, codes, (shape[0], len(members))) @ _ones(owner, column, (len(members), shape[1]))


class SensorCounts:
    """In how many windows of each bin of a trace each sensor was attacked and, by rule, flagged and gated."""

    def __init__(self, trace: Trace, sensors: Sequence[str]) -> None:
        self._trace, self._number = trace, {name: number for number, name in enumerate(sensors)}
        self.attacked = sparse.csr_array((len(trace.windows), len(sensors)), dtype=np.int32)
        self.flagged, self.gated = ([self.attacked] * len(trace.threshold) for _ in range(2))

    def _count(self, bins: Ints, sets: Any) -> Any:
        return count_sets(bins, sets, self._number, self.attacked.shape)

    def add(self, block: Block) -> None:
        bins = self._trace.bins(block)
        self.attacked = self.attacked + self._count(bins, block.attacked)
        for counts, sets in ((self.flagged, block.isolated), (self.gated, block.gated)):
            counts[:] = [total + self._count(bins, sets[:, rule]) for rule, total in enumerate(counts)]

    def notable(self, most: int) -> list[int]:
        """The sensors to show, in their own order: all if they fit, or else those that most happened to."""
        attacked = self.attacked.sum(axis=0)
        if len(attacked) <= most:
            return list(range(len(attacked)))
        flagged, gated = (sum(counts.sum(axis=0) for counts in kind) for kind in (self.flagged, self.gated))
        order = np.lexsort((-gated, -flagged, -attacked))[:most]
        return sorted(order[(attacked + flagged + gated)[order] > 0].tolist())
