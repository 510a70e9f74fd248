"""The posterior of a vector X, averaged over the sets of attacked sensors: all if they are few, or else the likely."""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Floats, Ints, log
from fusion_sim.inference.normal_samples import under_law
from fusion_sim.inference.vector.conditioning import Readings, Update
from fusion_sim.inference.vector.search import Visited, add_offsets, log_sum_heard, score_listed, search
from fusion_sim.inference.vector.sets import Built, Offsets, Problem
from fusion_sim.model.attack_prior import AttackPrior
from fusion_sim.model.course import Sight
from fusion_sim.model.motion import State
from fusion_sim.model.network import Network
from fusion_sim.model.windows import Windows

_REACH = 12.0
"""A set whose log weight is so far below the best is neither expanded nor averaged."""
_EXACT_REACH = 40.0
_SEARCH_WORK = 3e6
"""Multiplications a window. They take a few milliseconds."""
_MOST_ROWS = 120
_NO_SEED = np.zeros(0, dtype=np.int64)
_RESOLVED = 3e7
"""Beyond so many standard errors, rounding swallows the differences between the sets' weights."""


class Suspicion(NamedTuple):
    """What an attack on each sensor would mean, as in a `Problem`. There may be an axis of windows."""

    shift: Floats
    extra: Floats
    log_weight: Floats

    @classmethod
    def under_compromised_laws(cls, network: Network, sight: Sight, windows: Windows) -> "Suspicion":
        """The mean of n samples has the variance σ₁²/n for σ₀²/n, and their scatter has a log ratio of its own."""
        clean = under_law(network, network.clean, windows)
        count = clean.size.T
        sigma = clean.sigma.T
        ratio = np.where(
            network.vulnerable, under_law(network, network.compromised, windows).sigma.T / sigma, 1.0
        )
        shift = np.where(network.vulnerable, network.compromised.mean - network.clean.mean, 0.0)
        scatter = clean.scatter.T * (1 - ratio**-2) / 2 - np.maximum(count - 1, 0) * np.log(ratio)
        # The share of a mean's variance that is its sensor's noise.
        own = 1 / (1 + sight.blur * count / sigma**2)
        return cls(
            shift=shift * np.sqrt(own * count) / sigma,
            extra=np.where(count > 0, own * (ratio**2 - 1), 0.0),
            log_weight=np.where(sight.moves, 0.0, scatter),
        )

    def of_window(self, window: int) -> "Suspicion":
        return Suspicion(*(np.ascontiguousarray(part[window]) for part in self))


class Averaged(NamedTuple):
    state: State
    attacked: Floats
    """Each sensor's probability."""
    log_weight: float
    """Of all the sets together, where the likelihood of no attack is 1."""


