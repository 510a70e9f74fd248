"""The shape of the normal+uniform density: a plateau with normal edges.

With half-width h, its height at a distance d beyond its edge is Φ(−d) − Φ(−d − 2h). Lengths are in units of
σ, and d is negative on the plateau.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from fusion_sim.arrays import Floats

_KNOTS_A_SIGMA = 128
"""At this spacing, parabolas through the table are right to 1e-7."""
_FLAT_INSIDE = -8.5
"""Further in than this, the log height is 0 to rounding."""
_TABLE_END = 40.0
"""Further out than this, the table gives way to the formula."""
_ERFCX_LIMIT = -20.0
"""erfcx overflows not far below this, where the far edge no longer matters."""


def _exact_log_height(distance: Floats, half_width: float) -> Floats:
    """log Φ(−d) + log(1 − Φ(−d − 2h)/Φ(−d)).

    The ratio goes through erfcx(t) = exp(t²)·erfc(t), so that it survives any distance.
    """
    near_edge = np.maximum(distance, _ERFCX_LIMIT)
    far_edge = near_edge + 2 * half_width
    scaled_ratio = special.erfcx(far_edge / math.sqrt(2)) / special.erfcx(near_edge / math.sqrt(2))
    log_ratio = np.log(scaled_ratio) - 2 * half_width * (near_edge + half_width)
    return special.log_ndtr(-distance) + np.log(-np.expm1(log_ratio))


class Plateau:
    """The log height for one half-width, from a table of parabolas: four times faster than the formula."""

    def __init__(self, half_width: float) -> None:
        self._half_width = half_width
        self._start = max(_FLAT_INSIDE, -half_width)

        # The parabola at a knot passes through its two neighbours, so there are spare knots at both ends.
        count = int((_TABLE_END - self._start) * _KNOTS_A_SIGMA)
        knots = self._start + np.arange(-1, count + 3) / _KNOTS_A_SIGMA
        if self._start == -half_width:
            # The table starts at the centre. The knot before that mirrors the one after.
            knots = np.abs(knots + half_width) - half_width

        values = _exact_log_height(knots, half_width)
        self._constant = values[1:-1]
        self._linear = (values[2:] - values[:-2]) / 2
        self._quadratic = np.diff(values, 2) / 2

    def log_height(self, distance: Floats) -> Floats:
        """The log height at each distance beyond the edge. This is a hot loop, so each step works in place."""
        # Find the nearest knot, and the offset from it in units of the spacing.
        offset = np.clip(distance, self._start, _TABLE_END)
        offset -= self._start
        offset *= _KNOTS_A_SIGMA
        nearest = np.rint(offset)
        offset -= nearest
        knot = nearest.astype(np.intp)

        # Evaluate that knot's parabola by Horner's rule.
        result = self._quadratic.take(knot, mode="clip")
        result *= offset
        result += self._linear.take(knot, mode="clip")
        result *= offset
        result += self._constant.take(knot, mode="clip")

        beyond_table = distance > _TABLE_END
        if beyond_table.any():
            result[beyond_table] = _exact_log_height(distance[beyond_table], self._half_width)
        return result


@lru_cache(maxsize=256)
def plateau(half_width: float) -> Plateau:
    """The table for a half-width, built once."""
    return Plateau(half_width)
