"""95% intervals for ratios of sums, by batch means, so that they respect the dependence between windows.

A batch is one stretch of time in one replication. For R = Σ n_b / Σ d_b, batch b adds (n_b − R·d_b) / Σ d_b to the
error of R. These contributions are close to independent, so their scatter gives the standard error.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fusion_sim.arrays import Floats, Ints

NORMAL_QUANTILE = 1.959964
_BATCHES = 30
"""Enough to estimate an error, and few enough that each is long."""
_ENOUGH_REPLICATIONS = 10
_FEWEST_WINDOW_LENGTHS = 4
"""A stretch is at least this many windows long, laid end to end."""
_WIDEST = 50.0
"""An interval reaches at most e to this times its value."""


class Estimate(NamedTuple):
    """A metric's value and 95% interval, and how many cases it rests on. None means that there is none."""

    value: float | None = None
    low: float | None = None
    high: float | None = None
    cases: int = 0

    def as_stored(self) -> dict[str, Any]:
        """As `summary.json` holds it."""
        return {"value": self.value, "low": self.low, "high": self.high, "count": self.cases}


class Scatter(NamedTuple):
    """What each batch adds to a value's error, as (replication, stretch), and the degrees of freedom in that."""

    contributions: Floats
    freedom: int

    @property
    def error(self) -> float:
        """The standard error."""
        scale = float(np.abs(self.contributions).max()) or 1.0  # so that huge errors can be squared
        scaled = self.contributions / scale
        if len(scaled) > 1:
            # Comparing each stretch with its twins removes what a schedule does to all replications alike.
            return math.sqrt(scaled.var(axis=0, ddof=1).sum() * len(scaled)) * scale
        return math.sqrt((scaled**2).sum() * (self.freedom + 1) / self.freedom) * scale

    @property
    def half_width(self) -> float:
        """That of a symmetric 95% interval."""
        return float(special.stdtrit(self.freedom, 0.975)) * self.error


def stretches(replications: int, windows: int, overlap: float, lasting: bool) -> int:
    """Into how many stretches of time each replication is cut.

    Whole replications are independent, so they are the batches once there are enough of them, or when
    something `lasting`, such as a constant X, ties all of a replication's windows together.
    """
    if replications >= (2 if lasting else _ENOUGH_REPLICATIONS):
        return 1
    most = int(windows / (_FEWEST_WINDOW_LENGTHS * overlap))
    return max(1, min(math.ceil(_BATCHES / replications), most))


def log_symmetric(value: float, half_width: float, cases: int) -> Estimate:
    """An interval for a mean of values ≥ 0. It is symmetric in the logarithm, as such means are skewed."""
    factor = math.exp(min(half_width / value, _WIDEST)) if value else 1.0
    return Estimate(value=value, low=value / factor, high=value * factor, cases=cases)


def wilson(share: float, independent_cases: float, cases: int) -> Estimate:
    """Wilson's interval: the p with |share − p| ≤ z·√(p(1 − p)/n)."""
    z = NORMAL_QUANTILE
    n = independent_cases
    centre = (share + z * z / (2 * n)) / (1 + z * z / n)
    half = z * math.sqrt(share * (1 - share) / n + z * z / (4 * n * n)) / (1 + z * z / n)
    low = min(max(centre - half, 0.0), share)
    high = max(min(centre + half, 1.0), share)
    return Estimate(value=share, low=low, high=high, cases=cases)


class Ratio:
    """Σ numerator / Σ denominator, with both kept for each batch."""

    def __init__(self, replications: int, stretches: int) -> None:
        self._numerator = np.zeros((replications, stretches))
        self._denominator = np.zeros((replications, stretches))

    def add(self, stretch: Ints, numerator: Floats, denominator: Floats) -> None:
        """Add cases, each in its `stretch`, to the sums of a single replication."""
        stretches = self._numerator.shape[1]
        self._numerator[0] += np.bincount(stretch, numerator, stretches)
        self._denominator[0] += np.bincount(stretch, denominator, stretches)

    def absorb(self, replication: int, own: "Ratio") -> None:
        """Take in the sums of a replication that kept its own."""
        self._numerator[replication] = own._numerator[0]
        self._denominator[replication] = own._denominator[0]

    @property
    def total(self) -> float:
        """The sum of the denominators."""
        return float(self._denominator.sum())

    @property
    def value(self) -> float:
        return float(self._numerator.sum()) / self.total

    def scatter(self) -> Scatter | None:
        """None unless the cases fall into two batches or more."""
        filled = int(np.count_nonzero(self._denominator))
        if filled < 2:
            return None
        contributions = (self._numerator - self.value * self._denominator) / self.total
        # A mean is taken out of all batches or, with replications, out of each stretch.
        means = int(np.count_nonzero(self._denominator.any(axis=0))) if len(contributions) > 1 else 1
        return Scatter(contributions, freedom=max(filled - means, 1))

    def mean(self, signed: bool = False) -> Estimate:
        """For a mean of values ≥ 0, or of any if `signed`."""
        if not self.total:
            return Estimate()
        cases = int(self.total)
        scatter = self.scatter()
        if scatter is None:
            return Estimate(value=self.value, cases=cases)
        if signed:
            half = scatter.half_width
            return Estimate(value=self.value, low=self.value - half, high=self.value + half, cases=cases)
        return log_symmetric(self.value, scatter.half_width, cases)

    def share(self, overlap: float = 1.0) -> Estimate:
        """For a share: Wilson's interval, on as many independent cases as the batches' scatter implies.

        Where there is no scatter to go by, `overlap` cases count as one.
        """
        if not self.total:
            return Estimate()
        share = self.value
        scatter = self.scatter()
        independent = self.total / overlap
        if scatter and scatter.error and 0 < share < 1:
            independent = min(self.total, share * (1 - share) * (NORMAL_QUANTILE / scatter.half_width) ** 2)
        return wilson(share, independent, int(self.total))
