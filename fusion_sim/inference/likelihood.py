"""Each sensor's log-likelihood of a scalar X, for a batch of windows.

Summaries are (sensor, window). Evaluations are (sensor, node, row), where `rows` picks the windows and x is
(node, row).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TypeGuard

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints, Rows, median
from fusion_sim.model.laws import LOG_2PI, Law, Noise, Normal, student_log_density
from fusion_sim.model.network import LawTable
from fusion_sim.model.window_laws import Alternatives, Held
from fusion_sim.model.windows import Windows, moments, step_squares


class Likelihood(ABC):
    """log L(x) for some sensors."""

    centre: Floats
    """Roughly where L peaks."""
    precision: Floats
    """Roughly the inverse of its squared width; 0 where it says nothing of X."""
    curvature: Floats
    """A bound on −(log L)″, in the sense of `Profile.curvature`."""
    smooth: bool = True
    work: int = 1
    """Density evaluations for each sensor and node."""

    @abstractmethod
    def at(self, x: Floats, rows: Rows) -> Floats:
        """log L(x)."""

    @abstractmethod
    def upper(self, low: Floats, high: Floats, rows: Rows) -> Floats:
        """An upper bound on log L between `low` and `high`."""

    @property
    def reach(self) -> Floats:
        """How far from `centre` a peak of L can lie."""
        return np.zeros(self.centre.shape)

    @property
    def rough(self) -> Flags:
        """For each sensor, whether its law has kinks or jumps."""
        return np.full(len(self.centre), not self.smooth)

    @property
    def heard(self) -> Flags:
        """Where L is not simply 1."""
        return (self.precision > 0) | (self.at(self.centre[:1], slice(None))[:, 0] != 0)


def _over(values: Floats, gain: Floats) -> Floats:
    return values / np.where(gain == 0, np.inf, gain)


class Bell(Likelihood):
    """A function of (x − centre)² alone: Gaussian, or Student-t if `df` is given."""

    def __init__(self, height: Floats, centre: Floats, precision: Floats, df: float | None = None) -> None:
        self.height, self.centre, self.precision, self.df = height, centre, precision, df
        self.curvature = precision if df is None else precision * (1 + 8 / df)

    @classmethod
    def of_mean(
        cls,
        rest: Floats,
        mean: Floats,
        variance: Floats,
        count: Floats,
        gain: Floats,
        df: float | None = None,
    ) -> "Bell":
        """The residuals' mean has this `variance` about gain·x; `rest` is the log density of the rest."""
        blind = np.where(gain == 0, mean**2, 0.0) if (gain == 0).any() else 0.0
        if df is None:
            height = rest - 0.5 * (LOG_2PI + np.log(variance) + blind / variance)
        else:
            height = rest + student_log_density(np.asarray(blind), variance, df)
        heard = count > 0
        return cls(height * heard, _over(mean, gain) * heard, gain**2 / variance * heard, df)

    @classmethod
    def normal(
        cls, stats: tuple[Floats, Floats, Floats], shift: Floats, sigma: Floats, gain: Floats
    ) -> "Bell":
        """Independent normal samples, from their count, mean and sum of squares."""
        count, mean, squares = stats
        size = np.maximum(count, 1)
        rest = -0.5 * ((size - 1) * (LOG_2PI + 2 * np.log(sigma)) + np.log(size) + squares / sigma**2)
        return cls.of_mean(rest, mean - shift, sigma**2 / size, count, gain)

    @classmethod
    def held(cls, law: Held, residuals: Floats, gain: Floats) -> "Bell":
        """Samples under a `Held` law."""
        count, mean, squares = moments(residuals)
        size = np.maximum(count, 1)
        squares, stretch = step_squares(residuals) if law.wander else (squares, np.log(size))
        if law.jitter_df is None:
            rest = -0.5 * ((size - 1) * (LOG_2PI + 2 * math.log(law.jitter)) + squares / law.jitter**2)
        else:
            rest = student_log_density(squares, law.jitter**2, law.jitter_df, size - 1)
        variance = law.held**2 + law.jitter**2 / size
        return cls.of_mean(rest - 0.5 * stretch, mean - law.mean, variance, count, gain, law.held_df)

    def product(self) -> "Bell":
        """The product over the sensors of Gaussian bells, as one."""
        precision = self.precision.sum(axis=0, keepdims=True)
        centre = _over((self.precision * self.centre).sum(axis=0, keepdims=True), precision)
        height = (self.height - 0.5 * self.precision * (self.centre - centre) ** 2).sum(axis=0, keepdims=True)
        return Bell(height, centre, precision)

    def _fall(self, distance: Floats, rows: Rows) -> Floats:
        distance *= distance
        if self.df is None:
            distance *= -0.5 * self.precision[:, None, rows]
        else:
            distance = -(self.df + 1) / 2 * np.log1p(distance * (self.precision[:, None, rows] / self.df))
        distance += self.height[:, None, rows]
        return distance

    def at(self, x: Floats, rows: Rows) -> Floats:
        return self._fall(x - self.centre[:, None, rows], rows)

    def upper(self, low: Floats, high: Floats, rows: Rows) -> Floats:
        centre = self.centre[:, None, rows]
        return self._fall(np.minimum(np.maximum(centre, low), high) - centre, rows)


def is_gaussian(part: Likelihood) -> TypeGuard[Bell]:
    return isinstance(part, Bell) and part.df is None


