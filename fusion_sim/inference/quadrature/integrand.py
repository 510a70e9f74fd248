"""An unnormalised posterior of a scalar X for each window, with what it takes to integrate it safely."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from fusion_sim.arrays import Floats, Ints, Rows, median
from fusion_sim.inference.likelihood import Likelihood, is_gaussian
from fusion_sim.inference.quadrature import gaussian_grid
from fusion_sim.inference.subsets import BySize, SubsetSum
from fusion_sim.model.laws import Normal, Uniform

_CACHE = 30_000
"""Elements in one evaluation: small enough that its arrays stay in the processor's cache."""


class Integrand(ABC):
    """π(x) times a function of the sensors' likelihoods that grows with each of them."""

    def __init__(self, prior: Normal | Uniform, parts: Sequence[Likelihood], work: int = 1) -> None:
        self.prior, self.parts = prior, parts
        self.windows = parts[0].centre.shape[1]
        self.smooth = all(part.smooth for part in parts)
        self.prior_precision = prior.profile.spread**-2
        self._work = max(len(part.centre) * max(part.work, work) for part in parts)

    @abstractmethod
    def combine(self, parts: list[Floats], rows: Rows) -> Floats:
        """The log-likelihood of the window, from that of each part."""

    @abstractmethod
    def _weights(self, x: Floats) -> list[Floats]:
        """How far to believe each sensor of each part, if X is x."""

    @abstractmethod
    def _over_sensors(self, values: list[Floats]) -> Floats:
        """The largest sum over the sensors that any term of the integrand can have."""

    def at(self, x: Floats, rows: Rows) -> Floats:
        """The log of the integrand."""
        return self.combine([part.at(x, rows) for part in self.parts], rows) + self.prior.logpdf(x)

    def chunks(self, count: int, nodes: int) -> Iterator[slice]:
        """Slices of `count` rows, each small enough to evaluate at `nodes` nodes."""
        size = _CACHE // (self._work * nodes)
        size = size if size >= 4 else 1  # NumPy is slow along a last axis of a few elements.
        return (slice(start, start + size) for start in range(0, count, size))

    def at_many(self, x: Floats, rows: Ints) -> Floats:
        """`at`, for any number of rows."""
        result = np.empty(x.shape)
        for chunk in self.chunks(len(rows), len(x)):
            result[:, chunk] = self.at(x[:, chunk], rows[chunk])
        return result

    def on_grid(self, rows: Ints, centre: Floats, step: Floats, half: int) -> Floats:
        """The log of the integrand at centre + (−half … half)·step."""
        return self.at_many(centre + np.arange(-half, half + 1)[:, None] * step, rows)

    def upper(self, low: Floats, high: Floats, rows: Ints) -> Floats:
        """An upper bound on the log-likelihood, without the prior, between `low` and `high`."""
        result = np.empty(low.shape)
        for chunk in self.chunks(len(rows), len(low)):
            parts = [part.upper(low[:, chunk], high[:, chunk], rows[chunk]) for part in self.parts]
            result[:, chunk] = self.combine(parts, rows[chunk])
        return result

    @cached_property
    def curvature(self) -> Floats:
        """A bound on −(log p)″ in each window. A sum of terms bends no more than its sharpest term."""
        return self._over_sensors([part.curvature for part in self.parts]) + self.prior_precision

    @cached_property
    def smooth_curvature(self) -> Floats:
        """The same bound, from the sensors with smooth laws alone."""
        bends = [np.where(part.rough[:, None], 0.0, part.curvature) for part in self.parts]
        return self._over_sensors(bends) + self.prior_precision

    @cached_property
    def scale(self) -> Floats:
        """The narrowest width that a peak is expected to have."""
        if np.isfinite(self.curvature).all():
            return self.curvature**-0.5
        bends = [np.where(np.isfinite(p.curvature), p.curvature, p.precision * p.work) for p in self.parts]
        return (self._over_sensors(bends) + self.prior_precision) ** -0.5

    @cached_property
    def guess(self) -> tuple[Floats, Floats]:
        """Roughly the mode and the width. A bad guess costs time, never accuracy."""
        middle = self.prior.profile.centre
        first = self.parts[0]
        x = median(np.where(first.precision > 0, first.centre, np.nan))
        x = np.where(x == x, x, middle)
        for _ in range(2 if len(first.centre) < 12 else 1):  # The median of many is already close.
            precision, pull = np.full(self.windows, self.prior_precision), (middle - x) * self.prior_precision
            for part, weight in zip(self.parts, self._weights(x), strict=True):
                weight = weight * part.precision
                precision += weight.sum(axis=0)
                pull += (weight * (part.centre - x)).sum(axis=0)
            x = x + pull / precision
        if isinstance(self.prior, Uniform):
            x = np.clip(x, self.prior.low, self.prior.high)
        return x, precision**-0.5


class Product(Integrand):
    """Every sensor's state is given."""

    def combine(self, parts: list[Floats], rows: Rows) -> Floats:
        return self._over_sensors(parts)

    def _weights(self, x: Floats) -> list[Floats]:
        # Far from the rest, a bell with heavy tails loses its pull.
        return [
            1 / (1 + part.precision * (part.centre - x) ** 2 / df)
            if (df := getattr(part, "df", None))
            else _ONE
            for part in self.parts
        ]

    def _over_sensors(self, values: list[Floats]) -> Floats:
        return np.add.reduce([part.sum(axis=0) for part in values])


_ONE = np.ones((1, 1))


class OverSubsets(Integrand):
    """The sensors' states are summed out."""

    def __init__(
        self, prior: Normal | Uniform, clean: Likelihood, bad: Likelihood, subsets: SubsetSum
    ) -> None:
        super().__init__(prior, (clean, bad), subsets.work)
        self.subsets = subsets

    def combine(self, parts: list[Floats], rows: Rows) -> Floats:
        return self.subsets.total(parts[0], parts[1], rows)

    def _weights(self, x: Floats) -> list[Floats]:
        clean, bad = (np.maximum(part.at(x[None], slice(None))[:, 0], -1e290) for part in self.parts)
        trust = 1 / (1 + np.exp(np.clip(bad + self.subsets.log_odds - clean, -40.0, 40.0)))
        return [trust, 1 - trust]

    def _over_sensors(self, values: list[Floats]) -> Floats:
        return np.maximum(*values).sum(axis=0)

    def on_grid(self, rows: Ints, centre: Floats, step: Floats, half: int) -> Floats:
        clean, bad = self.parts
        if not (is_gaussian(clean) and is_gaussian(bad) and isinstance(self.subsets, BySize)):
            return super().on_grid(rows, centre, step, half)
        height, valid = gaussian_grid.on_grid(clean, bad, self.subsets, rows, centre, step, half)
        height += self.prior.logpdf(centre + np.arange(-half, half + 1)[:, None] * step)
        if not valid.all():
            height[:, ~valid] = super().on_grid(rows[~valid], centre[~valid], step[~valid], half)
        return height

    def shares(self, x: Floats, rows: Ints) -> Floats:
        """Each sensor's probability of being attacked, if X is x."""
        return self.subsets.shares(self.parts[0].at(x, rows), self.parts[1].at(x, rows), rows)
