"""A user's own joint model, for sensors that are not independent given X."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Floats, finite_or_zero, log
from fusion_sim.errors import InputError
from fusion_sim.inference.posterior import Posterior, minimise
from fusion_sim.model.costs import Cost
from fusion_sim.model.laws import Normal, Uniform

_FIRST_CELLS, _MOST_CELLS = 64, 2**14


class JointModel(ABC):
    """Subclass this, and pass an instance to `solve` or `frontier`. X is a scalar."""

    prior: Normal | Uniform
    subsets: Mapping[tuple[str, ...], float]
    """Each attack hypothesis, as a tuple of sensor names, with its ε."""
    cost: Cost = "squared"

    @abstractmethod
    def sample(self, rng: np.random.Generator, x: Floats, attacked: tuple[str, ...]) -> Floats:
        """One window's readings for each x, as (window, sensor, sample). `attacked` is () under H₀."""

    @abstractmethod
    def log_likelihood(self, values: Floats, x: Floats, attacked: tuple[str, ...]) -> Floats:
        """log f(values[w] | x[w]) for each window w, with every constant that depends on `attacked`."""


def hypotheses_of(model: JointModel) -> tuple[list[tuple[str, ...]], Floats]:
    """H₀ and the attack subsets, and the latter's shares. Refuses a model that is not well formed."""
    if not isinstance(getattr(model, "prior", None), Normal | Uniform):
        raise InputError("a joint model needs a `prior` that is Normal or Uniform")
    subsets = getattr(model, "subsets", {})
    weights = np.array(list(subsets.values()), dtype=float)
    if (
        not 0 < len(weights) <= limits.OPTIMAL_HYPOTHESES
        or not (weights > 0).all()
        or weights.sum() > 1 + 1e-9
    ):
        raise InputError(
            f"a joint model needs 1 to {limits.OPTIMAL_HYPOTHESES} `subsets`, with positive ε that add up to 1 at most"
        )
    return [(), *subsets], weights / weights.sum()


def _on_cells(
    model: JointModel, values: Floats, attacked: tuple[str, ...], edges: Floats
) -> tuple[Posterior, Floats]:
    """The posterior by the midpoint rule, and the largest share that one cell holds."""
    x = (edges[1:] + edges[:-1]) / 2
    height = np.array([model.log_likelihood(values, np.full(len(values), point), attacked) for point in x])
    if height.shape != (len(x), len(values)) or not (height < np.inf).all():
        raise InputError("log_likelihood must give one number, not NaN or +inf, for each window")
    height += model.prior.logpdf(x)[:, None] + math.log(edges[1] - edges[0])
    top = finite_or_zero(height.max(axis=0))
    mass = np.exp(height - top)
    evidence = log(mass.sum(axis=0)) + top
    mass = (mass + 1e-300) / (mass + 1e-300).sum(axis=0)
    mean = x @ mass
    result = Posterior.of_moments(evidence, mean, ((x[:, None] - mean) ** 2 * mass).sum(axis=0))
    if model.cost != "squared":
        result.estimate[:], result.cost[:] = minimise(model.cost, np.tile(edges[:, None], len(values)), mass)
    return result, mass.max(axis=0)


def joint_posterior(model: JointModel, values: Floats, attacked: tuple[str, ...]) -> Posterior:
    """Nothing bounds a user's likelihood, so a grid over the prior doubles until two in a row agree."""
    prior = model.prior
    ends = (
        (prior.low, prior.high)
        if isinstance(prior, Uniform)
        else prior.mean + 8.5 * prior.sigma * np.array([-1, 1])
    )
    result, rows, cells = Posterior(*np.full((5, len(values)), np.inf)), np.arange(len(values)), _FIRST_CELLS
    fullest = 0.4 if model.cost == "squared" else 0.06
    while len(rows):
        if cells > _MOST_CELLS:
            raise InputError(
                f"the joint model's posterior is too narrow or rough for {_MOST_CELLS:,} cells over its prior"
            )
        unsettled = []
        for part in np.array_split(rows, 1 + len(rows) * cells // 2**22):
            finer, largest = _on_cells(
                model, values[part], attacked, np.linspace(ends[0], ends[1], cells + 1)
            )
            agreed = np.isclose(finer.log_evidence, result.log_evidence[part], rtol=0, atol=2e-3)
            agreed &= np.abs(finer.variance - result.variance[part]) <= 2e-3 * finer.variance
            for name, field in vars(finer).items():
                getattr(result, name)[part] = field
            unsettled.append(part[~agreed | (largest > fullest)])
        rows, cells = np.concatenate(unsettled), 2 * cells
    return result
