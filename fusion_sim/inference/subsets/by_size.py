"""The sum over all subsets of up to K sensors, at O(mK).

With P(S) = w_|S| · Π_{l∈S} exposure_l, the sum is Σ_k w_k·c_k, where c_k is the coefficient of t^k in

    Π_l (L⁰_l + exposure_l·L¹_l·t).

The coefficients are computed outside the log domain, for speed. Two scalings keep them in a double's range:
each factor is divided by its larger coefficient, and where that is not enough the polynomial is tilted. A tilt
τ divides every L¹ by e^τ and multiplies w_k by e^(kτ), which leaves the sum as it was.
"""

from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import LARGEST_EXPONENT, LOG_ZERO, Floats, Rows, finite_or_zero, log, log_sum
from fusion_sim.inference.subsets.base import SubsetSum, for_rows
from fusion_sim.model.polynomials import coefficients, memberships

_UNDERFLOW = 1e-200
"""If every coefficient of t¹…t^K is below this, terms may have been lost, and the sum is redone with a tilt."""
_ALWAYS_TILT_ABOVE = 64
"""With more sensors than this, an untilted sum underflows too often to be worth trying."""
_SMALLEST = float(np.exp(np.array([-LARGEST_EXPONENT]))[0])
"""Computed on an array, so that it rounds exactly as the values that it is subtracted from."""


class _Factors(NamedTuple):
    """The factors L⁰ + L¹·t, each scaled so that its larger coefficient is 1."""

    values: Floats
    """(2, sensor, node, row)."""
    log_scale: Floats
    """The log of what their product was divided by, as (node, row)."""


class _Sum(NamedTuple):
    """One attempt at the sum, as (node, row)."""

    log_total: Floats
    largest_coefficient: Floats
    """Among those of t¹…t^K, as scaled."""


def _scaled_factors(clean: Floats, exposed: Floats) -> _Factors:
    """The factors, from the logs of their coefficients. This is a hot loop, so it fills one array in place."""
    larger = np.maximum(clean, exposed)
    log_scale = larger.sum(axis=0)
    if log_scale.min() == -np.inf:
        larger = finite_or_zero(larger)

    values = np.empty((2, *larger.shape))
    np.subtract(clean, larger, out=values[0])
    np.subtract(exposed, larger, out=values[1])
    if values.min() > -LARGEST_EXPONENT:
        np.exp(values, out=values)
    else:
        # Subnormal numbers are slow, so these go straight to zero. They are far below any sum that is kept.
        np.maximum(values, -LARGEST_EXPONENT, out=values)
        np.exp(values, out=values)
        values -= _SMALLEST
    return _Factors(values=values, log_scale=log_scale)


def _sum(clean: Floats, exposed: Floats, log_weights: Floats) -> _Sum:
    """log Σ_k w_k·c_k, as it comes without a further tilt."""
    factors = _scaled_factors(clean, exposed)
    by_size = coefficients(factors.values, len(log_weights) - 1)
    return _Sum(
        log_total=factors.log_scale + log_sum(log(by_size) + log_weights),
        largest_coefficient=by_size[1:].max(axis=0),
    )


class BySize(SubsetSum):
    """P(S) = w_|S| · Π exposure.

    `log_weights` is (K + 1, window) and `log_exposure` is (sensor, window). Either has a last axis of 1 if
    all windows share it.
    """

    work = 2

    def __init__(self, log_weights: Floats, log_exposure: Floats) -> None:
        self._log_weights = log_weights
        self._log_exposure = log_exposure
        self._exposures_are_one = not log_exposure.any()
        self._most = len(log_weights) - 1
        self._sizes = np.arange(self._most + 1)[:, None, None]
        self.log_odds = log_exposure + log_weights[1]

    def exposed(self, compromised: Floats, rows: Rows) -> Floats:
        """log(exposure·L¹), as (sensor, node, row)."""
        if self._exposures_are_one:
            return compromised
        return compromised + for_rows(self._log_exposure, rows)

    def tilt(self, clean: Floats, exposed: Floats) -> Floats:
        """A τ at which the largest term of size 1…K is not lost to underflow. The sensor axis is dropped.

        After the tilt, at most K sensors have L¹ above L⁰, and at least one does not have it below.
        """
        # The floors differ, so a sensor that is impossible in both states is the last to count as compromised.
        log_ratios = np.maximum(exposed - np.maximum(clean, LOG_ZERO / 4), LOG_ZERO)

        # Where every sensor looks clean, raise the most suspect one to a ratio of 1.
        largest = log_ratios.max(axis=0)
        none_possible = largest < LOG_ZERO / 2
        tilt = np.where(none_possible, 0.0, np.minimum(largest, 0.0))

        # Where more than K look compromised, lower the (K + 1)-th to a ratio of 1.
        too_many = np.count_nonzero(log_ratios > 0, axis=0) > self._most
        if too_many.any():
            rank = -self._most - 1
            sensors_last = np.moveaxis(log_ratios, 0, -1)[too_many]
            tilt[too_many] = np.partition(sensors_last, rank)[:, rank]
        return tilt

    def tilted_log_weights(self, rows: Rows, tilt: Floats) -> Floats:
        """log w_k + kτ, as (size, node, row)."""
        return for_rows(self._log_weights, rows) + self._sizes * tilt

    def _tilted_log_total(self, clean: Floats, exposed: Floats, log_weights: Floats) -> Floats:
        tilt = self.tilt(clean, exposed)
        return _sum(clean, exposed - tilt, log_weights + self._sizes * tilt).log_total

    def log_total(self, clean: Floats, compromised: Floats, rows: Rows) -> Floats:
        log_weights = for_rows(self._log_weights, rows)
        exposed = self.exposed(compromised, rows)
        if len(clean) > _ALWAYS_TILT_ABOVE:
            return self._tilted_log_total(clean, exposed, log_weights)

        log_total, largest_coefficient = _sum(clean, exposed, log_weights)
        lost = largest_coefficient < _UNDERFLOW
        if lost.any():
            # Redo those points alone, as rows with one node each.
            log_weights = np.broadcast_to(log_weights, (len(log_weights), *lost.shape))
            redone = self._tilted_log_total(
                clean[:, lost][:, None],
                exposed[:, lost][:, None],
                log_weights[:, lost][:, None],
            )
            log_total[lost] = redone[0]
        return log_total

    def shares(self, clean: Floats, compromised: Floats, rows: Rows) -> Floats:
        exposed = self.exposed(compromised, rows)
        tilt = self.tilt(clean, exposed)
        factors = _scaled_factors(clean, exposed - tilt).values
        log_weights = self.tilted_log_weights(rows, tilt)

        # With the weights divided by the total, each sensor's part of the sum is its share.
        log_terms = log(coefficients(factors, self._most)) + log_weights
        log_total = finite_or_zero(log_sum(log_terms))
        weights = np.exp(np.minimum(log_weights - log_total, LARGEST_EXPONENT))
        return memberships(factors, weights)
