"""Which sensors look wrong, by their readings alone: a check on the K that the rules assume.

A majority of dead sensors can agree with each other. So a sensor that has left the others has no say until it is back
with those that stayed, and neither has one whose reading is frozen.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.analysis.faults.cells import Cells, Usual
from fusion_sim.arrays import Flags
from fusion_sim.inference.scalar import ScalarEstimator
from fusion_sim.inference.votes import AGREEMENT

APART = 1.5
"""Two sensors disagree if they differ by this many times their joint 99% limit: 3.9 standard errors, if normal."""
LOUD = 3.0
"""A sensor is noisy if its loudness is this many times both the limit and that of the window's quietest."""


class _Vote(NamedTuple):
    """What a sensor says of X in a window."""

    x: float
    limit: float
    sensor: int
    frozen: bool


def dissenting(cells: Cells, frozen: Flags, usual: Usual, estimator: ScalarEstimator) -> Flags:
    """For each cell, whether it disagrees with the trusted sensors, or is far noisier than they."""
    network = estimator.network
    gain = np.where(network.gain == 0, np.nan, network.gain)[cells.sensor]
    x = (cells.mean - (network.offset + network.clean.centre)[cells.sensor]) / gain
    limit = usual.residual_limits(cells) / np.abs(gain)
    starts = np.flatnonzero(np.diff(cells.row, prepend=-1))
    stops = np.append(starts[1:], len(x))

    # If X moves fast, all sensors are loud.
    loudness = usual.loudness(cells)
    quietest = np.fmin.reduceat(np.where(cells.samples > 1, loudness, np.nan), starts)
    wrong = loudness > LOUD * np.repeat(np.fmax(quietest, 1.0), stops - starts)

    # Most windows need no closer look, since all the votes have a point in common.
    reach = APART * limit / math.sqrt(2)
    split = np.fmax.reduceat(x - reach, starts) > np.fmin.reduceat(x + reach, starts)
    split |= np.logical_or.reduceat(frozen, starts)
    voting = np.isfinite(x + limit)
    jury = _Jury(usual_x=float(estimator.normal_prior.mean))
    for start, stop, is_split in zip(starts.tolist(), stops.tolist(), split.tolist(), strict=True):
        if is_split or jury.distrusted:
            own = start + np.flatnonzero(voting[start:stop])
            columns = (column[own].tolist() for column in (x, limit, cells.sensor, frozen))
            wrong[own] |= jury.judge(list(map(_Vote, *columns)))
        elif voting[start]:
            jury.x = x[start]
    return wrong


class _Jury:
    """Follows X, and which sensors are trusted, from window to window."""

    def __init__(self, usual_x: float) -> None:
        self.x = usual_x
        self.distrusted: set[int] = set()
        self._usual_x = usual_x

    def judge(self, votes: list[_Vote]) -> Flags:
        """Which of a window's votes are wrong."""
        trusted = [vote for vote in votes if vote.sensor not in self.distrusted]
        if trusted:
            moving = [vote for vote in votes if not vote.frozen]
            leader = self._leader([vote for vote in trusted if not vote.frozen] or moving or trusted)
            self.x = leader.x
            self.distrusted -= {vote.sensor for vote in votes}
            self.distrusted |= {vote.sensor for vote in votes if not self._agrees(vote, leader)}
        return np.array([vote.sensor in self.distrusted for vote in votes], dtype=bool)

    def _leader(self, votes: list[_Vote]) -> _Vote:
        """The median, if most agree with it. Otherwise, the nearest to what X was before."""
        median = sorted(votes)[len(votes) // 2]
        if 2 * sum(self._agrees(vote, median) for vote in votes) > len(votes):
            return median
        return min(votes, key=lambda vote: abs(vote.x - self.x))

    def _agrees(self, vote: _Vote, leader: _Vote) -> bool:
        distance = abs(vote.x - leader.x)
        if vote.frozen and not leader.frozen:
            return distance <= vote.limit  # It is suspect already.
        # A gain is less sure, the further X is from where it usually is.
        slack = AGREEMENT * abs(leader.x - self._usual_x)
        return distance <= APART * math.hypot(vote.limit, leader.limit) + slack
