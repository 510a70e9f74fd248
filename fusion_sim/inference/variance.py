"""Inference on X as an unknown variance, in closed form."""

import math

import numpy as np
from scipy import special

from fusion_sim.arrays import Flags, Floats
from fusion_sim.inference.estimator import Estimator
from fusion_sim.inference.normal_samples import by_state
from fusion_sim.inference.posterior import Posterior
from fusion_sim.model.priors import InverseChiSquared
from fusion_sim.model.windows import Windows

_LARGEST_MEAN = 1e150
"""Its square is still finite."""
_EDGE_LEVELS = special.ndtr(np.linspace(-6, 6, 257))[:, None]
"""The posterior's quantiles at these levels are the edges of its histogram. They leave out 2e-9 of the mass."""


class VarianceEstimator(Estimator):
    """Corollaries 1 and 2: y ~ N(θ, σ²X) and X ~ χ⁻²(ζ, φ).

    After n samples, with S = ζφ + Σ((y − θ)/σ)², the posterior is that of S/χ²(ζ + n). So

        mean = S/(ζ + n − 2),    variance = 2·mean²/(ζ + n − 4),
        f(Y) = (ζφ)^(ζ/2) · Γ((ζ + n)/2) / (Πσ · π^(n/2) · Γ(ζ/2) · S^((ζ + n)/2)).
    """

    def posterior(self, windows: Windows, compromised: Flags | None = None) -> Posterior:
        prior = self.network.prior
        assert isinstance(prior, InverseChiSquared)

        # Start from the prior.
        df = np.full(len(windows), prior.df)
        squares = np.full(len(windows), prior.df * prior.scale)
        log_prior_constant = prior.df / 2 * math.log(prior.df * prior.scale) - math.lgamma(prior.df / 2)
        log_evidence = np.full(len(windows), log_prior_constant)

        # Add the samples.
        for samples in by_state(self.network, windows, compromised):
            df += samples.size.sum(axis=0)
            squares += (samples.scatter + samples.size * (samples.mean / samples.sigma) ** 2).sum(axis=0)
            log_evidence -= (samples.size * (np.log(samples.sigma) + math.log(math.pi) / 2)).sum(axis=0)
        log_evidence += special.gammaln(df / 2) - df / 2 * np.log(squares)

        mean = squares / (df - 2)
        variance = 2 * np.minimum(mean, _LARGEST_MEAN) ** 2 / (df - 4)
        posterior = Posterior.of_moments(log_evidence=log_evidence, mean=mean, variance=variance)
        if self.network.cost != "squared":
            edges = _quantiles(squares, df)
            probability = np.broadcast_to(np.diff(_EDGE_LEVELS, axis=0), edges[1:].shape)
            posterior.minimise_cost(self.network.cost, edges, probability)
        return posterior


def _quantiles(squares: Floats, df: Floats) -> Floats:
    """Those of squares/χ²(df) at `_EDGE_LEVELS`, as (level, window)."""
    # The inverse of χ² is slow, and few values of df occur.
    distinct_df, which = np.unique(df, return_inverse=True)
    return squares / special.chdtri(distinct_df, _EDGE_LEVELS)[:, which]
