"""Following X out of the range in which a scenario was fitted.

A fit knows X only from the days of its log. Elsewhere its prior would outvote healthy sensors, and the errors of its
gains would look like faults. So, with x̃ the median of the sensors' own estimates and d its distance from that range:

- The prior's mean moves to x̃, if most of the sensors that are heard agree on it. If they do not, the prior stays
  where they last did, and breaks the tie.
- Each sensor's distance from x̃ is forgiven, up to 4·d·gain_error/|gain|.

A rule then judges the readings as they would be near the fitted prior's mean, where its thresholds were designed.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.compiled import compiled
from fusion_sim.inference.votes import poll
from fusion_sim.model.network import FittedRange
from fusion_sim.model.windows import Windows, in_lanes
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.context import Context

_FORGIVEN_ERRORS = 4.0
"""Standard errors of a gain. A gain's error never averages out, so it must hardly ever be exceeded."""
_PRIOR_REACH = 3.0
"""Standard deviations. Beyond them the prior moves even inside the range, which a brief event may have stretched."""


class Followed(NamedTuple):
    """A batch, brought back to the fitted prior. Arrays are (window,). The last three are 0 where the prior stays."""

    centred: Windows
    position: Floats
    """Where the sensors last put X, wherever that is; NaN until they have, or if no range was fitted."""
    moved: Floats
    """By how much the prior's mean moves."""
    doubt: Floats
    """The variance of x̃, over that of the prior."""
    gain_variance: Floats
    """What the errors of the gains add to the variance of an estimate."""

    def widened(self, variance: Floats) -> Floats:
        """A prior that was placed by the readings tells nothing more: v·(1 + R/σ²) = R, if 1/v = 1/R + 1/σ²."""
        return variance * (1 + self.doubt) + self.gain_variance

    def restore(self, decisions: Decisions) -> Decisions:
        """`decisions` on the `centred` readings, as decisions on the real ones."""
        if not self.moved.any():
            return decisions
        variance = None if decisions.variance is None else self.widened(decisions.variance)
        return replace(decisions, estimate=decisions.estimate + self.moved, variance=variance)


class _Last(NamedTuple):
    position: Floats
    """Where X was last seen, in a single lane."""


@compiled
def _track(
    centre: Floats, agreed: Flags, alone: Flags, reach: float, lanes: Ints, last: _Last, position: Floats
) -> None:
    """Where X was last seen. A sensor that is heard `alone` is followed while it does not jump by more than `reach`."""
    for window, lane in enumerate(lanes):
        if agreed[window] or (alone[window] and not abs(centre[window] - last.position[lane]) > reach):
            last.position[lane] = centre[window]
        position[window] = last.position[lane]


class Extrapolation:
    """Follows one stream of windows. It changes nothing in a scenario that states no fitted range."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._last = np.nan

    def follow(self, windows: Windows) -> Followed:
        fitted = self._context.network.fitted
        if fitted is None:
            nothing = np.zeros(len(windows))
            return Followed(
                windows, position=nothing + np.nan, moved=nothing, doubt=nothing, gain_variance=nothing
            )
        # Rules with one model get the same centred windows, and so go on sharing their work on them.
        key = (self._context.estimator, "followed", repr(self._last))
        followed = windows.shared(key, lambda: self._follow(windows, fitted))
        if not windows.are_alternatives:
            self._last = float(followed.position[-1])
        return followed

    def _follow(self, windows: Windows, fitted: FittedRange) -> Followed:
        """Arrays of two axes are (sensor, window)."""
        estimator = self._context.scalar_estimator("source.fitted_range")
        gain = estimator.network.gain[:, None]
        prior = estimator.normal_prior
        clean = estimator.likelihood(windows, compromised=False)
        heard = clean.precision > 0
        voters = heard.sum(axis=0)

        # Where do the sensors put X?
        variances = 1 / np.where(heard, clean.precision, 1.0)
        centre, ayes = poll(clean.centre.T, variances.T, heard.T, fitted.low, fitted.high)
        agreed = (2 * ayes > voters) & (voters >= min(2, len(gain)))
        apart = np.where(heard, clean.centre - centre, 0.0)
        reach = _PRIOR_REACH * prior.sigma
        position = np.empty(len(windows))
        _track(
            centre,
            agreed,
            voters == 1,
            2 * reach,
            *in_lanes(windows.index, _Last(np.array([self._last]))),
            position,
        )

        distance = np.nan_to_num(fitted.distance(position))
        outside = (distance > 0) | (abs(position - prior.mean) > reach)
        moved = np.where(outside, position - prior.mean, 0.0)
        gain_error = distance * fitted.gain_error[:, None] / np.where(gain, abs(gain), 1.0)
        forgiven = np.clip(apart, -_FORGIVEN_ERRORS * gain_error, _FORGIVEN_ERRORS * gain_error)

        centred = windows
        if outside.any():
            centred = windows.with_values(windows.values - (gain * (moved + forgiven)).T[:, :, None])
        precision = np.where(outside & (voters > 0), clean.precision.sum(axis=0), np.inf)
        return Followed(
            centred=centred,
            position=position,
            moved=moved,
            doubt=1 / (precision * prior.sigma**2),
            gain_variance=np.sum(heard * gain_error**2, axis=0) / np.maximum(voters, 1) ** 2,
        )
