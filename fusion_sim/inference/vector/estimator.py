"""What the rules ask of a model with a vector X."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, slices
from fusion_sim.inference.estimator import Estimator, Local
from fusion_sim.inference.normal_samples import under_law
from fusion_sim.inference.posterior import Posterior
from fusion_sim.inference.vector.conditioning import STIFF, Readings, Updates, whitened_qr
from fusion_sim.inference.vector.mixture import AttackMixture, Suspicion
from fusion_sim.model.course import Course, Sight
from fusion_sim.model.laws import LOG_2PI
from fusion_sim.model.motion import State, square_root
from fusion_sim.model.network import Network
from fusion_sim.model.windows import Windows

_NUMBERS_AT_A_TIME = 2**21
_FEW_SUBSETS = 20_000
"""Up to this many subsets × components³, the statistic comes quickest from a posterior for each."""


def _whitened(readings: Readings, rows: slice, prior_mean: Floats, root: Floats) -> tuple[Floats, Floats]:
    """√w·hᵀ and √w·r of some windows, as (window, sensor, component) and (window, sensor, 1)."""
    gains = readings.rows[rows] if readings.rows.ndim == 3 else readings.rows
    root_weight = np.sqrt(readings.weight[rows])[:, :, None]
    residuals = readings.value[rows][:, :, None] - gains @ prior_mean[:, :, None]
    return root_weight * (gains @ root), root_weight * residuals


class _Fit(NamedTuple):
    z: Floats
    root: Floats
    """Of Λ⁻¹."""
    deviance: Floats
    """What −2·log f(Y) holds of the misfits, |ẑ|² and log det Λ."""


def _fitted(seen: Floats, residuals: Floats) -> _Fit:
    precision = seen.mT @ seen
    if precision.trace(axis1=1, axis2=2).max() < STIFF:
        triangle = np.linalg.cholesky(precision + np.eye(seen.shape[2])).mT
        root = np.linalg.inv(triangle)
        z = root @ (root.mT @ (seen.mT @ residuals))
    else:
        turned, triangle = whitened_qr(seen)
        root = np.linalg.inv(triangle)
        z = root @ (turned.mT @ residuals)
    # The misfits at ẑ do not cancel, as the shorter formula's terms do.
    squares = ((residuals - seen @ z) ** 2).sum(axis=(1, 2)) + (z**2).sum(axis=(1, 2))
    log_determinant = 2 * np.log(np.abs(triangle.diagonal(axis1=1, axis2=2))).sum(axis=1)
    return _Fit(z, root, deviance=squares + log_determinant)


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
        self.updates = Updates()

    def _chunks(self, windows: Windows) -> Iterator[tuple[slice, Floats, Floats]]:
        """Some rows at a time, with their μ and L. Where all windows have the same, there is one of each."""
        for rows in slices(len(windows), max(_NUMBERS_AT_A_TIME // self.network.gain.size, 1)):
            priors = [self.course.start] if self.course.stationary else self.course.priors(windows.take(rows))
            means = np.array([prior.mean for prior in priors])
            yield rows, means, np.array([square_root(prior.covariance) for prior in priors])

    def sight(self, windows: Windows) -> Sight:
        return windows.shared((self.course, "sight"), lambda: self.course.sight(windows))

    def _by_state(self, windows: Windows, compromised: Flags | None) -> Iterator[tuple[Readings, Floats]]:
        """The readings in each state, and what −2·log f(Y) holds of each beside its misfit."""
        parts = [windows] if compromised is None else [windows.only(~compromised), windows.only(compromised)]
        for part, table in zip(parts, (self.network.clean, self.network.compromised), strict=False):
            samples = under_law(self.network, table, part)
            sight = self.sight(part)
            readings = Readings.seen(sight, samples.mean.T, (samples.size / samples.sigma**2).T)
            heard = readings.weight > 0
            of_mean = LOG_2PI - np.log(np.where(heard, readings.weight, 1.0))
            of_scatter = (samples.size - 1) * (LOG_2PI + 2 * np.log(samples.sigma)) + samples.scatter
            of_scatter += np.log(np.maximum(samples.size, 1))
            yield readings, np.where(heard, of_mean + np.where(sight.moves, 0.0, of_scatter.T), 0.0)

    def posterior(self, windows: Windows, compromised: Flags | None = None) -> Posterior:
        states, surprisals = zip(*self._by_state(windows, compromised), strict=True)
        log_evidence = -0.5 * np.sum(surprisals, axis=(0, 2))
        mean = np.empty((len(windows), *self.network.x_shape))
        variances = np.empty(mean.shape)
        for rows, prior_mean, root in self._chunks(windows):
            # A sensor's clean and compromised samples count as two sensors.
            seen, residuals = zip(
                *(_whitened(state, rows, prior_mean, root) for state in states), strict=True
            )
            fit = _fitted(np.concatenate(seen, axis=1), np.concatenate(residuals, axis=1))
            log_evidence[rows] -= 0.5 * fit.deviance

            # Back to X, whose covariance is L·Λ⁻¹·Lᵀ.
            mean[rows] = prior_mean + (root @ fit.z)[:, :, 0]
            variances[rows] = ((root @ fit.root) ** 2).sum(axis=2)
        return Posterior.of_moments(log_evidence, mean, variances.sum(axis=1), variances=variances)

    def local(self, windows: Windows, compromised: bool) -> Local:
        """A sensor's mean is N(gain·μ, gain·Σ·gain + 1/w), and its cost is tr Σ − |Σ·gain|² over that variance."""
        flagged = (self.network.vulnerable & compromised)[None, :, None]
        readings = Readings.of(self.network, self.sight(windows), windows, flagged)
        log_evidence = -0.5 * np.sum([surprisal for _, surprisal in self._by_state(windows, flagged)], axis=0)
        cost = np.empty(log_evidence.shape)
        for rows, prior_mean, root in self._chunks(windows):
            seen, residual = _whitened(readings, rows, prior_mean, root)
            widening = 1 + (seen**2).sum(axis=2)
            log_evidence[rows] -= 0.5 * (residual[:, :, 0] ** 2 / widening + np.log(widening))
            explained = ((seen @ root.mT) ** 2).sum(axis=2) / widening
            cost[rows] = (root**2).sum(axis=(1, 2))[:, None] - explained
        return Local(log_evidence=log_evidence, cost=cost)

    @cached_property
    def mixture(self) -> AttackMixture:
        return AttackMixture(self.network.attacks)

    def evidence(self, windows: Windows) -> Callable[[int], tuple[Readings, Suspicion]]:
        """Gives what `weigh` needs of a window, by its row."""
        sight = self.sight(windows)
        readings = Readings.of(self.network, sight, windows)
        suspicion = Suspicion.under_compromised_laws(self.network, sight, windows)
        return lambda row: (readings.of_window(row), suspicion.of_window(row))

    def weighed(self, windows: Windows) -> Iterator[AttackMixture]:
        """The mixture over who is attacked, for each window in turn, under its own prior."""
        evidence = self.evidence(windows)
        for row, prior in enumerate(self.course.priors(windows)):
            yield self.weigh(prior, *evidence(row))

    def weigh(self, prior: State, readings: Readings, suspicion: Suspicion) -> AttackMixture:
        self.mixture.weigh(self.updates.of(prior.covariance, readings), prior, readings, suspicion)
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
