"""An integrand as compiled loops read it: its value or bound over ranges of x, and a guess at its mode."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.compiled import inline, inner
from fusion_sim.inference.likelihood.terms import Terms, bound_sensors, distance
from fusion_sim.inference.subsets.base import NONE_ATTACKED, SubsetTable, Workspace
from fusion_sim.inference.subsets.subset_sum import sum_subsets
from fusion_sim.model.priors import ScalarPrior

_OUTLIER = 3.0
"""In the search for a start, a sensor this many of its own widths away counts half."""
_MOST_REWEIGHTINGS = 20


class CompiledPrior(NamedTuple):
    """log π(x) = log_peak − precision·(x − centre)²/2 between `low` and `high`. A uniform one has no precision."""

    centre: float
    spread: float
    precision: float
    log_peak: float
    low: float
    high: float

    @classmethod
    @lru_cache(maxsize=16)
    def of(cls, prior: ScalarPrior) -> "CompiledPrior":
        centre = float(prior.profile.centre)
        spread = float(prior.profile.spread)
        if prior.bounds is None:
            log_peak = -math.log(spread * math.sqrt(2 * math.pi))
            return cls(centre, spread, precision=spread**-2, log_peak=log_peak, low=-math.inf, high=math.inf)
        low, high = map(float, prior.bounds)
        return cls(centre, spread, precision=0.0, log_peak=-math.log(high - low), low=low, high=high)


class CompiledIntegrand(NamedTuple):
    """The prior, the likelihoods and the subset sum, with room to evaluate them."""

    prior: CompiledPrior
    clean: Terms
    compromised: Terms
    subsets: SubsetTable
    work: Workspace
    low: Floats
    high: Floats
    """With `low`, the ranges of x to evaluate next."""
    asked: Ints
    """The node or gap that each stands for."""


@inline
def bound_ranges(model: CompiledIntegrand, window: int, step: float) -> None:
    """Put in `work.log_total` an upper bound on log p over each range, which is log p itself for a single point.

    A bounded prior is carried a `step` past each edge, so that mass against the edge shows in a node beyond it.
    """
    work = model.work
    bound_sensors(model.clean, window, model.low, model.high, work.log_total, work.clean)
    if model.subsets.form != NONE_ATTACKED:
        bound_sensors(model.compromised, window, model.low, model.high, work.log_total, work.compromised)
    sum_subsets(model.subsets, window, work)

    prior = model.prior
    for place in range(len(model.low)):
        low = model.low[place]
        high = model.high[place]
        log_prior = prior.log_peak - 0.5 * prior.precision * distance(prior.centre, low, high) ** 2
        in_support = high >= prior.low - step and low <= prior.high + step
        work.log_total[place] += log_prior if in_support else -np.inf


@inner
def rough_mode(prior: CompiledPrior, terms: Any, scale: float) -> float:
    """Roughly the mode: a weighted mean of the prior and the `terms`, in which outliers count less at each pass."""
    x = prior.centre
    for passes in range(_MOST_REWEIGHTINGS):
        total = 1 / prior.spread**2
        shift = total * (prior.centre - x)
        for term in terms:
            away = term["centre"] - x
            weight = term["precision"]
            if passes:
                weight /= 1 + term["precision"] * away**2 / _OUTLIER**2
            total += weight
            shift += weight * away
        x += shift / total
        if passes and abs(shift / total) < scale:
            break
    return min(max(x, prior.low), prior.high)
