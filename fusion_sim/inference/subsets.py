"""Sums over attack subsets at a given X.

Each class takes the sensors' log-likelihoods when clean and when compromised, as (sensor, node, row), and
gives log Σ_S P(S) · Π_{l∉S} L⁰_l · Π_{l∈S} L¹_l. Nothing is divided by L⁰, which may be zero or e^−10¹².
"""

from abc import ABC, abstractmethod

import numpy as np

from fusion_sim.arrays import Flags, Floats, Rows, finite_or_zero, log, log_sum
from fusion_sim.model.attack_prior import AttackPrior
from fusion_sim.model.polynomials import coefficients, memberships

_ZERO = -1e290
"""Stands for log 0 where −∞ would give 0·∞ or ∞ − ∞."""
_UNDERFLOW = 1e-200
_SMALLEST = float(np.exp(np.array([-700.0]))[0])


def _restore_zero(values: Floats) -> Floats:
    return np.where(values < _ZERO / 2, -np.inf, values)


def _by_window(values: Floats, rows: Rows) -> Floats:
    """Weights of shape (n, window) or (n, 1), lined up with an evaluation."""
    return values[:, None, rows] if values.shape[1] > 1 else values[:, None]


class SubsetSum(ABC):
    """A prior over subsets, in the form that sums quickly."""

    log_odds: Floats
    """Roughly each sensor's prior log odds of attack, as (sensor, window) or (sensor, 1)."""
    work: int = 1

    @abstractmethod
    def total(self, clean: Floats, bad: Floats, rows: Rows) -> Floats:
        """The log of the sum."""

    @abstractmethod
    def shares(self, clean: Floats, bad: Floats, rows: Rows) -> Floats:
        """The share of the sum from the subsets that hold each sensor."""


class BySize(SubsetSum):
    """P(S) = w_|S| · Π exposure, summed through the elementary symmetric polynomials at O(mK)."""

    def __init__(self, log_weights: Floats, log_exposure: Floats) -> None:
        self._weights, self._exposure = log_weights, log_exposure
        self._sizes = np.arange(len(log_weights))[:, None, None]
        self.log_odds = log_exposure + log_weights[1]
        self._equal = not log_exposure.any()
        self.work = 2

    def tilt(self, clean: Floats, bad: Floats) -> Floats:
        """A log scale for t at which the largest term of size 1…K is not lost to underflow."""
        gaps = np.maximum(bad - np.maximum(clean, _ZERO / 4), _ZERO)
        most, top = len(self._weights) - 1, gaps.max(axis=0)
        tilt = np.where(top < _ZERO / 2, 0.0, np.minimum(top, 0.0))
        crowded = np.count_nonzero(gaps > 0, axis=0) > most
        if crowded.any():
            tilt[crowded] = np.partition(np.moveaxis(gaps, 0, -1)[crowded], -most - 1)[:, -most - 1]
        return tilt

    def _factors(self, clean: Floats, bad: Floats, tilt: Floats | None) -> tuple[Floats, Floats]:
        """The factors L⁰ + L¹·t, each scaled so that its larger coefficient is 1, and the log of that scale."""
        if tilt is not None:
            bad = bad - tilt
        top = np.maximum(clean, bad)
        base = top.sum(axis=0)
        if base.min() == -np.inf:
            top = finite_or_zero(top)
        factors = np.empty((2, *top.shape))
        np.subtract(clean, top, out=factors[0])
        np.subtract(bad, top, out=factors[1])
        if factors.min() > -700:
            return base, np.exp(factors, out=factors)
        # Subnormal numbers are slow, so these go straight to zero. They are far below any sum that is kept.
        np.exp(np.maximum(factors, -700.0, out=factors), out=factors)
        factors -= _SMALLEST
        return base, factors

    def exposed(self, bad: Floats, rows: Rows) -> Floats:
        """The compromised log-likelihoods, with the exposures multiplied in."""
        return bad if self._equal else bad + _by_window(self._exposure, rows)

    def tilted_weights(self, rows: Rows, tilt: Floats) -> Floats:
        return _by_window(self._weights, rows) + self._sizes * tilt

    def _terms(
        self, clean: Floats, bad: Floats, weights: Floats, tilt: Floats | None
    ) -> tuple[Floats, Floats]:
        base, factors = self._factors(clean, bad, tilt)
        sums = coefficients(factors, len(weights) - 1)
        terms = log(sums) + (weights if tilt is None else weights + self._sizes * tilt)
        return base + log_sum(terms), sums[1:].max(axis=0)

    def total(self, clean: Floats, bad: Floats, rows: Rows) -> Floats:
        weights, bad = _by_window(self._weights, rows), self.exposed(bad, rows)
        if len(clean) > 64:  # With this many sensors the untilted sums often underflow.
            return self._terms(clean, bad, weights, self.tilt(clean, bad))[0]
        result, largest = self._terms(clean, bad, weights, None)
        lost = largest < _UNDERFLOW
        if lost.any():
            weights = np.broadcast_to(weights, (len(weights), *lost.shape))
            clean, bad, weights = (part[:, lost][:, None] for part in (clean, bad, weights))
            result[lost] = self._terms(clean, bad, weights, self.tilt(clean, bad))[0][0]
        return result

    def shares(self, clean: Floats, bad: Floats, rows: Rows) -> Floats:
        bad = self.exposed(bad, rows)
        tilt = self.tilt(clean, bad)
        factors = self._factors(clean, bad, tilt)[1]
        weights = self.tilted_weights(rows, tilt)
        total = finite_or_zero(log_sum(log(coefficients(factors, len(weights) - 1)) + weights))
        return memberships(factors, np.exp(np.minimum(weights - total, 700.0)))


