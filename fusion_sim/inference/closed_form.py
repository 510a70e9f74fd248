"""The posterior of a scalar X from a Gaussian likelihood, which needs no search for nodes."""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import TINY, Floats
from fusion_sim.compiled import compiled
from fusion_sim.inference.likelihood import GaussianLikelihood
from fusion_sim.inference.posterior import Posterior
from fusion_sim.model.laws import LOG_2PI, Normal, Uniform
from fusion_sim.model.priors import ScalarPrior

_LEGENDRE_NODES, _LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(40)
_LOG_DECAY = 36
"""A truncated normal is integrated until it has fallen by e^−this, which is a double's precision."""
_FLAT = 1e-12
"""A likelihood is taken to be at most 1/this times as wide as a uniform prior, so that it has a width."""


class _Truncated(NamedTuple):
    """N(0, 1), cut to a range."""

    log_mass: Floats
    mean: Floats
    """From the highest point of the range."""
    variance: Floats


def _truncated_normal(mode: Floats, low: Floats, high: Floats) -> _Truncated:
    """On the range from `mode + low` to `mode + high`, whose highest point is `mode`.

    By Gauss-Legendre, since the usual formulas cancel when the range is narrow or far in a tail.
    """
    # Work in the distance d from the highest point of the range, where the density is ∝ exp(−d·(mode + d/2)).
    # `radius` is the root of d·(|mode| + d/2) = _LOG_DECAY.
    radius = 2 * _LOG_DECAY / (np.sqrt(mode**2 + 2 * _LOG_DECAY) + np.abs(mode))
    start = np.maximum(low, -radius)
    stop = np.minimum(high, radius)

    # The nodes go on a new first axis.
    distance = (start + stop) / 2 + np.multiply.outer(_LEGENDRE_NODES, (stop - start) / 2)
    weights = _LEGENDRE_WEIGHTS.reshape(-1, *(1,) * low.ndim)
    mass = np.exp(-distance * (mode + distance / 2)) * weights
    total = mass.sum(axis=0)
    mean_distance = (mass * distance).sum(axis=0) / total
    return _Truncated(
        log_mass=np.log(np.maximum(total * (stop - start) / 2, TINY)) - (mode**2 + LOG_2PI) / 2,
        mean=mean_distance,
        variance=(mass * (distance - mean_distance) ** 2).sum(axis=0) / total,
    )


@compiled
def _update_normal(
    mean: float, variance: float, log_peak: Floats, centre: Floats, precision: Floats, result: Floats
) -> None:
    """With the prior N(μ, σ²), d = centre − μ, and the signal-to-noise ratio r = precision·σ², `result` gets

    log f(Y) = log_peak − (log(1 + r) + precision·d²/(1 + r))/2,    mean = μ + d·r/(1 + r),    variance = σ²/(1 + r).
    """
    for entry in range(len(centre)):
        ratio = precision[entry] * variance
        distance = centre[entry] - mean
        misfit = distance**2 * precision[entry] / (1 + ratio)
        result[0, entry] = log_peak[entry] - 0.5 * (math.log1p(ratio) + misfit)
        result[1, entry] = mean + distance * (ratio / (1 + ratio))
        result[2, entry] = variance / (1 + ratio)


def _under_normal(prior: Normal, likelihood: GaussianLikelihood) -> Posterior:
    flat = (likelihood.log_peak.T.ravel(), likelihood.centre.T.ravel(), likelihood.precision.T.ravel())
    result = np.empty((3, *likelihood.centre.T.shape))
    _update_normal(float(prior.mean), prior.sigma**2, *flat, result.reshape(3, -1))
    return Posterior.of_moments(log_evidence=result[0].T, mean=result[1].T, variance=result[2].T)


def _under_uniform(prior: Uniform, likelihood: GaussianLikelihood) -> Posterior:
    """The likelihood, cut to the prior's range. z = (x − centre)·√precision is a truncated N(0, 1)."""
    root_precision = np.maximum(np.sqrt(likelihood.precision), _FLAT / prior.width)
    centre = np.where(likelihood.precision > 0, likelihood.centre, prior.midpoint)
    mode = np.clip(centre, prior.low, prior.high)
    z = _truncated_normal(
        mode=(mode - centre) * root_precision,
        low=(prior.low - mode) * root_precision,
        high=(prior.high - mode) * root_precision,
    )

    log_integral = likelihood.log_peak + z.log_mass + LOG_2PI / 2 - np.log(root_precision)
    return Posterior.of_moments(
        log_evidence=log_integral - math.log(prior.width),
        mean=np.clip(mode + z.mean / root_precision, prior.low, prior.high),
        variance=z.variance / root_precision**2,
    )


def gaussian_posterior(prior: ScalarPrior, likelihood: GaussianLikelihood) -> Posterior:
    """The posterior under the squared-error cost, for each element of `likelihood` on its own."""
    if isinstance(prior, Normal):
        return _under_normal(prior, likelihood)
    return _under_uniform(prior, likelihood)
