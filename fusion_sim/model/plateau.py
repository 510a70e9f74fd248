"""log(Φ(−d) − Φ(−d − 2h)): a plateau of half-width h with normal edges, at a distance d beyond its edge."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from fusion_sim.arrays import Floats

_STEPS = 128
_INSIDE, _OUTSIDE = -8.5, 40.0
"""Further in than this the result is 0 to rounding. Further out, the table gives way to the formula."""


def _exact(distance: Floats, half: float) -> Floats:
    """The ratio of the two Φ goes through erfcx, so that it survives any distance."""
    near = np.maximum(distance, -20.0)
    scaled = special.erfcx((near + 2 * half) / math.sqrt(2)) / special.erfcx(near / math.sqrt(2))
    return special.log_ndtr(-distance) + np.log(-np.expm1(np.log(scaled) - 2 * half * (near + half)))


@lru_cache(maxsize=256)
def log_plateau(half: float) -> Callable[[Floats], Floats]:
    """The function for one width. Parabolas through a table are four times faster, and right to 1e-7."""
    start = max(_INSIDE, -half)
    grid = start + np.arange(-1, int((_OUTSIDE - start) * _STEPS) + 3) / _STEPS
    values = _exact(np.abs(grid + half) - half if start == -half else grid, half)
    level, slope, bend = values[1:-1], (values[2:] - values[:-2]) / 2, np.diff(values, 2) / 2

    def function(distance: Floats) -> Floats:
        position = np.clip(distance, start, _OUTSIDE)
        position -= start
        position *= _STEPS
        nearest = np.rint(position)
        position -= nearest
        index = nearest.astype(np.intp)
        result = bend.take(index, mode="clip")
        result *= position
        result += slope.take(index, mode="clip")
        result *= position
        result += level.take(index, mode="clip")
        far = distance > _OUTSIDE
        if far.any():
            result[far] = _exact(distance[far], half)
        return result

    return function
