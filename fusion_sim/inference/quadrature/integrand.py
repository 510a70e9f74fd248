"""An unnormalised posterior p(x) of a scalar X for each window, with what it takes to integrate it safely."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import LOG_ZERO, Floats, Ints, Rows, median, slices
from fusion_sim.inference.likelihood import Likelihood
from fusion_sim.inference.likelihood.composite import joined_terms
from fusion_sim.inference.likelihood.terms import Terms
from fusion_sim.inference.subsets import SubsetSum
from fusion_sim.inference.subsets.base import SubsetTable
from fusion_sim.inference.subsets.subset_sum import NOBODY
from fusion_sim.model.priors import ScalarPrior

_CACHE_ELEMENTS = 30_000
"""Elements in one evaluation: few enough that its arrays stay in the processor's cache."""
_NODES_AT_ONCE = 12
_MOST_ELEMENTS = 2**22
_MANY_SENSORS = 12
"""The median of this many sensors is so close to the mode that one step from it is enough."""
_CERTAIN = 40.0
"""Log odds beyond which a probability is 0 or 1 to rounding."""


class Guess(NamedTuple):
    """Roughly where each window's posterior lies."""

    mode: Floats
    width: Floats


class CompiledForm(NamedTuple):
    """An integrand without its prior, as compiled loops read it."""

    sensors: int
    clean: Terms
    compromised: Terms
    subsets: SubsetTable


