"""95% intervals for ratios of sums, by batch means, so that they respect the dependence between windows."""

import math
from typing import Any

import numpy as np
from scipy import special

from fusion_sim.arrays import Floats, Ints

_BATCHES = 30
_ENOUGH_REPLICATIONS = 10
Estimate = dict[str, Any]


def estimate(
    value: float | None = None, low: float | None = None, high: float | None = None, count: float = 0
) -> Estimate:
    """A metric as `summary.json` holds it. `count` is how many cases it rests on."""
    return {"value": value, "low": low, "high": high, "count": int(count)}


def stretches(replications: int, windows: int, overlap: float, lasting: bool) -> int:
    """Into how many stretches of time each replication is cut.

    Whole replications are independent, so they are the batches once there are enough of them, or when
    something `lasting`, such as a constant X, ties all of a replication's windows together.
    """
    if replications >= (2 if lasting else _ENOUGH_REPLICATIONS):
        return 1
    return max(1, min(math.ceil(_BATCHES / replications), int(windows / (4 * overlap))))


class Ratio:
    """Σ numerator / Σ denominator, with both kept for each (replication, stretch)."""

    def __init__(self, replications: int, stretches: int) -> None:
        self._sums = np.zeros((2, replications, stretches))

    def add(self, replication: int, stretch: Ints, numerator: Floats, denominator: Floats) -> None:
        for sums, values in zip(self._sums, (numerator, denominator), strict=True):
            sums[replication] += np.bincount(stretch, values, sums.shape[1])

    def spread(self) -> tuple[float, float, float | None, float]:
        """The value, the denominator, the standard error if there is one, and the Student quantile for it."""
        top, bottom = self._sums
        total = float(bottom.sum())
        if not total:
            return 0.0, 0.0, None, 0.0
        value = float(top.sum()) / total
        residual, filled = top - value * bottom, np.count_nonzero(bottom)
        if filled < 2:
            return value, total, None, 0.0
        scale = float(np.abs(residual).max()) or 1.0
        residual = residual / scale
        if len(top) > 1:
            # Comparing each stretch with its twins removes what a schedule does to all replications alike.
            squares = residual.var(axis=0, ddof=1).sum() * len(top)
            freedom = max(filled - np.count_nonzero(bottom.any(axis=0)), 1)
        else:
            squares, freedom = (residual**2).sum() * filled / (filled - 1), filled - 1
        return value, total, math.sqrt(squares) * scale / total, float(special.stdtrit(freedom, 0.975))

    def mean(self) -> Estimate:
        """For a mean of values ≥ 0. The interval is symmetric in the logarithm, as such means are skewed."""
        value, total, error, quantile = self.spread()
        if not total:
            return estimate()
        if error is None:
            return estimate(value, count=total)
        factor = math.exp(min(quantile * error / value, 50.0)) if value else 1.0
        return estimate(value, value / factor, value * factor, total)

    def rate(self, overlap: float = 1.0) -> Estimate:
        """For a share: Wilson's interval, on as many independent cases as the batches' scatter implies.

        Where there is no scatter to go by, `overlap` cases count as one.
        """
        value, total, error, quantile = self.spread()
        if not total:
            return estimate()
        z, cases = 1.959964, total / overlap
        if error and 0 < value < 1:
            cases = min(total, value * (1 - value) * (z / quantile / error) ** 2)
        centre = value + z * z / (2 * cases)
        half = z * math.sqrt(value * (1 - value) / cases + z * z / (4 * cases * cases))
        low, high = ((centre + sign * half) / (1 + z * z / cases) for sign in (-1, 1))
        return estimate(value, min(max(low, 0.0), value), max(min(high, 1.0), value), total)
