"""A Kalman filter over windows: it joins what each says of X, by the source's dynamics.

Sliding windows share samples, and none may count twice. So each window builds on the latest one that it does not
overlap, and there are as many interleaved filters as windows overlap.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.clock import exact
from fusion_sim.compiled import compiled, inner
from fusion_sim.model.gaussian import Gaussian, Information
from fusion_sim.model.packed import Packed
from fusion_sim.model.windows import Windows, in_lanes
from fusion_sim.rules.context import Context

_MOST_GROWTH = 1e12


class Step(NamedTuple):
    """x′ − μ = ρ(x − μ) + push + w for a scalar X, where μ is the prior's mean. Or such a step for each window."""

    rho: Any
    push: Any
    noise: Any
    """The variance of w."""


@inner
def step_to(steps: Step, window: int) -> Step:
    return Step(steps.rho[window], steps.push[window], steps.noise[window])


@inner
def predict(mean: float, variance: float, step: Step, centre: float) -> Gaussian:
    return Gaussian(centre + step.rho * (mean - centre) + step.push, step.rho**2 * variance + step.noise)


@inner
def update(prediction: Gaussian, window: Information, prior: Gaussian) -> Gaussian:
    """The posterior: precisions add up, and so do the precision-weighted shifts from the prior's mean."""
    variance = 1 / (1 / prediction.variance + window.precision)
    weighted_shift = (prediction.mean - prior.mean) / prediction.variance + window.weighted_shift
    return Gaussian(mean=prior.mean + variance * weighted_shift, variance=variance)


@inner
def surprise(prediction: Gaussian, window: Information, prior: Gaussian) -> Floats | float:
    """The squared innovation over its variance, (z − x̂)² / (P + R), where the window reads z with variance R."""
    if window.precision <= 0:
        return 0.0
    innovation = prior.mean + window.weighted_shift / window.precision - prediction.mean
    return innovation * innovation / (prediction.variance + 1 / window.precision)


class _Evidence(NamedTuple):
    """What the filter is told of each window."""

    lane: Ints
    steps: Step
    """From the window before it in its lane."""
    precision: Floats
    weighted_shift: Floats
    prior_mean: Floats
    least: Floats
    greatest: Floats
    """The range of X that its samples and the prior's mean point to."""


@compiled
def _widen_to_readings(
    readings: Packed, gain: Floats, offsets: Floats, least: Floats, greatest: Floats
) -> None:
    """Widen each window's range to every X that one sample points to, under either of its sensor's `offsets`."""
    windows, sensors = readings.first.shape
    for window in range(windows):
        for sensor in range(sensors):
            lowest = np.inf
            highest = -np.inf
            for value in readings.values[readings.first[window, sensor] : readings.stop[window, sensor]]:
                lowest = value if value < lowest else lowest
                highest = value if value > highest else highest
            if gain[sensor] and lowest <= highest:
                for offset in offsets[sensor]:
                    for reading in (lowest, highest):
                        least[window] = min(least[window], (reading - offset) / gain[sensor])
                        greatest[window] = max(greatest[window], (reading - offset) / gain[sensor])


@compiled
def filter_windows(
    evidence: _Evidence, prior_variance: Any, jump: float, lanes: Gaussian, result: Gaussian
) -> None:
    """Fill in the state after each window. `lanes` holds that of each lane, and moves on in place."""
    for row, lane in enumerate(evidence.lane):
        prior = Gaussian(mean=evidence.prior_mean[row], variance=prior_variance)
        window = Information(precision=evidence.precision[row], weighted_shift=evidence.weighted_shift[row])
        prediction = predict(lanes.mean[lane], lanes.variance[lane], step_to(evidence.steps, row), prior.mean)
        if surprise(prediction, window, prior) > jump**2:
            prediction = prior
        state = update(prediction, window, prior)

        # A posterior far from normal can add a shift with next to no precision, and such shifts would pile up.
        least = min(evidence.least[row], prediction.mean)
        greatest = max(evidence.greatest[row], prediction.mean)
        result.mean[row] = lanes.mean[lane] = min(max(state.mean, least), greatest)
        result.variance[row] = lanes.variance[lane] = state.variance


class _Latest(NamedTuple):
    window: Ints
    """The number of each lane's last one; −1 at the start."""