class Integrand(ABC):
    """p(x) = π(x) × a function of the sensors' likelihoods that grows with each of them.

    Because it grows, upper bounds on the likelihoods give an upper bound on p. Evaluations take x as
    (node, row), where `rows` picks the windows, and give the same shape. Summaries are (window,).
    """

    def __init__(
        self, prior: ScalarPrior, likelihoods: Sequence[Likelihood], subsets: SubsetTable = NOBODY
    ) -> None:
        self.prior = prior
        self.likelihoods = likelihoods
        self.windows = likelihoods[0].windows
        self.smooth = all(likelihood.smooth for likelihood in likelihoods)
        self._prior_precision = prior.profile.spread**-2
        self._subsets = subsets

    @abstractmethod
    def combine(self, log_likelihoods: list[Floats], rows: Rows) -> Floats:
        """The log-likelihood of the window, from a (sensor, node, row) array for each of `likelihoods`."""

    @abstractmethod
    def compiled_form(self) -> CompiledForm | None:
        """None if some law has kinks or jumps, or is a user's own."""

    @abstractmethod
    def _sensor_weights(self, x: Floats) -> list[Floats | float]:
        """For each of `likelihoods`, how far to believe each sensor if X is x, as (sensor, window)."""

    @abstractmethod
    def _largest_sum(self, values: list[Floats]) -> Floats:
        """The largest sum over the sensors that any term of p can have, given an array for each likelihood."""

    def _at(self, x: Floats, rows: Rows) -> Floats:
        log_likelihoods = [likelihood.at(x, rows) for likelihood in self.likelihoods]
        return self.combine(log_likelihoods, rows) + self.prior.logpdf(x)

    @property
    def nodes_at_once(self) -> int:
        """How many of a window's nodes to take together: enough for the processor, if memory allows."""
        elements_a_node = self.likelihoods[0].sensors * max(self._subsets.weights.shape[1], 1)
        return max(min(_NODES_AT_ONCE, _MOST_ELEMENTS // elements_a_node), 1)

    def chunks(self, count: int, nodes: int) -> Iterator[slice]:
        """Slices of `count` rows, each small enough to evaluate at `nodes` nodes."""
        elements_a_node = max(each.sensors * each.work for each in self.likelihoods) + len(
            self._subsets.members
        )
        return slices(count, max(_CACHE_ELEMENTS // (elements_a_node * nodes), 1))

    def at(self, x: Floats, rows: Ints) -> Floats:
        """log p(x)."""
        result = np.empty(x.shape)
        for chunk in self.chunks(len(rows), len(x)):
            result[:, chunk] = self._at(x[:, chunk], rows[chunk])
        return result

    def likelihood_bound(self, low: Floats, high: Floats, rows: Ints) -> Floats:
        """An upper bound on the log-likelihood, without the prior, between `low` and `high`."""
        result = np.empty(low.shape)
        for chunk in self.chunks(len(rows), len(low)):
            bounds = []
            for likelihood in self.likelihoods:
                bounds.append(likelihood.upper_bound(low[:, chunk], high[:, chunk], rows[chunk]))
            result[:, chunk] = self.combine(bounds, rows[chunk])
        return result

    @cached_property
    def curvature(self) -> Floats:
        """A bound on −(log p)″. A sum of terms curves no more than its sharpest term."""
        curvatures = [likelihood.curvature for likelihood in self.likelihoods]
        return self._largest_sum(curvatures) + self._prior_precision

    @cached_property
    def smooth_curvature(self) -> Floats:
        """The same bound, from the sensors with smooth laws alone."""
        curvatures = []
        for likelihood in self.likelihoods:
            curvatures.append(np.where(likelihood.rough[:, None], 0.0, likelihood.curvature))
        return self._largest_sum(curvatures) + self._prior_precision

    @cached_property
    def scale(self) -> Floats:
        """The narrowest width that a peak of p is expected to have."""
        sharpness = [likelihood.sharpness for likelihood in self.likelihoods]
        return (self._largest_sum(sharpness) + self._prior_precision) ** -0.5

    @cached_property
    def guess(self) -> Guess:
        """Roughly the mode and the width. A poor guess costs time, never accuracy."""
        # Start from the median of the sensors, which a few compromised ones cannot move far.
        first = self.likelihoods[0]
        start = median(np.where(first.precision > 0, first.centre, np.nan))
        start = np.where(np.isnan(start), self.prior.profile.centre, start)

        guess = self._weighted_mean_near(start)
        if first.sensors < _MANY_SENSORS:
            guess = self._weighted_mean_near(guess.mode)

        bounds = self.prior.bounds
        if bounds is None:
            return guess
        return Guess(mode=np.clip(guess.mode, bounds.low, bounds.high), width=guess.width)

    def _weighted_mean_near(self, x: Floats) -> Guess:
        """One step of reweighted least squares from x: the precision-weighted mean of prior and sensors."""
        precision = np.full(self.windows, self._prior_precision)
        weighted_shift = (self.prior.profile.centre - x) * self._prior_precision
        for likelihood, weight in zip(self.likelihoods, self._sensor_weights(x), strict=True):
            believed = weight * likelihood.precision
            precision += believed.sum(axis=0)
            weighted_shift += (believed * (likelihood.centre - x)).sum(axis=0)
        return Guess(mode=x + weighted_shift / precision, width=precision**-0.5)


class Product(Integrand):
    """p(x) = π(x) · Π_l L_l(x): every sensor's state is given."""

    def combine(self, log_likelihoods: list[Floats], rows: Rows) -> Floats:
        # There is only one term, so its sum is the largest.
        return self._largest_sum(log_likelihoods)

    def compiled_form(self) -> CompiledForm | None:
        stops = np.cumsum([likelihood.sensors for likelihood in self.likelihoods])
        terms = self.likelihoods[0].terms
        if len(stops) > 1:
            terms = joined_terms(self.likelihoods, np.split(np.arange(stops[-1]), stops[:-1]))
        return None if terms is None else CompiledForm(int(stops[-1]), terms, Terms.none(0), NOBODY)

    def _sensor_weights(self, x: Floats) -> list[Floats | float]:
        return [likelihood.robust_weight(x) for likelihood in self.likelihoods]

    def _largest_sum(self, values: list[Floats]) -> Floats:
        return np.add.reduce([group.sum(axis=0) for group in values])


class OverSubsets(Integrand):
    """p(x) = π(x) · Σ_S P(S) · Π_{l∉S} L⁰_l(x) · Π_{l∈S} L¹_l(x): the sensors' states are summed out."""

    def __init__(
        self, prior: ScalarPrior, clean: Likelihood, compromised: Likelihood, subsets: SubsetSum
    ) -> None:
        super().__init__(prior, (clean, compromised), subsets.table)
        self.clean = clean
        self.compromised = compromised
        self.subsets = subsets

    def combine(self, log_likelihoods: list[Floats], rows: Rows) -> Floats:
        clean, compromised = log_likelihoods
        return self.subsets.log_total(clean, compromised, rows)

    def _sensor_weights(self, x: Floats) -> list[Floats | float]:
        # The probability of each state, as if the sensors were compromised independently.
        every_window = slice(None)
        clean = np.maximum(self.clean.at(x[None], every_window)[:, 0], LOG_ZERO)
        compromised = np.maximum(self.compromised.at(x[None], every_window)[:, 0], LOG_ZERO)
        log_odds = compromised + self.subsets.log_odds - clean
        probability_clean = 1 / (1 + np.exp(np.clip(log_odds, -_CERTAIN, _CERTAIN)))
        return [probability_clean, 1 - probability_clean]

    def _largest_sum(self, values: list[Floats]) -> Floats:
        clean, compromised = values
        return np.maximum(clean, compromised).sum(axis=0)

    def compiled_form(self) -> CompiledForm | None:
        if self.clean.terms is None or self.compromised.terms is None:
            return None
        return CompiledForm(self.clean.sensors, self.clean.terms, self.compromised.terms, self.subsets.table)

    def compromised_given(self, x: Floats, rows: Ints) -> Floats:
        """Each sensor's probability of being compromised if X is x, as (sensor, node, row)."""
        return self.subsets.shares(self.clean.at(x, rows), self.compromised.at(x, rows), rows)

    def subset_given(self, x: Floats, rows: Ints) -> Floats:
        """Each listed subset's probability if X is x, as (subset, node, row)."""
        return self.subsets.subset_shares(self.clean.at(x, rows), self.compromised.at(x, rows), rows)
