"""The shape of the normal+uniform density: a plateau with normal edges.

With half-width h, its height at a distance d beyond its edge is Φ(−d) − Φ(−d − 2h). Lengths are in units of
σ, and d is negative on the plateau.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from fusion_sim.arrays import Floats
from fusion_sim.compiled import compiled, inline, inner

_KNOTS_A_SIGMA = 128
"""At this spacing, parabolas through the table are right to 1e-7."""
_FLAT_INSIDE = -8.5
"""Further in than this, the log height is 0 to rounding."""
_TABLE_END = 40.0
"""Further out than this, the table gives way to an asymptotic series."""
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


@lru_cache(maxsize=256)
def plateau_table(half_width: float) -> Floats:
    """The log height near each knot, as a parabola's three coefficients. It is ten times faster than the formula."""
    # The parabola at a knot passes through its two neighbours, so there are spare knots at both ends.
    start = max(_FLAT_INSIDE, -half_width)
    count = int((_TABLE_END - start) * _KNOTS_A_SIGMA)
    knots = start + np.arange(-1, count + 3) / _KNOTS_A_SIGMA
    if start == -half_width:
        # The table starts at the centre. The knot before that mirrors the one after.
        knots = np.abs(knots + half_width) - half_width

    values = _exact_log_height(knots, half_width)
    return np.column_stack([values[1:-1], (values[2:] - values[:-2]) / 2, np.diff(values, 2) / 2])


@inner
def _far_log_height(distance: float, half_width: float) -> float:
    """Beyond the table, by Φ(−d) ≈ φ(d)/d · (1 − 1/d² + 3/d⁴) at both edges."""
    inverse_square = 1 / (distance * distance)
    series = math.log1p(inverse_square * (3 * inverse_square - 1))
    log_near_edge = series - distance * distance / 2 - math.log(distance * math.sqrt(2 * math.pi))
    far_edge = distance + 2 * half_width
    exponent = 2 * half_width * (distance + half_width)
    log_ratio = -exponent * (1 - 2 * inverse_square / far_edge**2) - math.log1p(2 * half_width / distance)
    return log_near_edge + math.log(-math.expm1(log_ratio))


@inline
def log_height(table: Floats, half_width: float, from_centre: float) -> float:
    """The log height at a distance `from_centre`, which is not negative, by `plateau_table(half_width)`."""
    distance = from_centre - half_width
    if not distance <= _TABLE_END:
        return _far_log_height(distance, half_width)
    position = max(distance - max(_FLAT_INSIDE, -half_width), 0.0) * _KNOTS_A_SIGMA
    nearest = np.floor(position + 0.5)
    offset = position - nearest
    knot = np.uint32(nearest)
    return table[knot, 0] + offset * (table[knot, 1] + offset * table[knot, 2])


@compiled
def log_heights(table: Floats, half_width: float, from_centre: Floats, result: Floats) -> None:
    for position in range(len(result)):
        result[position] = log_height(table, half_width, from_centre[position])