@compiled
def _follow_lanes(index: Ints, lanes: Ints, latest: _Latest, earlier: Ints) -> None:
    for row, lane in enumerate(lanes):
        earlier[row] = latest.window[lane]
        latest.window[lane] = index[row]


class Lanes:
    """Window i is in lane i mod `count`, and builds on the window before it there."""

    def __init__(self, context: Context) -> None:
        self._world = context.world
        self.count = math.ceil(exact(context.settings.window) / exact(context.settings.step))
        self._latest = _Latest(window=np.full(self.count, -1))

    def predecessors(self, windows: Windows) -> Ints:
        """The number of the window that each of the next ones builds on."""
        earlier = np.empty(len(windows), dtype=np.int64)
        _follow_lanes(np.ascontiguousarray(windows.index), *in_lanes(windows.index, self._latest), earlier)
        return earlier

    def steps(self, windows: Windows, prior: Gaussian) -> Step:
        """Those of a scalar X to each of the next windows. Where X is stationary, they keep the `prior`."""
        earlier = self.predecessors(windows)
        if self._world.stationary:
            rho = self._world.correlation(np.maximum(earlier, 0), windows.index)
            return Step(rho, push=np.zeros(len(rho)), noise=(1 - rho**2) * prior.variance)
        motions = self._world.course.motions(earlier, windows)
        rho, shift, noise = np.array([[part.item() for part in motion] for motion in motions]).T.copy()
        # After a long pause of an unstable X, nothing is known of it.
        vague = self._world.strides.vague.item()
        is_known = (np.abs(rho) < _MOST_GROWTH) & (np.abs(shift) + noise < vague**2)
        rho = np.where(is_known, rho, 0.0)
        return Step(
            rho, np.where(is_known, shift - (1 - rho) * prior.mean, 0.0), np.where(is_known, noise, vague**2)
        )


class SourceFilter:
    """Follows X through one replication.

    With a `jump`, it forgets the past when a window lies more than that many standard deviations from its
    prediction.
    """

    def __init__(self, context: Context, jump: float = math.inf) -> None:
        self._context = context
        self._estimator = context.scalar_estimator("memory")
        self._jump = jump
        self._prior = self._estimator.normal_prior
        self._lanes = Lanes(context)
        self._states = Gaussian(
            mean=np.full(self._lanes.count, self._prior.mean),
            variance=np.full(self._lanes.count, self._prior.sigma**2),
        )

        network = context.network
        compromised_centre = np.where(network.vulnerable, network.compromised.centre, network.clean.centre)
        self._offsets = network.offset[:, None] + np.column_stack([network.clean.centre, compromised_centre])

    def run(self, windows: Windows, information: Information, moved: Floats | None = None) -> Gaussian:
        """The estimate and variance after each window, given what each adds to the prior.

        `moved` is how far the prior's mean was moved for each window, where X has left the prior's range.
        """
        moved = np.zeros(len(windows)) if moved is None else moved
        prior_mean = self._prior.mean + moved
        least = prior_mean.copy()
        greatest = prior_mean.copy()
        _widen_to_readings(windows.packed, self._context.network.gain, self._offsets, least, greatest)
        lanes, states = in_lanes(windows.index, self._states)
        evidence = _Evidence(
            lane=lanes,
            steps=self._lanes.steps(windows, Gaussian(self._prior.mean, self._prior.sigma**2)),
            precision=np.ascontiguousarray(information.precision),
            weighted_shift=np.ascontiguousarray(information.weighted_shift),
            prior_mean=prior_mean,
            least=least,
            greatest=greatest,
        )
        filtered = Gaussian(mean=np.empty(len(windows)), variance=np.empty(len(windows)))
        filter_windows(evidence, self._prior.sigma**2, self._jump, states, filtered)
        return self._under_true_prior(filtered, moved != 0) if self._context.world.stationary else filtered

    def _under_true_prior(self, filtered: Gaussian, outside: Floats) -> Gaussian:
        """The filter runs on a normal prior. If the true one is uniform, it takes that one's place here."""
        estimator = self._estimator
        exchanged = estimator.from_information(estimator.information(filtered.mean, filtered.variance))
        return Gaussian(
            mean=np.where(outside, filtered.mean, exchanged.mean),
            variance=np.where(outside, filtered.variance, exchanged.variance),
        )
