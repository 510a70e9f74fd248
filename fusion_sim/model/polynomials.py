"""The coefficients of Π (a_l + b_l·t) up to t^K: every sum over subsets, at O(mK).

With a = 1 these are the elementary symmetric polynomials of b. The factors are multiplied pairwise, as a
tree, so the number of NumPy calls grows with log m. Arrays are (coefficient, factor, …).
"""

from collections.abc import Iterator

import numpy as np

from fusion_sim.arrays import Floats


def _levels(level: Floats, degree: int) -> Iterator[Floats]:
    """The tree from its leaves to its root. With an odd count, the last factor moves up unchanged."""
    yield level
    while (count := level.shape[1]) > 1:
        half, size = count // 2, len(level)
        left, right = level[:, :half], level[:, half : 2 * half]
        above = np.empty((min(2 * size - 1, degree + 1), count - half, *level.shape[2:]))
        np.multiply(left[0], right, out=above[:size, :half])
        above[size:] = 0.0
        for power in range(1, size):
            reach = min(size, len(above) - power)
            above[power : power + reach, :half] += left[power] * right[:reach]
        if count % 2:
            above[:size, -1] = level[:, -1]
        level = above
        yield level


def _root(level: Floats, degree: int) -> Floats:
    result = np.zeros((degree + 1, *level.shape[2:]))
    result[: len(level)] = level[:, 0]
    return result


def coefficients(factors: Floats, degree: int) -> Floats:
    """The coefficients of t⁰ … t^degree, from the pair (a, b) of each factor."""
    for level in _levels(factors, degree):  # noqa: B007 - only the last level is kept
        pass
    return _root(level, degree)


def memberships(factors: Floats, weights: Floats) -> Floats:
    """For each factor, the part of Σ weights_k·coefficient_k that comes from terms holding its b."""
    levels = list(_levels(factors, len(weights) - 1))
    slope = weights[: len(levels[-1]), None]
    for level in reversed(levels[:-1]):
        half, size = level.shape[1] // 2, len(level)
        below = np.zeros(level.shape)
        for power in range(size):
            reach = min(size, len(slope) - power)
            part = slope[power : power + reach, :half]
            below[:reach, :half] += part * level[power, half : 2 * half]
            below[:reach, half : 2 * half] += part * level[power, :half]
        if level.shape[1] % 2:
            below[:, -1] = slope[:size, -1]
        slope = below
    return slope[1] * factors[1]