class Sets:
    """Sums over the sets of one window at a time. Call `weigh`, and then ask.

    Parameters
    ----------
    size_weights
        The log prior of a set of each size from 0 to K.
    reach
        How far below the best set's log weight the search goes on.
    """

    def __init__(self, sensors: int, size_weights: Floats, reach: float = _REACH) -> None:
        most = len(size_weights) - 1
        self._size_weights = size_weights
        self._reach = reach
        self._built = Built.empty(sensors, most)
        self._trial = np.empty(most, dtype=np.int64)
        self._visited = Visited.empty(self.rows_for(sensors, most), sensors, most)

    @staticmethod
    def rows_for(sensors: int, most: int) -> int:
        """How many sets are expanded at the most: enough to climb to K and look around, or what the work allows."""
        if most == 1:
            return 1
        affordable = _SEARCH_WORK / (sensors * (most**2 / 2 + most + 10))
        return int(max(min(affordable, _MOST_ROWS), 4 * most + 2))

    def _visit(self, seed: Ints) -> int:
        return search(
            self._problem, self._size_weights, seed, self._reach, self._visited, self._built, self._trial
        )

    def weigh(
        self, update: Update, prior: State, readings: Readings, suspicion: Suspicion, seed: Ints = _NO_SEED
    ) -> None:
        """`update` and `readings` are those of no attack. The search also starts from the `seed`."""
        self._update = update
        self._prior = prior
        self._heard = readings.weight > 0
        self._trusting = update.mean(prior.mean, readings.value)
        alpha = np.sqrt(readings.weight) * (readings.value - update.rows @ self._trusting)
        self._problem = Problem(update.residual_precision, alpha, *suspicion)
        self._rows = self._visit(seed)

    @property
    def resolved(self) -> bool:
        return bool(np.abs(self._problem.alpha).max() < _RESOLVED)

    def log_weight_of_heard(self) -> float:
        """Of the sets of which some sensor was heard."""
        return log_sum_heard(self._visited, self._rows, self._heard)

    def likeliest(self) -> Ints:
        scores = self._visited.scores[: self._rows]
        row, column = np.unravel_index(scores.argmax(), scores.shape)
        members = self._visited.members[row, : self._visited.size[row]]
        return members.copy() if column == len(self._heard) else np.append(members, column)

    def averaged(self, log_weight_of_none: float = -math.inf) -> Averaged:
        """x̂ = x̂₀ − G·E[b], and its covariance C + G·cov(b)·Gᵀ. No attack may be given a weight beside the sets'.

        If the window is not `resolved`, this is the prior.
        """
        sensors = len(self._heard)
        sums = Offsets(
            attacked=np.zeros(sensors), mean=np.zeros(sensors), second=np.zeros((sensors, sensors))
        )
        best = max(float(self._visited.scores[: self._rows].max()), log_weight_of_none)
        room = np.empty(len(self._trial))
        total = math.exp(log_weight_of_none - best)
        total += add_offsets(
            self._problem, self._visited, self._rows, best, self._reach, self._built, sums, room
        )

        touched = np.flatnonzero(sums.attacked)
        gain = self._update.gain[:, touched]
        offsets = sums.mean[touched] / total
        spread = sums.second[np.ix_(touched, touched)] / total - np.outer(offsets, offsets)
        state = State(self._trusting - gain @ offsets, self._update.covariance + gain @ spread @ gain.T)
        state = state if self.resolved else self._prior
        return Averaged(
            state=state, attacked=np.minimum(sums.attacked / total, 1.0), log_weight=best + math.log(total)
        )


class _ListedSets(Sets):
    """Every set of the prior, so the sums are exact."""

    def __init__(self, attacks: AttackPrior) -> None:
        super().__init__(len(attacks.exposure), np.zeros(attacks.most + 1), _EXACT_REACH)
        subsets, shares = attacks.listing
        self._log_priors = log(shares)
        self._visited = Visited.empty(len(subsets), len(attacks.exposure), attacks.most)
        self._visited.size[:] = subsets.sum(axis=1)
        self._visited.members[:] = np.argsort(~subsets, axis=1, kind="stable")[:, : attacks.most]

    def _visit(self, seed: Ints) -> int:
        score_listed(self._problem, self._log_priors, self._visited, self._built)
        return len(self._log_priors)


class AttackMixture:
    """The sum over the model's own attack prior."""

    def __init__(self, attacks: AttackPrior) -> None:
        self._log_odds_of_none = float(log(1 - attacks.probability)) - math.log(attacks.probability)
        self._log_exposure = np.zeros(len(attacks.exposure))
        if not attacks.count:
            self._sets = Sets(len(attacks.exposure), np.full(2, -np.inf))
            self._log_odds_of_none = 0.0
        elif attacks.most == 1 and attacks.subsets is None:
            # The children of the empty set are all that there is.
            self._sets = Sets(len(attacks.exposure), attacks.log_size_weights, _EXACT_REACH)
            self._log_exposure = attacks.log_exposure
        elif self.is_exact(attacks):
            self._sets = _ListedSets(attacks)
        else:
            self._sets = Sets(len(attacks.exposure), attacks.log_size_weights)
            self._log_exposure = attacks.log_exposure

    @staticmethod
    def is_exact(attacks: AttackPrior) -> bool:
        return attacks.most <= 1 or attacks.count <= limits.LISTED_HYPOTHESES

    def weigh(self, update: Update, prior: State, readings: Readings, suspicion: Suspicion) -> None:
        exposed = suspicion._replace(log_weight=suspicion.log_weight + self._log_exposure)
        self._sets.weigh(update, prior, readings, exposed)

    @property
    def statistic(self) -> float:
        """log f̂(Y)/f₀(Y)."""
        return self._sets.log_weight_of_heard()

    @property
    def resolved(self) -> bool:
        return self._sets.resolved

    def posterior(self) -> Averaged:
        return self._sets.averaged(self._log_odds_of_none)