class Listed(SubsetSum):
    """Given subsets, as rows of flags, with log probabilities of shape (subset, window) or (subset, 1)."""

    def __init__(self, subsets: Flags, log_weights: Floats) -> None:
        self._subsets, self._weights = subsets.astype(float), log_weights
        self.log_odds = log(self._subsets.T @ np.exp(log_weights))
        self.work = 1 + len(subsets) // subsets.shape[1]

    def each(self, clean: Floats, bad: Floats) -> Floats:
        """The log-likelihood under each subset."""
        total = np.tensordot(self._subsets, np.maximum(bad, _ZERO), axes=1)
        return _restore_zero(total + np.tensordot(1 - self._subsets, np.maximum(clean, _ZERO), axes=1))

    def total(self, clean: Floats, bad: Floats, rows: Rows) -> Floats:
        return log_sum(self.each(clean, bad) + _by_window(self._weights, rows))

    def shares(self, clean: Floats, bad: Floats, rows: Rows) -> Floats:
        terms = self.each(clean, bad) + _by_window(self._weights, rows)
        return np.tensordot(self._subsets.T, np.exp(terms - finite_or_zero(log_sum(terms))), axes=1)


class Independent(SubsetSum):
    """Each sensor is attacked on its own, with these log odds; there is no K. The sum is not normalised."""

    def __init__(self, log_odds: Floats) -> None:
        self.log_odds = log_odds

    def total(self, clean: Floats, bad: Floats, rows: Rows) -> Floats:
        bad = bad + _by_window(self.log_odds, rows)
        top = np.maximum(clean, bad)
        gap = np.minimum(clean, bad, out=bad)
        gap -= np.maximum(top, _ZERO)
        return top.sum(axis=0) + np.log1p(np.exp(np.maximum(gap, -40.0))).sum(axis=0)

    def shares(self, clean: Floats, bad: Floats, rows: Rows) -> Floats:
        gap = np.maximum(clean, _ZERO) - np.maximum(bad + _by_window(self.log_odds, rows), 2 * _ZERO)
        return 1 / (1 + np.exp(np.clip(gap, -700.0, 700.0)))


def any_state(prior: AttackPrior) -> SubsetSum:
    """The whole prior, no attack included."""
    attack, none = log(prior.probability), log(1 - prior.probability)
    if prior.subsets is None and prior.count:
        weights = prior.log_size_weights + attack
        weights[0] = none
        return BySize(weights[:, None], prior.log_exposure[:, None])
    subsets, shares = prior.listing
    subsets = np.vstack([np.zeros((1, subsets.shape[1]), dtype=bool), subsets])
    return Listed(subsets, np.append(none if prior.count else 0.0, log(shares) + attack)[:, None])


def heard_weights(prior: AttackPrior, heard: Flags) -> Floats:
    """log P(S | attack) for each listed subset and window; −∞ where no member of S was heard."""
    subsets, shares = prior.listing
    return np.where(subsets.astype(float) @ heard > 0, log(shares)[:, None], -np.inf)


def heard_attack(prior: AttackPrior, heard: Flags) -> SubsetSum:
    """The prior given an attack, without the subsets none of whose sensors was heard.

    Such a subset predicts exactly what no attack does. Left in, it would put a floor under the likelihood
    ratio, and a sensor that fell silent would raise alarms. `heard` is (sensor, window).
    """
    if prior.subsets is not None:
        return Listed(prior.subsets, heard_weights(prior, heard))
    weights, exposure = prior.log_size_weights[:, None], prior.log_exposure[:, None]
    silent = ~heard & (prior.exposure > 0)[:, None]
    if not silent.any():
        return BySize(weights, exposure)
    # The silent sensors are summed out: w′_k = Σ_j w_{k+j} · e_j(their exposures).
    scale = prior.exposure.max()
    sums = coefficients(
        np.stack([np.ones(silent.shape), silent * (prior.exposure / scale)[:, None]]), prior.most
    )
    sums = log(sums) + np.arange(prior.most + 1)[:, None] * np.log(scale)
    folded = [log_sum(weights[size:] + sums[: len(sums) - size]) for size in range(1, prior.most + 1)]
    return BySize(np.stack([np.full(heard.shape[1], -np.inf), *folded]), np.where(silent, -np.inf, exposure))
