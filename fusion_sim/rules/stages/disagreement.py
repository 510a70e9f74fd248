"""An honest variance for the windows in which isolation has plainly failed.

A rule that isolates takes the unflagged sensors to be clean, and its variance assumes so. Where those still disagree
far beyond their noise, the estimate may lie between two camps. Its variance is then its expected squared error under
the exact posterior: Var(X | Y) + (E[X | Y] − estimate)².
"""

import numpy as np
from scipy import special

from fusion_sim.arrays import Flags, Floats
from fusion_sim.inference.posterior import integrate
from fusion_sim.inference.scalar import ScalarEstimator
from fusion_sim.inference.subsets import any_state
from fusion_sim.model.gaussian import Gaussian
from fusion_sim.model.windows import Windows

CHANCE_OF_DISAGREEING = 1e-9
"""Clean sensors disagree this much so rarely that it is never chance."""


def disagree(estimator: ScalarEstimator, windows: Windows, trusted: Flags) -> Flags:
    """For each window, whether χ² = Σ p_l·(x_l − x̄)² over the `trusted` sensors is too large to be chance."""
    own = estimator.likelihood(windows, compromised=False)
    precision = own.precision * trusted.T
    total = precision.sum(axis=0)
    mean = (precision * own.centre).sum(axis=0) / np.where(total > 0, total, 1.0)
    chi_squared = (precision * (own.centre - mean) ** 2).sum(axis=0)
    freedom = np.count_nonzero(precision, axis=0) - 1
    distinct, which = np.unique(np.maximum(freedom, 1), return_inverse=True)
    return (freedom > 0) & (chi_squared > special.chdtri(distinct, CHANCE_OF_DISAGREEING)[which])


def honest_variance(
    estimator: ScalarEstimator, windows: Windows, trusted: Flags, claimed: Gaussian
) -> Floats:
    """The `claimed` variance, widened where the `trusted` sensors, given as (window, sensor), disagree."""
    rows = np.flatnonzero(disagree(estimator, windows, trusted))
    if not len(rows):
        return claimed.variance
    exact = integrate(
        estimator.over_subsets(windows.take(rows), any_state(estimator.network.attacks))
    ).moments
    variance = claimed.variance.copy()
    variance[rows] = np.maximum(variance[rows], exact.variance + (exact.mean - claimed.mean[rows]) ** 2)
    return variance
