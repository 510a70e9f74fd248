"""What the rules ask of a model with a vector X."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fusion_sim.arrays import Flags, Floats, slices
from fusion_sim.inference.estimator import Estimator, Local
from fusion_sim.inference.normal_samples import NormalSamples, by_state
from fusion_sim.inference.posterior import Posterior
from fusion_sim.inference.vector.conditioning import Readings, Updates
from fusion_sim.inference.vector.mixture import AttackMixture, Suspicion
from fusion_sim.model.course import Course, State, square_root
from fusion_sim.model.laws import LOG_2PI
from fusion_sim.model.network import Network
from fusion_sim.model.windows import Windows

_NUMBERS_AT_A_TIME = 2**21
_FEW_SUBSETS = 20_000
"""Up to this many subsets × components³, the statistic comes quickest from a posterior for each."""


class VectorEstimator(Estimator):
    """X ~ N(μ, Σ) and y = gain·X + offset + normal noise. The `course` gives μ and Σ for each window.

    With Σ = L·Lᵀ, the whitened z = L⁻¹(X − μ) has the prior N(0, I). Sensor l sees it through h_l = Lᵀ·gain_l.
    If its n_l samples have the mean residual r_l about gain_l·μ, and the weight w_l = n_l/σ_l², then

        precision Λ = I + Σ_l w_l·h_l·h_lᵀ,    information η = Σ_l w_l·r_l·h_l,    ẑ = Λ⁻¹η,
        −2·log f(Y) = Σ_l (n_l·log 2πσ_l² + scatter_l + w_l·(r_l − h_l·ẑ)²) + |ẑ|² + log det Λ.
    """

    def __init__(self, network: Network, course: Course) -> None:
        super().__init__(network)
        self.course = course
        self.updates = Updates(network.gain)

    def priors(self, windows: Windows) -> list[State]:
        return self.course.priors(windows.index)

    def _chunks(self, windows: Windows) -> Iterator[tuple[slice, Floats, Floats]]:
        """Some rows at a time, with their μ and L. Where all windows have the same, there is one of each."""
        for rows in slices(len(windows), max(_NUMBERS_AT_A_TIME // self.network.gain.size, 1)):
            priors = (
                [self.course.start] if self.course.stationary else self.course.priors(windows.index[rows])
            )
            means = np.array([prior.mean for prior in priors])
            yield rows, means, np.array([square_root(prior.covariance) for prior in priors])

    def posterior(self, windows: Windows, compromised: Flags | None = None) -> Posterior:
        # A sensor's clean and compromised samples count as two sensors.
        states = by_state(self.network, windows, compromised)
        log_evidence = np.zeros(len(windows))
        for samples in states:
            log_evidence -= 0.5 * (_log_normaliser(samples) + samples.scatter).sum(axis=0)

        mean = np.empty((len(windows), *self.network.x_shape))
        variances = np.empty(mean.shape)
        for rows, prior_mean, root in self._chunks(windows):
            # These are (state, window, sensor).
            weights = np.array([(samples.size / samples.sigma**2).T[rows] for samples in states])
            residuals = (
                np.array([samples.mean.T[rows] for samples in states]) - prior_mean @ self.network.gain.T
            )

            # Add the sensors to the prior, and solve for ẑ, as (window, component).
            h = self.network.gain @ root
            precision = (h.mT * weights.sum(axis=0)[:, None]) @ h + np.eye(h.shape[2])
            information = (weights * residuals).sum(axis=0)[:, None] @ h
            covariance = np.linalg.inv(precision)
            z = covariance @ information.mT

            # The evidence is summed from the misfits at ẑ, which do not cancel as the shorter formula's terms do.
            misfit = (weights * (residuals - (h @ z)[:, :, 0]) ** 2).sum(axis=(0, 2))
            log_evidence[rows] -= 0.5 * (
                misfit + (z**2).sum(axis=(1, 2)) + np.linalg.slogdet(precision).logabsdet
            )

            # Back to X, whose covariance is L·Λ⁻¹·Lᵀ.
            mean[rows] = prior_mean + (root @ z)[:, :, 0]
            variances[rows] = ((root @ covariance) * root).sum(axis=2)
        return Posterior.of_moments(log_evidence, mean, variances.sum(axis=1), variances=variances)

    def local(self, windows: Windows, compromised: bool) -> Local:
        """A sensor's mean is N(gain·μ, gain·Σ·gain + 1/w), and its cost is tr Σ − |Σ·gain|² over that variance."""
        flagged = (self.network.vulnerable & compromised)[None, :, None]
        readings = Readings.of(self.network, windows, flagged)
        log_evidence = np.zeros(windows.counts.shape)
        for samples in by_state(self.network, windows, flagged):
            log_evidence -= 0.5 * (_log_normaliser(samples) + samples.scatter).T
        cost = np.empty(log_evidence.shape)
        for rows, prior_mean, root in self._chunks(windows):
            h = self.network.gain @ root
            weight = readings.weight[rows]
            widening = 1 + weight * (h**2).sum(axis=2)
            residual = readings.value[rows] - prior_mean @ self.network.gain.T
            log_evidence[rows] -= 0.5 * (weight * residual**2 / widening + np.log(widening))
            explained = weight * ((h @ root.mT) ** 2).sum(axis=2) / widening
            cost[rows] = (root**2).sum(axis=(1, 2))[:, None] - explained
        return Local(log_evidence=log_evidence, cost=cost)

    @cached_property
    def mixture(self) -> AttackMixture:
        return AttackMixture(self.network.attacks)

    def weighed(self, windows: Windows) -> Iterator[AttackMixture]:
        """The mixture over who is attacked, for each window in turn, under its own prior."""
        readings = Readings.of(self.network, windows)
        suspicion = Suspicion.under_compromised_laws(self.network, windows)
        for window, prior in enumerate(self.priors(windows)):
            yield self.weigh(prior, readings.of_window(window), suspicion.of_window(window))

    def weigh(self, prior: State, readings: Readings, suspicion: Suspicion) -> AttackMixture:
        self.mixture.weigh(self.updates.of(prior.covariance, readings.weight), prior, readings, suspicion)
        return self.mixture

    @property
    def _has_few_subsets(self) -> bool:
        return (
            self.course.stationary
            and self.network.attacks.count * self.network.x_shape[0] ** 3 <= _FEW_SUBSETS
        )

    def offer_statistic(self, windows: Windows, statistic: Floats) -> None:
        """Keep what a pass over `weighed` gave, so that `statistic` need not search again."""
        if not self._has_few_subsets:
            windows.shared((self, "statistic"), lambda: statistic)

    def _statistic(self, windows: Windows) -> Floats:
        if self._has_few_subsets:
            return super()._statistic(windows)
        return np.array([mixture.statistic for mixture in self.weighed(windows)])


def _log_normaliser(samples: NormalSamples) -> Floats:
    return samples.size * (LOG_2PI + 2 * np.log(samples.sigma))