class SampleBySample(Likelihood):
    """Independent samples under any law."""

    def __init__(self, law: Law, residuals: Floats, gain: Floats) -> None:
        self._law, self._gain = law, np.broadcast_to(gain, residuals.shape[1:])
        self._present = residuals == residuals
        self._complete = bool(self._present.all())
        profile, count = law.profile, self._present.sum(axis=0)
        middle = np.nan_to_num(median(residuals))
        self._residuals = np.where(self._present, residuals, middle)
        self.centre = _over(middle - profile.centre, gain)
        self.precision = count * (gain / profile.spread) ** 2
        self.curvature = np.where(self.precision > 0, profile.curvature, 0.0) * count * gain**2
        self.smooth, self.work = profile.smooth, len(residuals)

    @cached_property
    def reach(self) -> Floats:
        profile = self._law.profile
        scatter = self._residuals.max(axis=0) - self._residuals.min(axis=0)
        beside = max(abs(mode - profile.centre) for mode in profile.modes)
        return _over(scatter + beside + 4 * profile.spread, np.abs(self._gain))

    def _sum(self, terms: Floats, rows: Rows) -> Floats:
        if not self._complete:
            terms = np.where(self._present[:, :, None, rows], terms, 0.0)
        return terms.sum(axis=0)

    def at(self, x: Floats, rows: Rows) -> Floats:
        return self._sum(
            self._law.logpdf(self._residuals[:, :, None, rows] - self._gain[:, None, rows] * x), rows
        )

    def upper(self, low: Floats, high: Floats, rows: Rows) -> Floats:
        gain = self._gain[:, None, rows]
        residuals, ends = self._residuals[:, :, None, rows], (gain * low, gain * high)
        return self._sum(self._law.peak(residuals - np.maximum(*ends), residuals - np.minimum(*ends)), rows)


class Either(Likelihood):
    """The whole window follows one of several laws."""

    def __init__(self, law: Alternatives, residuals: Floats, gain: Floats) -> None:
        self._blend = law.blend
        self._parts = parts = [likelihood_of(option, residuals, gain) for option in law.laws]
        self.centre = parts[int(np.argmax(law.shares))].centre
        self.precision = np.min([part.precision for part in parts], axis=0)
        self.curvature = np.max([part.curvature for part in parts], axis=0)
        self.smooth, self.work = all(part.smooth for part in parts), sum(part.work for part in parts)

    @cached_property
    def reach(self) -> Floats:
        return np.max([part.reach + np.abs(part.centre - self.centre) for part in self._parts], axis=0)

    def at(self, x: Floats, rows: Rows) -> Floats:
        return self._blend([part.at(x, rows) for part in self._parts])

    def upper(self, low: Floats, high: Floats, rows: Rows) -> Floats:
        return self._blend([part.upper(low, high, rows) for part in self._parts])


class Stacked(Likelihood):
    """Groups of sensors with different laws, back in the network's order. A sensor in no group has L = 0."""

    def __init__(self, groups: list[tuple[Ints, Likelihood]], sensors: int, windows: int) -> None:
        self._groups, self._sensors, self._windows = groups, sensors, windows
        self.centre = self._gather(lambda part: part.centre, 0.0, windows)
        self.precision = self._gather(lambda part: part.precision, 0.0, windows)
        self.curvature = self._gather(lambda part: part.curvature, 0.0, windows)
        self.smooth = all(part.smooth for _, part in groups)
        self.work = max([part.work for _, part in groups], default=1)

    def _gather(self, get: Callable[[Likelihood], Floats], fill: float, *shape: int) -> Floats:
        result = np.full((self._sensors, *shape), fill)
        for members, part in self._groups:
            result[members] = get(part)
        return result

    @cached_property
    def rough(self) -> Flags:
        return self._gather(lambda part: part.rough, 0.0) > 0

    @cached_property
    def reach(self) -> Floats:
        return self._gather(lambda part: part.reach, 0.0, self._windows)

    def at(self, x: Floats, rows: Rows) -> Floats:
        return self._gather(lambda part: part.at(x, rows), -np.inf, *x.shape)

    def upper(self, low: Floats, high: Floats, rows: Rows) -> Floats:
        return self._gather(lambda part: part.upper(low, high, rows), -np.inf, *low.shape)


def likelihood_of(law: Noise, residuals: Floats, gain: Floats) -> Likelihood:
    """For sensors that share `law`. `residuals` is y − offset as (sample, sensor, window); `gain` a column."""
    if isinstance(law, Held):
        return Bell.held(law, residuals, gain)
    if isinstance(law, Alternatives):
        return Either(law, residuals, gain)
    if isinstance(law, Normal):
        return Bell.normal(moments(residuals), np.array(law.mean), np.array(law.sigma), gain)
    assert isinstance(law, Law)
    return SampleBySample(law, residuals, gain)


def grouped(table: LawTable, gain: Floats, offset: Floats, windows: Windows) -> list[tuple[Ints, Likelihood]]:
    """The likelihood of each group of sensors in `table`."""
    groups: list[tuple[Ints, Likelihood]] = []
    for law, members in table.groups():
        pick = slice(None) if len(members) == len(gain) else members
        part: Likelihood
        if law is None:
            count, mean, squares = windows.moments
            shift = (offset + table.mean)[pick, None]
            stats = (count[pick], mean[pick], squares[pick])
            part = Bell.normal(stats, shift, table.sigma[pick, None], gain[pick, None])
        else:
            part = likelihood_of(law, windows.columns[:, pick] - offset[pick, None], gain[pick, None])
        groups.append((members, part))
    return groups


def stacked(table: LawTable, gain: Floats, offset: Floats, windows: Windows) -> Likelihood:
    """The likelihood of every sensor under its law in `table`."""
    groups = grouped(table, gain, offset, windows)
    if len(groups) == 1 and len(groups[0][0]) == len(gain):
        return groups[0][1]
    return Stacked(groups, len(gain), len(windows))
