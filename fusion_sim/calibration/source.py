"""What a fit shows of X: its prior, its memory, and the range that it covered."""

import math
from dataclasses import dataclass

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import median
from fusion_sim.calibration.fitter import LEAST_WINDOWS
from fusion_sim.calibration.lines import SIGNIFICANT, Lines


@dataclass(frozen=True)
class SourceFit:
    mean: float
    std: float
    time_constant: float | None
    """None if X shows no memory from one window to the next."""
    low: float
    high: float
    """The range of the sensors' median."""


def _time_constant(lines: Lines, window: float) -> float | None:
    """From the steps of X less what noise adds to them, over the shortest lag at which they stand out."""
    x, doubt = lines.fused()

    # Undo the prior's pull, so that each window has X plus noise.
    seen = 1 - doubt / lines.x_variance
    heard = lines.kept.any(axis=0) & (seen > 1e-6)
    if heard.sum() < LEAST_WINDOWS:
        return None
    x = (x[heard] - lines.x_mean) / seen[heard]
    index = lines.index[heard]
    noise = float((doubt[heard] / seen[heard]).mean())
    fresh = 2 * noise * (1 - float(np.median(lines.persistence())))

    found = None
    lag = 1
    while True:
        _, later, earlier = np.intersect1d(index, index + lag, assume_unique=True, return_indices=True)
        if len(later) < max(LEAST_WINDOWS, len(index) / 2 * (lag > 1)):
            return found
        steps = float(np.mean((x[later] - x[earlier]) ** 2))
        error = 1 / math.sqrt(len(later))
        correlation = 1 - max(steps - fresh, steps * error) / (2 * lines.x_variance)
        if correlation < min(SIGNIFICANT * (1 + noise / lines.x_variance) * error, 0.7):
            return found
        found = min(-lag * window / math.log(min(correlation, 1 - 1e-12)), limits.LONGEST_TIME)
        if steps > 2 * fresh or correlation < 0.6:
            return found
        lag *= 2


def fit_source(lines: Lines, window: float, at_rest: bool) -> SourceFit:
    """If X is `at_rest`, the log cannot show that it is steadier than one sensor's error, so it is taken not to be."""
    centre = median(np.where(lines.kept, (lines.mean - lines.offset) / lines.gain, np.nan))
    error = float(np.median((lines.variance / lines.gain**2)[lines.kept])) if at_rest else 0.0
    return SourceFit(
        mean=lines.x_mean,
        std=math.sqrt(max(lines.x_variance, error)),
        time_constant=_time_constant(lines, window),
        low=float(np.nanmin(centre)),
        high=float(np.nanmax(centre)),
    )
