"""What most sensors agree on, for the readings that the model cannot explain at all.

A model with light tails has only bad explanations for such readings, and picks the least bad. So before it is asked,
each sensor votes for an interval of X. With k more than K and more than half of the sensors, X lies above the k-th
highest lower end and below the k-th lowest upper end, since one of those k is honest. The prior breaks ties.

- If those bounds lie outside the prior's range, and k sensors agree on them, X has moved, and the prior moves with it.
  If fewer agree, more than K must be attacked, so the bounds prove nothing and the prior stays.
- A sensor that neither of its laws can reconcile with them is *wild*. It is attacked, and says nothing of X.
"""

from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import FAR, Flags, Floats
from fusion_sim.inference.scalar import ScalarEstimator
from fusion_sim.inference.votes import VOTE_WIDTH, poll
from fusion_sim.model.windows import Windows

_WILD_DROP = 18.0
"""A sensor is wild if the bounds cost it this much log-likelihood, as six standard errors of a normal law would."""


class Bounds(NamedTuple):
    low: Floats
    high: Floats


class Verdict(NamedTuple):
    """What the consensus makes of a batch."""

    wild: Flags
    """(window, sensor)."""
    moved: Floats
    """By how much the prior's mean moves, for each window; mostly 0."""
    kept: Windows
    """The readings without those of the wild sensors."""
    centred: Windows
    """The same, as they would be if X and the prior had not moved."""


class Consensus:
    """Follows one stream of windows. A sensor that is not heard stands by its last vote."""

    def __init__(self, estimator: ScalarEstimator) -> None:
        network = estimator.network
        prior = estimator.normal_prior
        self._estimator = estimator
        self._voters = np.flatnonzero(network.gain)
        count = len(self._voters)
        self._quorum = max(min(max(network.attacks.most, count // 2) + 1, count), 1)
        self._reach = VOTE_WIDTH * prior.sigma  # The prior votes as a sensor does.
        self._prior = Bounds(low=np.array(prior.mean - self._reach), high=np.array(prior.mean + self._reach))
        self._last_votes = Bounds(*(np.full(count, end) for end in self._prior))

    def judge(self, windows: Windows) -> Verdict:
        clean = self._estimator.likelihood(windows, compromised=False)
        precision = clean.precision[self._voters].T
        heard = precision > 0
        centre = clean.centre[self._voters].T
        half = VOTE_WIDTH / np.sqrt(np.where(heard, precision, 1.0))
        votes = Bounds(
            low=windows.standing(centre - half, heard, self._last_votes.low),
            high=windows.standing(centre + half, heard, self._last_votes.high),
        )
        agreed = self._agreed(votes)
        outside = (agreed.low > self._prior.high) | (agreed.high < self._prior.low)
        moved = np.where(outside, (agreed.low + agreed.high) / 2 - self._estimator.normal_prior.mean, 0.0)
        scattered = outside & ~self._quorum_agrees(votes) if outside.any() else outside
        moved[scattered] = 0.0

        # Since an old vote was cast, X can have gone from one end of the prior's range to the other.
        if not heard.all():
            slack = 2 * self._reach * ~heard
            agreed = self._agreed(Bounds(low=votes.low - slack, high=votes.high + slack))
        agreed.low[scattered] = np.minimum(agreed.low[scattered], self._prior.low)
        agreed.high[scattered] = np.maximum(agreed.high[scattered], self._prior.high)
        wild = self._wild(windows, agreed)

        kept = windows.only(~wild[:, :, None]) if wild.any() else windows
        centred = kept
        if moved.any():
            shift = moved[:, None] * self._estimator.network.gain
            centred = kept.with_values(kept.values - shift[:, :, None])
        return Verdict(wild=wild, moved=moved, kept=kept, centred=centred)

    def _agreed(self, votes: Bounds) -> Bounds:
        """The prior fills the votes up to 2k − 1, so that the k-th from either end is their median."""
        windows, voters = votes.low.shape
        spare = (windows, 2 * self._quorum - 1 - voters)
        return Bounds._make(
            np.sort(np.hstack([ends, np.full(spare, prior_end)]), axis=1)[:, self._quorum - 1]
            for ends, prior_end in zip(votes, self._prior, strict=True)
        )

    def _quorum_agrees(self, votes: Bounds) -> Flags:
        places = (votes.low + votes.high) / 2
        errors = (votes.high - votes.low) / (2 * VOTE_WIDTH)
        usual = float(self._estimator.normal_prior.mean)
        return poll(places, errors**2, voting=True, known_low=usual, known_high=usual).ayes >= self._quorum

    def _wild(self, windows: Windows, agreed: Bounds) -> Flags:
        anywhere = np.full((1, len(windows)), FAR)
        every = slice(None)
        wild = (windows.counts > 0) & self._estimator.network.attacks.exposed
        for compromised in (True, False):
            if wild.any():
                likelihood = self._estimator.likelihood(windows, compromised)
                within = likelihood.upper_bound(agreed.low[None], agreed.high[None], every)
                at_best = likelihood.upper_bound(-anywhere, anywhere, every)
                wild &= (within < at_best - _WILD_DROP)[:, 0].T
        return wild
