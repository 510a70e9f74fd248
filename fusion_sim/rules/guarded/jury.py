"""The vote of the sensors on where a scalar X is. Each has one vote, however precise it is.

A sensor that is not heard stands by its last reading, which grows less sure as X may have moved. One that is stuck or
away has no vote, nor one whose samples do not hold together. One is *convicted* if a majority has outvoted it, and has
been heard again since. It then votes only while it is at the prediction, and X is *settled*: no minority has taken it
far. So sensors that fail one after another never add up to a majority, and a fault that moves on takes no votes along.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.compiled import inner
from fusion_sim.inference.sorting import sort
from fusion_sim.inference.votes import Proposal, agrees, count_ayes, median_proposal, proposal_at
from fusion_sim.model.gaussian import Gaussian
from fusion_sim.rules.guarded.constants import SIDES, SOUND
from fusion_sim.rules.guarded.health import Record, clear


class Ballot(NamedTuple):
    """Room for the votes of one window. Each is (sensor,)."""

    places: Floats
    """Where each sensor last put X; NaN if it cannot tell."""
    votes: Floats
    """The same; NaN if it has no vote."""
    rivals: Floats
    """The same; NaN unless it is working, and yet distrusted."""
    variances: Floats
    scratch: Floats
    working: Flags
    """Whether it would have a vote, but for a conviction."""

    @classmethod
    def empty(cls, sensors: int) -> "Ballot":
        places, votes, rivals, variances, scratch = np.empty((5, sensors))
        return cls(places, votes, rivals, variances, scratch, working=np.empty(sensors, dtype=bool))


class Verdict(NamedTuple):
    proposal: Proposal
    """Where X is, roughly."""
    voters: int
    ayes: int
    jumped: bool
    """Whether that is beyond the reach of the prediction."""


@inner
def age_votes(index: int, samples: Ints, health: Floats, drift: float) -> None:
    """Window `index` has these `samples`, and X has moved by the variance `drift` since the last."""
    for sensor, own in enumerate(health):
        own.drift = 0.0 if samples[sensor] else own.drift + drift
        own.heard_in = index if samples[sensor] else own.heard_in


@inner
def _cast(
    laws: Floats, health: Floats, away: Flags, predicted: Proposal, settled: bool, ballot: Ballot
) -> int:
    """Fill in the ballot, and count the votes."""
    voters = 0
    for sensor, law in enumerate(laws):
        own = health[sensor]
        place = own.reading / law.gain if law.gain else math.nan
        variance = own.variance / law.gain**2 + own.drift
        ballot.working[sensor] = own.steady and not away[sensor] and not math.isnan(place)
        is_back = settled and agrees(place, variance, predicted)
        votes = ballot.working[sensor] and (is_back or not own.convicted)
        ballot.places[sensor] = place
        ballot.votes[sensor] = place if votes else math.nan
        ballot.variances[sensor] = variance
        voters += votes
    return voters


@inner
def _nearest_vote(ballot: Ballot, place: float) -> Proposal:
    nearest = 0
    least = math.inf
    for sensor, vote in enumerate(ballot.votes):
        if abs(vote - place) < least:
            nearest = sensor
            least = abs(vote - place)
    return proposal_at(ballot.votes[nearest], ballot.variances[nearest], place, place)


@inner
def _may_jump(
    health: Floats, ballot: Ballot, proposal: Proposal, predicted: Proposal, ayes: int, most_attacked: int
) -> bool:
    """A jump of X shows in every working sensor. If some stay, it takes two to one, and more than K that have left."""
    staying = 0
    convicted = 0
    for sensor, vote in enumerate(ballot.votes):
        variance = ballot.variances[sensor]
        if health[sensor].convicted:
            convicted += 1
        else:
            staying += agrees(vote, variance, predicted) and not agrees(vote, variance, proposal)
    return not staying or (ayes >= 2 * staying and ayes + convicted > most_attacked)


@inner
def deliberate(
    laws: Floats,
    health: Floats,
    away: Flags,
    prediction: Gaussian,
    settled: bool,
    most_attacked: int,
    ballot: Ballot,
) -> Verdict:
    """X is at the median vote, if most agree and it may jump there. If not, at the vote nearest the prediction."""
    predicted = Proposal(prediction.mean, prediction.variance, 0.0)
    voters = _cast(laws, health, away, predicted, settled, ballot)
    if not voters:
        return Verdict(predicted, voters=0, ayes=0, jumped=False)

    proposal = median_proposal(
        ballot.votes, ballot.variances, prediction.mean, prediction.mean, ballot.scratch
    )
    ayes = count_ayes(ballot.votes, ballot.variances, proposal)
    jumped = not agrees(proposal.place, proposal.variance, predicted)
    is_barred = jumped and not _may_jump(health, ballot, proposal, predicted, ayes, most_attacked)
    if 2 * ayes <= voters or is_barred:
        proposal = _nearest_vote(ballot, prediction.mean)
        ayes = count_ayes(ballot.votes, ballot.variances, proposal)
        jumped = not agrees(proposal.place, proposal.variance, predicted)
    return Verdict(proposal, voters=voters, ayes=ayes, jumped=jumped)


@inner
def is_aye(sensor: int, verdict: Verdict, ballot: Ballot) -> bool:
    return agrees(ballot.votes[sensor], ballot.variances[sensor], verdict.proposal)


@inner
def spread(verdict: Verdict, ballot: Ballot) -> float:
    """The factor on the votes' variances that puts half of those for the proposal within one standard error of it."""
    count = 0
    outside = 0
    for sensor, vote in enumerate(ballot.votes):
        if is_aye(sensor, verdict, ballot):
            ballot.scratch[count] = (vote - verdict.proposal.place) ** 2 / ballot.variances[sensor]
            outside += ballot.scratch[count] > 1
            count += 1
    if 2 * outside <= count:
        return 1.0
    sort(ballot.scratch[:count])
    return ballot.scratch[(count - 1) // 2]


@inner
def sentence(
    index: int, samples: Ints, health: Floats, verdict: Verdict, ballot: Ballot, settled: bool
) -> None:
    """Convict the sensors that stay outvoted. Those that agree again get their votes back, if X is `settled`."""
    confirmed_in = -1
    if 2 * verdict.ayes > verdict.voters:
        for sensor, own in enumerate(health):
            if is_aye(sensor, verdict, ballot):
                confirmed_in = max(confirmed_in, own.heard_in)

    for sensor, own in enumerate(health):
        if not samples[sensor] or math.isnan(ballot.places[sensor]):
            continue
        if agrees(ballot.places[sensor], ballot.variances[sensor], verdict.proposal):
            own.outvoted_in = -1
            own.convicted &= not (settled and own.steady and own.sound > 0.5)
        elif own.outvoted_in < 0:
            own.outvoted_in = index
        elif confirmed_in > own.outvoted_in:
            own.convicted = True


@inner
def _side(own: Record) -> float:
    """The chance of an offset upward, less that of one downward."""
    side = 0.0
    for state in range(len(SIDES)):
        side += SIDES[state] * own.chances[SOUND + 1 + state]
    return side


@inner
def acquit(laws: Floats, health: Floats, verdict: Verdict, ballot: Ballot) -> bool:
    """If most of the ayes seem to have an offset to one side, it is the estimate that has one. Gives whether so."""
    above = 0
    below = 0
    for sensor, law in enumerate(laws):
        if is_aye(sensor, verdict, ballot):
            side = math.copysign(1.0, law.gain) * _side(health[sensor])
            above += side > 0.5
            below += side < -0.5
    if 2 * max(above, below) <= verdict.ayes:
        return False
    for sensor, own in enumerate(health):
        if is_aye(sensor, verdict, ballot):
            clear(own)
    return True


@inner
def split_variance(health: Floats, verdict: Verdict, ballot: Ballot, estimate: float) -> float:
    """What the variance must add where the trusted sensors are no majority.

    If half the voters are distrusted, any voter may be right. And as many distrusted sensors as there are trusted
    ones, if they agree with each other, are as likely to be right.
    """
    trusted = 0
    distrusted = 0
    squares = 0.0
    for sensor, place in enumerate(ballot.places):
        is_trusted = health[sensor].chances[SOUND] > 0.5 and agrees(
            place, ballot.variances[sensor], verdict.proposal
        )
        trusted += ballot.working[sensor] and is_trusted
        distrusted += ballot.working[sensor] and not is_trusted
        ballot.rivals[sensor] = place if ballot.working[sensor] and not is_trusted else math.nan
        squares += 0.0 if math.isnan(ballot.votes[sensor]) else (place - estimate) ** 2
    if distrusted < trusted or not verdict.voters:
        return 0.0

    among_voters = squares / verdict.voters if 2 * trusted <= verdict.voters else 0.0
    rival = median_proposal(ballot.rivals, ballot.variances, estimate, estimate, ballot.scratch)
    is_even = count_ayes(ballot.rivals, ballot.variances, rival) >= trusted
    return max(among_voters, (rival.place - estimate) ** 2 / 2 if is_even and distrusted else 0.0)
