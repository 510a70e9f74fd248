"""The Clenshaw-Curtis rule on [0, 1]: integrate the polynomial through a function at the Chebyshev points."""

import numpy as np
from numpy.polynomial import chebyshev

from fusion_sim.arrays import Floats

_DEGREE = 16
_TAIL_TERMS = 4
"""The error is judged by several of the last Chebyshev coefficients, as any one can be small by chance."""

_POINTS = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
"""On [−1, 1]."""
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE))
"""Takes a function's values at the points to its Chebyshev coefficients."""


def _weights() -> Floats:
    """The mean of T_k over [−1, 1] is 1/(1 − k²) for an even k, and 0 for an odd one."""
    means = np.zeros(_DEGREE + 1)
    even = np.arange(0, _DEGREE + 1, 2)
    means[even] = 1 / (1 - even**2)
    return means @ _TO_COEFFICIENTS


NODES = (_POINTS[:, None] + 1) / 2
"""(node, 1), from 0 to 1."""
WEIGHTS = _weights()[:, None]
"""(node, 1). They add up to 1."""
GAPS = np.diff(NODES, axis=0)
"""(node − 1, 1): the distances between neighbouring nodes."""
WIDEST_GAP = GAPS.max()


def error_estimate(values: Floats) -> Floats:
    """Roughly the rule's error for each column of `values`, which is (node, column)."""
    last_coefficients = np.einsum("kn,nc->kc", _TO_COEFFICIENTS[-_TAIL_TERMS:], values)
    return np.abs(last_coefficients).max(axis=0)
