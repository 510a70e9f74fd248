"""The vote on where X is, by which every rule tells a jump of X from a failure of some sensors."""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats
from fusion_sim.compiled import compiled, inner
from fusion_sim.inference.sorting import sort

VOTE_WIDTH = 4.0
"""A sensor's vote reaches this many standard errors to each side of its own estimate."""
AGREEMENT = 0.1
"""If X has moved, a vote may be off by this share of the move as well, for the error in the sensor's gain."""


class Proposal(NamedTuple):
    """A place that is put to the vote."""

    place: float
    variance: float
    slack: float
    """How much further off a vote may be, because the place is far from where X was known to be."""


@inner
def proposal_at(place: float, variance: float, known_low: float, known_high: float) -> Proposal:
    return Proposal(place, variance, slack=AGREEMENT * max(known_low - place, place - known_high, 0.0))


@inner
def agrees(place: float, variance: float, proposal: Proposal) -> bool:
    """Whether a vote is for the `proposal`. A place of NaN is no vote."""
    reach = VOTE_WIDTH * math.sqrt(variance + proposal.variance) + proposal.slack
    return abs(place - proposal.place) <= reach


@inner
def median_proposal(
    places: Floats, variances: Floats, known_low: float, known_high: float, scratch: Floats
) -> Proposal:
    """The median of the votes, which is as unsure as the vote in the middle. Its place is NaN if there is none."""
    count = 0
    for place in places:
        scratch[count] = place
        count += not math.isnan(place)
    if not count:
        return Proposal(math.nan, math.nan, 0.0)
    sort(scratch[:count])
    lower = scratch[(count - 1) // 2]
    upper = scratch[count // 2]
    variance = 0.0
    for voter, place in enumerate(places):
        if lower <= place <= upper:
            variance = max(variance, variances[voter])
    return proposal_at((lower + upper) / 2, variance, known_low, known_high)


@inner
def count_ayes(places: Floats, variances: Floats, proposal: Proposal) -> int:
    ayes = 0
    for voter, place in enumerate(places):
        ayes += agrees(place, variances[voter], proposal)
    return ayes


class Polls(NamedTuple):
    """Each is (window,)."""

    median: Floats
    ayes: Floats
    """How many votes agree with it."""


@compiled
def _poll(
    places: Floats, variances: Floats, known_low: float, known_high: float, scratch: Floats, polls: Polls
) -> None:
    for window in range(len(places)):
        proposal = median_proposal(places[window], variances[window], known_low, known_high, scratch)
        polls.median[window] = proposal.place
        polls.ayes[window] = count_ayes(places[window], variances[window], proposal)


def poll(places: Floats, variances: Floats, voting: Flags, known_low: float, known_high: float) -> Polls:
    """Put each window's median to the vote. The arrays are (window, sensor)."""
    polls = Polls(*np.empty((2, len(places))))
    votes = np.ascontiguousarray(np.where(voting, places, np.nan))
    _poll(votes, np.ascontiguousarray(variances), known_low, known_high, np.empty(places.shape[1]), polls)
    return polls
