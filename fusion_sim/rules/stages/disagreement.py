"""An honest variance for the windows in which isolation has plainly failed.

A rule that isolates takes the unflagged sensors to be clean, and its variance assumes so. Where those still disagree
far beyond their noise, the estimate may lie between two camps. Its variance is then its expected squared error under
the exact posterior: Var(X | Y) + (E[X | Y] − estimate)².
"""

from functools import lru_cache

import numpy as np
from scipy import special

from fusion_sim.arrays import Flags, Floats
from fusion_sim.compiled import compiled
from fusion_sim.inference.posterior import integrate
from fusion_sim.inference.scalar import ScalarEstimator
from fusion_sim.inference.subsets import any_state
from fusion_sim.model.gaussian import Gaussian
from fusion_sim.model.windows import Windows

_CHANCE_OF_DISAGREEING = 1e-9
"""Clean sensors disagree this much so rarely that it is never chance."""


@lru_cache(maxsize=8)
def _limits(sensors: int) -> Floats:
    """The χ² that is too large to be chance, for 0 … `sensors` of them. Fewer than two cannot disagree."""
    return np.append([np.inf, np.inf], special.chdtri(np.arange(1, sensors), _CHANCE_OF_DISAGREEING))


@compiled
def _disagree(centre: Floats, precision: Floats, trusted: Flags, limits: Floats, result: Flags) -> None:
    """For each window, whether χ² = Σ p_l·(x_l − x̄)² over the `trusted` sensors is above its limit.

    The first three are (window, sensor).
    """
    for window in range(len(trusted)):
        voters = 0
        total = 0.0
        mean = 0.0
        chi_squared = 0.0
        for sensor in range(trusted.shape[1]):
            weight = precision[window, sensor]
            if trusted[window, sensor] and weight:
                # West's update of a weighted mean and its sum of squares.
                deviation = centre[window, sensor] - mean
                chi_squared += weight * deviation**2 * total / (total + weight)
                total += weight
                mean += deviation * weight / total
                voters += 1
        result[window] = chi_squared > limits[voters]


def honest_variance(
    estimator: ScalarEstimator, windows: Windows, trusted: Flags, claimed: Gaussian
) -> Floats:
    """The `claimed` variance, widened where the `trusted` sensors, given as (window, sensor), disagree."""
    own = estimator.likelihood(windows, compromised=False)
    centre, precision, trusted = map(np.ascontiguousarray, (own.centre.T, own.precision.T, trusted))
    disagree = np.empty(len(windows), dtype=bool)
    _disagree(centre, precision, trusted, _limits(own.sensors), disagree)
    if not disagree.any():
        return claimed.variance

    rows = np.flatnonzero(disagree)
    exact = integrate(
        estimator.over_subsets(windows.take(rows), any_state(estimator.network.attacks))
    ).moments
    variance = claimed.variance.copy()
    variance[rows] = np.maximum(variance[rows], exact.variance + (exact.mean - claimed.mean[rows]) ** 2)
    return variance
