"""Inference on a vector X, in closed form."""

import numpy as np

from fusion_sim.arrays import Flags
from fusion_sim.inference.estimator import Estimator
from fusion_sim.inference.normal_samples import by_state
from fusion_sim.inference.posterior import Posterior
from fusion_sim.model.laws import LOG_2PI
from fusion_sim.model.network import Network
from fusion_sim.model.priors import MultivariateNormal
from fusion_sim.model.windows import Windows


class VectorEstimator(Estimator):
    """X ~ N(μ, Σ) and y = gain·X + offset + normal noise.

    With Σ = L·Lᵀ, the whitened z = L⁻¹(X − μ) has the prior N(0, I). Sensor l sees it through h_l = Lᵀ·gain_l.
    If its n_l samples have the mean residual r_l about gain_l·μ, and the weight w_l = n_l/σ_l², then

        precision Λ = I + Σ_l w_l·h_l·h_lᵀ,    information η = Σ_l w_l·r_l·h_l,    ẑ = Λ⁻¹η,
        −2·log f(Y) = Σ_l (n_l·log 2πσ_l² + scatter_l + w_l·(r_l − h_l·ẑ)²) + |ẑ|² + log det Λ.
    """

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        assert isinstance(network.prior, MultivariateNormal)
        self._prior_mean = np.array(network.prior.mean)
        self._cholesky = np.linalg.cholesky(network.prior.cov)
        self._whitened_gain = network.gain @ self._cholesky

    def posterior(self, windows: Windows, compromised: Flags | None = None) -> Posterior:
        h = self._whitened_gain
        sensors, components = h.shape
        outer_products = (h[:, :, None] * h[:, None, :]).reshape(sensors, -1)
        prior_signal = (self.network.gain @ self._prior_mean)[:, None]

        # A sensor's clean and compromised samples count as two sensors. All are (sensor, window).
        states = by_state(self.network, windows, compromised)
        weights = [samples.size / samples.sigma**2 for samples in states]
        residuals = [samples.mean - prior_signal for samples in states]

        # Add the sensors to the prior, and solve for ẑ, as (window, component).
        precision = np.tile(np.eye(components), (len(windows), 1, 1))
        information = np.zeros((len(windows), components))
        for weight, residual in zip(weights, residuals, strict=True):
            precision += (weight.T @ outer_products).reshape(precision.shape)
            information += (weight * residual).T @ h
        covariance = np.linalg.inv(precision)
        z = np.einsum("wij,wj->wi", covariance, information)

        # The evidence is summed from the misfits at ẑ, which do not cancel as the shorter formula's terms do.
        log_evidence = np.zeros(len(windows))
        misfit = np.zeros(len(windows))
        for samples, weight, residual in zip(states, weights, residuals, strict=True):
            log_normaliser = samples.size * (LOG_2PI + 2 * np.log(samples.sigma))
            log_evidence -= 0.5 * (log_normaliser + samples.scatter).sum(axis=0)
            misfit += (weight * (residual - h @ z.T) ** 2).sum(axis=0)
        log_evidence -= 0.5 * (misfit + (z**2).sum(axis=1) + np.linalg.slogdet(precision).logabsdet)

        # Back to X, whose covariance L·Λ⁻¹·Lᵀ has the trace of Λ⁻¹·LᵀL.
        return Posterior.of_moments(
            log_evidence=log_evidence,
            mean=self._prior_mean + z @ self._cholesky.T,
            variance=np.einsum("wij,ij->w", covariance, self._cholesky.T @ self._cholesky),
        )
