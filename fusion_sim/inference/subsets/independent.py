"""The sum over all subsets, when each sensor is compromised independently of the others."""

import numpy as np

from fusion_sim.arrays import LARGEST_EXPONENT, LOG_ZERO, Floats, Rows
from fusion_sim.inference.subsets.base import SubsetSum, for_rows

_LOST_IN_ROUNDING = -40.0
"""1 + e^this is 1, and the exponential of anything far smaller is slow."""


class Independent(SubsetSum):
    """The sum is Π_l (L⁰_l + odds_l·L¹_l). There is no K, and the prior is not normalised.

    `log_odds` is (sensor, window) or (sensor, 1).
    """

    def __init__(self, log_odds: Floats) -> None:
        self.log_odds = log_odds

    def log_total(self, clean: Floats, compromised: Floats, rows: Rows) -> Floats:
        # log(a + b) = log max + log1p(min/max), in place, which is much faster than np.logaddexp.
        weighted = compromised + for_rows(self.log_odds, rows)
        larger = np.maximum(clean, weighted)
        log_ratio = np.minimum(clean, weighted, out=weighted)
        log_ratio -= np.maximum(larger, LOG_ZERO)
        correction = np.log1p(np.exp(np.maximum(log_ratio, _LOST_IN_ROUNDING)))
        return larger.sum(axis=0) + correction.sum(axis=0)

    def shares(self, clean: Floats, compromised: Floats, rows: Rows) -> Floats:
        # The floors differ, so a sensor that is impossible in both states counts as clean.
        weighted = np.maximum(compromised + for_rows(self.log_odds, rows), 2 * LOG_ZERO)
        log_odds_clean = np.maximum(clean, LOG_ZERO) - weighted
        return 1 / (1 + np.exp(np.clip(log_odds_clean, -LARGEST_EXPONENT, LARGEST_EXPONENT)))
