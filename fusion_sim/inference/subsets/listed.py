"""The sum over an explicit list of subsets."""

import numpy as np

from fusion_sim.arrays import LOG_ZERO, Flags, Floats, Rows, finite_or_zero, log, log_sum
from fusion_sim.inference.subsets.base import SubsetSum, for_rows


class Listed(SubsetSum):
    """`subsets` is (subset, sensor), and `log_weights`, their log P(S), is (subset, window) or (subset, 1)."""

    def __init__(self, subsets: Flags, log_weights: Floats) -> None:
        self._membership = subsets.astype(float)
        self._log_weights = log_weights
        self.log_odds = log(self._membership.T @ np.exp(log_weights))
        count, sensors = subsets.shape
        self.work = 1 + count // sensors

    def log_likelihoods(self, clean: Floats, compromised: Floats) -> Floats:
        """The log-likelihood under each subset, as (subset, node, row)."""
        # A matrix product picks the sensors, so −∞ must be finite while it is multiplied by 0.
        members = np.tensordot(self._membership, np.maximum(compromised, LOG_ZERO), axes=1)
        others = np.tensordot(1 - self._membership, np.maximum(clean, LOG_ZERO), axes=1)
        total = members + others
        return np.where(total < LOG_ZERO / 2, -np.inf, total)

    def _log_terms(self, clean: Floats, compromised: Floats, rows: Rows) -> Floats:
        return self.log_likelihoods(clean, compromised) + for_rows(self._log_weights, rows)

    def log_total(self, clean: Floats, compromised: Floats, rows: Rows) -> Floats:
        return log_sum(self._log_terms(clean, compromised, rows))

    def shares(self, clean: Floats, compromised: Floats, rows: Rows) -> Floats:
        log_terms = self._log_terms(clean, compromised, rows)
        subset_shares = np.exp(log_terms - finite_or_zero(log_sum(log_terms)))
        return np.tensordot(self._membership.T, subset_shares, axes=1)
