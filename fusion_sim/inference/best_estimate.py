"""Theorem 2 for any cost: the estimate U that minimises E[C(X, U) | Y], for posteriors given as histograms."""

from typing import NamedTuple

import numpy as np
from scipy import special

from fusion_sim.arrays import Floats
from fusion_sim.model.costs import Cost, incurred

_SCAN_LEVELS = special.ndtr(np.linspace(-4, 4, 13))
"""The quantiles that are tried first: those of a normal law from −4σ to 4σ."""
_OUTER_SPANS = 2
"""If the best of the scan is at its end, the search goes on for this many times the scan's span."""
_GOLDEN_FRACTION = 0.381966
"""(3 − √5)/2."""
_GOLDEN_STEPS = 14
"""They narrow the bracket about 800 times, to less than a cell."""


class Estimate(NamedTuple):
    """An estimate for each window, and its posterior cost."""

    estimate: Floats
    cost: Floats


class _Bracket(NamedTuple):
    """For each window, a range, and the best point known inside it."""

    low: Floats
    best: Estimate
    high: Floats


class _PosteriorCost:
    """The posterior cost of an estimate, with each cell's probability at its midpoint."""

    def __init__(self, cost: Cost, edges: Floats, probability: Floats) -> None:
        self._cost = cost
        self._edges = edges
        self._probability = probability
        self._midpoints = (edges[1:] + edges[:-1]) / 2
        self._cumulative = np.cumsum(probability, axis=0)
        self._last_cell = len(probability) - 1
        self.windows = np.arange(probability.shape[1])

    def at(self, estimate: Floats) -> Floats:
        return (incurred(self._cost, self._midpoints, estimate) * self._probability).sum(axis=0)

    def mean(self) -> Floats:
        return (self._midpoints * self._probability).sum(axis=0)

    def quantile(self, level: float) -> Floats:
        """Interpolated within the cell that holds it."""
        cell = np.minimum((self._cumulative < level).sum(axis=0), self._last_cell)
        excess = self._cumulative[cell, self.windows] - level
        share_above = np.clip(excess / self._probability[cell, self.windows], 0.0, 1.0)
        left = self._edges[cell, self.windows]
        right = self._edges[cell + 1, self.windows]
        return right * (1 - share_above) + left * share_above

    def cell_width(self, x: Floats) -> Floats:
        """The width of the cell that holds x, or of the nearest."""
        cell = np.clip((self._edges <= x).sum(axis=0) - 1, 0, self._last_cell)
        return self._edges[cell + 1, self.windows] - self._edges[cell, self.windows]


def _scan(posterior: _PosteriorCost) -> _Bracket:
    """Try some quantiles and the mean, to find the right one among several local minima."""
    candidates = [posterior.quantile(level) for level in _SCAN_LEVELS]
    candidates.append(posterior.mean())
    points = np.sort(candidates, axis=0)
    costs = np.array([posterior.at(point) for point in points])
    best = costs.argmin(axis=0)

    # The bracket runs between the neighbours of the best point. The first and last get one further out.
    margin = _OUTER_SPANS * (points[-1] - points[0])
    padded = np.vstack([points[0] - margin, points, points[-1] + margin])
    windows = posterior.windows
    return _Bracket(
        low=padded[best, windows],
        best=Estimate(estimate=points[best, windows], cost=costs.min(axis=0)),
        high=padded[best + 2, windows],
    )


def _golden_step(posterior: _PosteriorCost, bracket: _Bracket) -> _Bracket:
    """Try a point in the longer side of the bracket. The worse of it and the old best becomes an end."""
    low, (point, cost), high = bracket
    longer_side = np.where(high - point > point - low, high - point, low - point)
    trial = point + _GOLDEN_FRACTION * longer_side
    trial_cost = posterior.at(trial)

    improved = trial_cost < cost
    better = np.where(improved, trial, point)
    worse = np.where(improved, point, trial)
    return _Bracket(
        low=np.where(worse < better, worse, low),
        best=Estimate(estimate=better, cost=np.minimum(trial_cost, cost)),
        high=np.where(worse > better, worse, high),
    )


def _between_midpoints(posterior: _PosteriorCost, best: Estimate) -> Estimate:
    """A cost with a kink pins the estimate to a cell's midpoint. A parabola across the neighbours frees it."""
    step = posterior.cell_width(best.estimate)
    below = posterior.at(best.estimate - step)
    above = posterior.at(best.estimate + step)
    curvature = below + above - 2 * best.cost
    shift = (below - above) / np.where(curvature > 0, 2 * curvature, np.inf)
    return Estimate(estimate=best.estimate + np.clip(shift, -0.5, 0.5) * step, cost=best.cost)


def best_estimate(cost: Cost, edges: Floats, probability: Floats) -> Estimate:
    """The best estimate and its cost. `edges` is (cell + 1, window), and `probability` is (cell, window)."""
    posterior = _PosteriorCost(cost, edges, probability)
    if cost == "absolute":
        median = posterior.quantile(0.5)
        return Estimate(estimate=median, cost=posterior.at(median))

    bracket = _scan(posterior)
    for _ in range(_GOLDEN_STEPS):
        bracket = _golden_step(posterior, bracket)
    return _between_midpoints(posterior, bracket.best)
