"""What the integrators ask of a likelihood."""

import numpy as np

from fusion_sim.arrays import Flags, Floats, Rows, row_numbers
from fusion_sim.inference.likelihood.terms import Terms, bound_rows


def divide_or_zero(values: Floats, divisor: Floats) -> Floats:
    """values / divisor, and 0 where the divisor is: a sensor with no gain says nothing of where X is."""
    return values / np.where(divisor == 0, np.inf, divisor)


class Likelihood:
    """log L(x), the log density of each sensor's samples in each window if X is x.

    The summaries are (sensor, window). An evaluation takes x as (node, row), where `rows` picks the windows,
    and gives (sensor, node, row). L is 1 for a sensor that was not heard.
    """

    centre: Floats
    """Roughly where L peaks."""
    precision: Floats
    """Roughly the inverse of its squared width; 0 where it says nothing of X."""
    curvature: Floats
    """A bound on −(log L)″, in the sense of `Profile.curvature`."""
    smooth: bool = True
    """Whether every sensor's log L is analytic."""
    work: int = 1
    """Density evaluations for each sensor and node, on average."""

    @property
    def terms(self) -> Terms | None:
        """The form that compiled loops read. A class that has none must define `at` and `upper_bound`."""
        return None

    def at(self, x: Floats, rows: Rows) -> Floats:
        """log L(x), in a new array that the caller may overwrite."""
        return self.upper_bound(x, x, rows)

    def upper_bound(self, low: Floats, high: Floats, rows: Rows) -> Floats:
        """An upper bound on log L between `low` and `high`, which are both (node, row)."""
        assert self.terms is not None
        nodes, count = low.shape
        result = np.empty((count, self.sensors, nodes))
        bound_rows(
            self.terms,
            row_numbers(rows, self.windows),
            np.array(low.T, order="C"),
            np.array(high.T, order="C"),
            np.empty(nodes),
            result,
        )
        return result.transpose(1, 2, 0)

    @property
    def sharpness(self) -> Floats:
        """The inverse squared width of the narrowest peak to expect. It is the curvature, where that is finite."""
        return self.curvature

    @property
    def sensors(self) -> int:
        """The number of sensors."""
        return self.centre.shape[0]

    @property
    def windows(self) -> int:
        """The number of windows."""
        return self.centre.shape[1]

    @property
    def mode_radius(self) -> Floats:
        """How far from `centre` a peak of L can lie."""
        return np.zeros(self.centre.shape)

    @property
    def rough(self) -> Flags:
        """For each sensor, whether its law has kinks or jumps."""
        return np.full(self.sensors, not self.smooth)

    @property
    def contributes(self) -> Flags:
        """Where L is not simply 1. A sensor with no gain has no precision, but adds to the evidence."""
        informative = self.precision > 0
        if informative.all():
            return informative
        return informative | (self.at(self.centre[:1], slice(None))[:, 0] != 0)

    def robust_weight(self, x: Floats) -> Floats | float:
        """The share of its precision that each sensor keeps in a guess at the mode near x, which is (window,)."""
        return 1.0
