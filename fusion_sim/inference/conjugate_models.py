"""Two models with normal laws that have closed forms: a vector X, and X as an unknown variance."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from fusion_sim.arrays import Flags, Floats
from fusion_sim.inference.estimator import Estimator
from fusion_sim.inference.posterior import Posterior, minimise
from fusion_sim.model.laws import LOG_2PI
from fusion_sim.model.network import Network
from fusion_sim.model.priors import InverseChiSquared, MultivariateNormal
from fusion_sim.model.windows import Moments, Windows


def _standardised(network: Network, windows: Windows, attacked: Flags | None) -> Iterator[tuple[Floats, ...]]:
    """For the clean and the attacked samples: count, mean residual, scatter/σ² and σ, as (sensor, window)."""
    if attacked is None:
        parts = [(network.clean, windows.moments)]
    elif attacked.shape[2] == 1:
        count, mean, squares = windows.moments
        sides = ((network.clean, ~attacked.T[0]), (network.compromised, attacked.T[0]))
        parts = [(table, Moments(count * side, mean, squares * side)) for table, side in sides]
    else:
        parts = [(network.clean, windows.only(~attacked).moments)]
        parts.append((network.compromised, windows.only(attacked).moments))
    for table, (count, mean, squares) in parts:
        sigma = table.sigma[:, None]
        yield count, mean - (network.offset + table.mean)[:, None], squares / sigma**2, sigma


class VectorEstimator(Estimator):
    """X ~ N(μ, Σ) and y = gain·X + offset + normal noise."""

    def posterior(self, windows: Windows, attacked: Flags | None = None) -> Posterior:
        prior, gain = self.network.prior, self.network.gain
        assert isinstance(prior, MultivariateNormal)
        # In z = L⁻¹(X − μ), with Σ = L·Lᵀ, the prior is N(0, I).
        root = np.linalg.cholesky(prior.cov)
        seen, size = gain @ root, len(root)
        outer = (seen[:, :, None] * seen[:, None, :]).reshape(len(seen), -1)
        precision, pull = np.tile(np.eye(size), (len(windows), 1, 1)), np.zeros((len(windows), size))
        evidence, terms = np.zeros(len(windows)), []
        for count, mean, scatter, sigma in _standardised(self.network, windows, attacked):
            weight, residual = count / sigma**2, mean - (gain @ prior.mean)[:, None]
            precision += (weight.T @ outer).reshape(precision.shape)
            pull += (weight * residual).T @ seen
            evidence -= 0.5 * (count * (LOG_2PI + 2 * np.log(sigma)) + scatter).sum(axis=0)
            terms.append((weight, residual))
        covariance = np.linalg.inv(precision)
        z = np.einsum("wij,wj->wi", covariance, pull)
        misfit = sum((weight * (residual - seen @ z.T) ** 2).sum(axis=0) for weight, residual in terms)
        evidence -= 0.5 * (misfit + (z**2).sum(axis=1) + np.linalg.slogdet(precision)[1])
        variance = np.einsum("wij,ij->w", covariance, root.T @ root)
        return Posterior.of_moments(evidence, prior.mean + z @ root.T, variance)


class VarianceEstimator(Estimator):
    """Corollaries 1 and 2: y ~ N(θ, X) and X ~ χ⁻²(ζ, φ).

    With S = ζφ + Σ(y − θ)², the mean is S/(ζ + n − 2), the variance 2·mean²/(ζ + n − 4), and
    f(Y) = (ζφ)^(ζ/2) · Γ((ζ + n)/2) / (π^(n/2) · Γ(ζ/2) · S^((ζ + n)/2)).
    """

    def posterior(self, windows: Windows, attacked: Flags | None = None) -> Posterior:
        prior = self.network.prior
        assert isinstance(prior, InverseChiSquared)
        df, squares = np.full(len(windows), prior.df), np.full(len(windows), prior.df * prior.scale)
        evidence = np.full(
            len(windows), prior.df / 2 * math.log(prior.df * prior.scale) - math.lgamma(prior.df / 2)
        )
        for count, mean, scatter, sigma in _standardised(self.network, windows, attacked):
            df += count.sum(axis=0)
            squares += (scatter + count * (mean / sigma) ** 2).sum(axis=0)
            evidence -= (count * (np.log(sigma) + math.log(math.pi) / 2)).sum(axis=0)
        evidence += special.gammaln(df / 2) - df / 2 * np.log(squares)
        mean = squares / (df - 2)
        result = Posterior.of_moments(evidence, mean, 2 * np.minimum(mean, 1e150) ** 2 / (df - 4))
        if self.network.cost != "squared":
            levels = special.ndtr(np.linspace(-6, 6, 257))[:, None]
            distinct, which = np.unique(df, return_inverse=True)
            edges = squares / special.chdtri(distinct, levels)[:, which]
            mass = np.broadcast_to(np.diff(levels, axis=0), edges[1:].shape)
            result.estimate[:], result.cost[:] = minimise(self.network.cost, edges, mass)
        return result
