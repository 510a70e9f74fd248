"""A Kalman filter over windows: it joins what each says of X, by the source's dynamics.

Sliding windows share samples, and none may count twice. So each window builds on the latest one that it does not
overlap, and there are as many interleaved filters as windows overlap.
"""

import math

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.clock import exact
from fusion_sim.model.gaussian import Gaussian, Information
from fusion_sim.model.network import Network
from fusion_sim.model.windows import Windows
from fusion_sim.rules.context import Context


def predict(state: Gaussian, rho: float, prior: Gaussian) -> Gaussian:
    """The prediction for x′ − μ = ρ(x − μ) + w, which keeps the prior N(μ, σ²) stationary."""
    return Gaussian(
        mean=prior.mean + rho * (state.mean - prior.mean),
        variance=rho**2 * state.variance + (1 - rho**2) * prior.variance,
    )


def update(prediction: Gaussian, window: Information, prior: Gaussian) -> Gaussian:
    """The posterior: precisions add up, and so do the precision-weighted shifts from the prior's mean."""
    variance = 1 / (1 / prediction.variance + window.precision)
    weighted_shift = (prediction.mean - prior.mean) / prediction.variance + window.weighted_shift
    return Gaussian(mean=prior.mean + variance * weighted_shift, variance=variance)


def surprise(prediction: Gaussian, window: Information, prior: Gaussian) -> float:
    """The squared innovation over its variance, (z − x̂)² / (P + R), where the window reads z with variance R."""
    if window.precision <= 0:
        return 0.0
    innovation = prior.mean + window.weighted_shift / window.precision - prediction.mean
    return float(innovation * innovation / (prediction.variance + 1 / window.precision))


def range_of_readings(network: Network, windows: Windows) -> Floats:
    """The least and the greatest X that any one sample points to, as (2, window). NaN for an empty window."""
    gain = np.where(network.gain == 0, np.nan, network.gain)[:, None]
    extremes = [np.fmin.reduce(windows.columns, axis=0), np.fmax.reduce(windows.columns, axis=0)]
    compromised_centre = np.where(network.vulnerable, network.compromised.centre, network.clean.centre)
    offsets = [network.offset + network.clean.centre, network.offset + compromised_centre]
    implied = np.concatenate(
        [(reading - offset[:, None]) / gain for reading in extremes for offset in offsets]
    )
    return np.stack([np.fmin.reduce(implied, axis=0), np.fmax.reduce(implied, axis=0)])


class SourceFilter:
    """Follows X through one replication.

    With a `jump`, it forgets the past when a window lies more than that many standard deviations from its
    prediction.
    """

    def __init__(self, context: Context, jump: float = math.inf) -> None:
        self._context = context
        self._estimator = context.scalar_estimator("memory")
        self._jump = jump
        normal = self._estimator.normal_prior
        # Plain floats, since the filter takes one window at a time.
        self._prior = Gaussian._make((normal.mean, normal.sigma**2))
        self._lanes = math.ceil(exact(context.settings.window) / exact(context.settings.step))
        self._states = [self._prior] * self._lanes
        self._latest = [0] * self._lanes

    def _predecessors(self, index: Ints) -> Ints:
        """The window that each one builds on: the one before it in its lane."""
        earlier = []
        for window in index.tolist():
            earlier.append(self._latest[window % self._lanes])
            self._latest[window % self._lanes] = window
        return np.array(earlier)

    def run(self, windows: Windows, information: Information, moved: Floats | None = None) -> Gaussian:
        """The estimate and variance after each window, given what each adds to the prior.

        `moved` is how far the prior's mean was moved for each window, where X has left the prior's range.
        """
        correlations = self._context.world.correlation(self._predecessors(windows.index), windows.index)
        moved = np.zeros(len(windows)) if moved is None else moved
        prior_means = self._prior.mean + moved
        readings = range_of_readings(self._context.network, windows)
        columns = (
            windows.index % self._lanes,
            correlations,
            information.precision,
            information.weighted_shift,
            prior_means,
            np.fmin(readings[0], prior_means),
            np.fmax(readings[1], prior_means),
        )
        states = []
        for lane, rho, precision, weighted_shift, prior_mean, least, greatest in np.column_stack(
            columns
        ).tolist():
            prior = Gaussian(mean=prior_mean, variance=self._prior.variance)
            window = Information(precision=precision, weighted_shift=weighted_shift)
            prediction = predict(self._states[int(lane)], rho, prior)
            if surprise(prediction, window, prior) > self._jump**2:
                prediction = prior
            state = update(prediction, window, prior)
            # A posterior far from normal can add a shift with next to no precision, and such shifts would pile up.
            least = min(least, prediction.mean)
            greatest = max(greatest, prediction.mean)
            if not least <= state.mean <= greatest:
                state = Gaussian(mean=min(max(state.mean, least), greatest), variance=state.variance)
            self._states[int(lane)] = state
            states.append(state)
        return self._under_true_prior(Gaussian(*np.array(states).T), moved != 0)

    def _under_true_prior(self, filtered: Gaussian, outside: Floats) -> Gaussian:
        """The filter runs on a normal prior. If the true one is uniform, it takes that one's place here."""
        estimator = self._estimator
        exchanged = estimator.from_information(estimator.information(filtered.mean, filtered.variance))
        return Gaussian(
            mean=np.where(outside, filtered.mean, exchanged.mean),
            variance=np.where(outside, filtered.variance, exchanged.variance),
        )
