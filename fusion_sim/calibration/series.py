"""One sensor's readings in time order: how often it is read, and how finely."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.clock import SECOND
from fusion_sim.logs.log import Log

_OUTAGE = 50
"""A silence of more periods than this is an outage, and does not count as loss."""
_BURST = 20.0
"""Readings come in bursts if their mean gap, but for the longest 1%, is so many times their median one."""
_FEW_STEPS = 100
_SHORTEST_PERIOD = 1000
"""Nanoseconds."""
_DITHER = 0.6
"""Noise of half a quantum makes readings change by this many quanta on average. Less does not average rounding out."""
_NEIGHBOURS = 3
"""How many other sensors are asked how X moved, to tell a sensor's noise from that."""
_PROBE_READINGS = 20_000


def usual_step(time: Ints) -> int:
    """The nanoseconds between samples, when some may be missing or taken off schedule; 0 if unknown."""
    steps = np.diff(time)
    values, counts = np.unique(steps[steps > 0], return_counts=True)
    if not len(values):
        return 0
    # Where readings come in bursts, the gap within one is no period.
    ordinary = np.sort(steps[steps > 0])[: max(counts.sum() * 99 // 100, 1)]
    if len(ordinary) > _FEW_STEPS and ordinary.mean() > _BURST * np.median(ordinary):
        return int(float(f"{ordinary.mean():.3g}"))
    commonest = int(values[counts.argmax()])
    if counts[values % commonest == 0].sum() > 0.9 * counts.sum():
        return commonest
    middle = np.median(steps[steps > 0])
    near = steps[abs(steps - middle) <= middle / 2]
    return int(float(f"{near.mean() if len(steps) > 9 and len(near) else middle:.3g}"))


class Sampling(NamedTuple):
    period: float
    loss: float


class Levels(NamedTuple):
    """The distinct readings in order, and how often each occurs."""

    values: Floats
    counts: Ints


@dataclass(frozen=True, eq=False)
class Series:
    """The readings that hold a number."""

    name: str
    rows: Ints
    """Their places in the log."""
    time: Ints
    value: Floats

    @cached_property
    def levels(self) -> Levels:
        return Levels(*np.unique(self.value, return_counts=True))

    @property
    def constant(self) -> bool:
        return len(self.levels.values) < 2

    @cached_property
    def quantum(self) -> float:
        """The step to which the readings are rounded, or a small gap between them if they are not; 0 if constant."""
        if self.constant:
            return 0.0
        gaps = np.diff(self.levels.values)
        crowded = len(gaps) < len(self.value) / 2
        return float(np.quantile(gaps, 0.5, method="lower") if crowded else gaps.min())

    @cached_property
    def small_change(self) -> float:
        """The 5th percentile of the changes between successive readings; 0 if they never change."""
        changes = abs(np.diff(self.value))
        return float(np.quantile(changes[changes > 0], 0.05)) if changes.any() else 0.0

    @cached_property
    def sampling(self) -> Sampling:
        period = max(usual_step(self.time), _SHORTEST_PERIOD)
        steps = np.diff(self.time)
        share = period / max(steps[steps <= _OUTAGE * period].mean(), _SHORTEST_PERIOD)
        if share > 1.02:
            return Sampling(period=int(period / share) / SECOND, loss=0.0)
        return Sampling(period=period / SECOND, loss=round(max(1 - float(share), 0.0), 3))

    def where(self, keep: Flags | slice) -> "Series":
        return replace(self, rows=self.rows[keep], time=self.time[keep], value=self.value[keep])


def all_series(log: Log) -> list[Series]:
    """Each sensor's readings, in the order of `log.names`."""
    heard = np.flatnonzero(~np.isnan(log.value))
    order = heard[np.argsort(log.sensor[heard], kind="stable")]
    parts = np.split(order, np.searchsorted(log.sensor[order], np.arange(1, len(log.names))))
    return [
        Series(name=name, rows=rows, time=log.time[rows], value=log.value[rows])
        for name, rows in zip(log.names, parts, strict=True)
    ]


def _own_change(series: Series, neighbour: Series) -> float:
    """The mean change from reading to reading that is not X's, if the neighbour is as noisy."""
    own = series.where(slice(_PROBE_READINGS))
    beside = np.interp(own.time, neighbour.time, neighbour.value)
    if not beside.std():
        return np.inf
    slope = np.cov(own.value, beside)[0, 1] / beside.var(ddof=1)
    return float(abs(np.diff(own.value - slope * beside)).mean() / np.sqrt(2))


def rounding(series: Series, everyone: Sequence[Series]) -> float:
    """The sensor's quantum if it has too little noise to average that out, else 0.

    While X rests, such a sensor repeats one reading, or flickers between two. One that never changes is taken to be
    rounded like the others.
    """
    neighbours = [other for other in everyone if other is not series and not other.constant]
    if series.constant:
        return float(np.median([other.quantum for other in neighbours])) if neighbours else 0.0
    changes = [_own_change(series, neighbour) for neighbour in neighbours[:_NEIGHBOURS]]
    changes.append(float(abs(np.diff(series.value)).mean()))
    return series.quantum if min(changes) < _DITHER * series.quantum else 0.0
