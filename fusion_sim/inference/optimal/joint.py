"""A user's own joint model, for sensors that are not independent given X."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import TINY, Flags, Floats, finite_or_zero, log
from fusion_sim.errors import InputError
from fusion_sim.inference.posterior import Posterior
from fusion_sim.model.costs import Cost
from fusion_sim.model.prior_traits import Bounds
from fusion_sim.model.priors import ScalarPrior

_PRIOR_SIGMAS = 8.5
"""The grid covers this much of a normal prior on each side, which leaves out 2e-17 of its mass."""
_FIRST_CELLS = 64
_MOST_CELLS = 2**14
"""Each cell costs one call of the user's likelihood."""
_CELLS_AT_ONCE = 2**22
"""Cells × windows in one pass, which bounds the memory."""
_AGREEMENT = 2e-3
"""Two grids agree if their evidence and their variance differ by no more than this, relatively."""
_FULLEST_FOR_MOMENTS = 0.4
"""No cell may hold more of the posterior than this. A normal one then has cells of about σ, which is enough."""
_FULLEST_FOR_SEARCH = 0.06
"""The same for a cost other than squared error, whose estimate is read from the cells."""
_SUM_TOLERANCE = 1e-9
"""Probabilities that add up to 1 may exceed it by rounding."""


class JointModel(ABC):
    """A model of your own for all the sensors together, with a scalar X.

    Subclass this, set the attributes, and pass an instance to `solve` or `frontier`. The class takes no
    parameters, so a subclass is free to define its own.

    Attributes
    ----------
    prior : Normal or Uniform
        The prior of X.
    subsets : mapping
        Each attack hypothesis, as a tuple of sensor names, with its probability ε.
    cost : "squared", "absolute" or callable, default "squared"
        The cost of an estimate, as in `Fusion`.
    """

    prior: ScalarPrior
    subsets: Mapping[tuple[str, ...], float]
    cost: Cost = "squared"

    @abstractmethod
    def sample(self, rng: np.random.Generator, x: Floats, attacked: tuple[str, ...]) -> Floats:
        """One window's readings for each x, as (window, sensor, sample).

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of randomness to use.
        x : ndarray of shape (window,)
            The true X of each window.
        attacked : tuple of str
            The compromised sensors: a key of `subsets`, or () under H₀.
        """

    @abstractmethod
    def log_likelihood(self, values: Floats, x: Floats, attacked: tuple[str, ...]) -> Floats:
        """log f(values[w] | x[w]) for each window w, with every constant that depends on `attacked`.

        Parameters
        ----------
        values : ndarray of shape (window, sensor, sample)
            The readings.
        x : ndarray of shape (window,)
            The value of X to assume in each window.
        attacked : tuple of str
            The compromised sensors: a key of `subsets`, or () under H₀.
        """


class JointHypotheses(NamedTuple):
    """The hypotheses of a joint model."""

    subsets: list[tuple[str, ...]]
    """The compromised sensors under H₀ … H_T."""
    shares: Floats
    """The probability of each of H₁ … H_T, given an attack."""


class _GridPosterior(NamedTuple):
    posterior: Posterior
    fullest: Floats
    """The largest probability of one cell, in each window."""


def hypotheses_of(model: JointModel) -> JointHypotheses:
    """The model's hypotheses. Refuses a model that is not well formed."""
    if not isinstance(getattr(model, "prior", None), ScalarPrior):
        raise InputError("a joint model needs a `prior` that is Normal or Uniform")

    subsets = getattr(model, "subsets", {})
    weights = np.array(list(subsets.values()), dtype=float)
    count_is_allowed = 0 < len(weights) <= limits.OPTIMAL_HYPOTHESES
    are_probabilities = (weights > 0).all() and weights.sum() <= 1 + _SUM_TOLERANCE
    if not count_is_allowed or not are_probabilities:
        raise InputError(
            f"a joint model needs 1 to {limits.OPTIMAL_HYPOTHESES} `subsets`, "
            "with positive ε that add up to 1 at most"
        )
    return JointHypotheses(subsets=[(), *subsets], shares=weights / weights.sum())


def _grid_range(prior: ScalarPrior) -> Bounds:
    if prior.bounds is not None:
        return prior.bounds
    radius = _PRIOR_SIGMAS * prior.profile.spread
    return Bounds(low=prior.profile.centre - radius, high=prior.profile.centre + radius)


def _on_grid(model: JointModel, values: Floats, attacked: tuple[str, ...], cells: int) -> _GridPosterior:
    """The posterior by the midpoint rule, on equal cells over the prior."""
    low, high = _grid_range(model.prior)
    edges = np.linspace(low, high, cells + 1)
    midpoints = (edges[1:] + edges[:-1]) / 2
    windows = len(values)

    # Evaluate the user's likelihood, as (cell, window).
    log_mass = np.array([model.log_likelihood(values, np.full(windows, x), attacked) for x in midpoints])
    if log_mass.shape != (cells, windows) or not (log_mass < np.inf).all():
        raise InputError("log_likelihood must give one number, not NaN or +inf, for each window")
    log_mass += model.prior.logpdf(midpoints)[:, None] + math.log(edges[1] - edges[0])

    # Normalise. Readings that are impossible get a flat posterior.
    log_heaviest = finite_or_zero(log_mass.max(axis=0))
    mass = np.exp(log_mass - log_heaviest)
    log_evidence = log(mass.sum(axis=0)) + log_heaviest
    mass += TINY
    probability = mass / mass.sum(axis=0)

    mean = midpoints @ probability
    variance = ((midpoints[:, None] - mean) ** 2 * probability).sum(axis=0)
    posterior = Posterior.of_moments(log_evidence=log_evidence, mean=mean, variance=variance)
    if model.cost != "squared":
        posterior.minimise_cost(model.cost, np.tile(edges[:, None], windows), probability)
    return _GridPosterior(posterior=posterior, fullest=probability.max(axis=0))


def _agree(coarse: Posterior, fine: Posterior) -> Flags:
    same_evidence = np.isclose(fine.log_evidence, coarse.log_evidence, rtol=0, atol=_AGREEMENT)
    same_variance = np.abs(fine.variance - coarse.variance) <= _AGREEMENT * fine.variance
    return same_evidence & same_variance


def joint_posterior(model: JointModel, values: Floats, attacked: tuple[str, ...]) -> Posterior:
    """The posterior under one hypothesis, for readings of shape (window, sensor, sample).

    Nothing bounds a user's likelihood, so a grid over the prior doubles until two in a row agree.
    """
    most_in_a_cell = _FULLEST_FOR_MOMENTS if model.cost == "squared" else _FULLEST_FOR_SEARCH
    result = Posterior.filled((len(values),), np.inf)  # No first grid agrees with this.
    pending = np.arange(len(values))
    cells = _FIRST_CELLS
    while len(pending):
        if cells > _MOST_CELLS:
            raise InputError(
                f"the joint model's posterior is too narrow or rough for {_MOST_CELLS:,} cells over its prior"
            )

        unsettled = []
        for rows in np.array_split(pending, 1 + len(pending) * cells // _CELLS_AT_ONCE):
            finer, fullest = _on_grid(model, values[rows], attacked, cells)
            settled = _agree(result.take(rows), finer) & (fullest <= most_in_a_cell)
            result.put(rows, finer)
            unsettled.append(rows[~settled])
        pending = np.concatenate(unsettled)
        cells *= 2
    return result
