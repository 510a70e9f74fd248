"""The steps of a Kalman filter on a root L of the covariance, P = L·Lᵀ. It keeps twice the digits that P would.

So a very vague prior can meet a very precise reading. Only the first `size` rows and columns of L are in use.
"""

import math

from fusion_sim.arrays import Floats
from fusion_sim.compiled import inner


@inner
def triangulate(root: Floats, size: int, columns: int) -> None:
    """Turn the first `columns` by Householder's reflections, until L is lower triangular with the same L·Lᵀ."""
    for i in range(size):
        tail = 0.0
        for k in range(i + 1, columns):
            tail += root[i, k] ** 2
        if not tail:
            continue
        diagonal = -math.copysign(math.sqrt(root[i, i] ** 2 + tail), root[i, i])
        root[i, i] -= diagonal
        half_square = (root[i, i] ** 2 + tail) / 2
        for j in range(i + 1, size):
            along = 0.0
            for k in range(i, columns):
                along += root[j, k] * root[i, k]
            along /= half_square
            for k in range(i, columns):
                root[j, k] -= along * root[i, k]
        root[i, i] = diagonal
        root[i, i + 1 : columns] = 0.0


@inner
def project(root: Floats, size: int, row: Floats, seen: Floats) -> float:
    """Fill in φ = Lᵀ·h, and give |φ|², which is the variance of h·x."""
    variance = 0.0
    for k in range(size):
        seen[k] = 0.0
        for i in range(len(row)):
            seen[k] += row[i] * root[i, k]
        variance += seen[k] ** 2
    return variance


@inner
def absorb(
    mean: Floats, root: Floats, size: int, seen: Floats, innovation: float, total: float, noise: float
) -> None:
    """Potter's update by one reading: m ← m + L·φ·ν/S, and L ← L − L·φ·φᵀ/(S + √(S·R)).

    S = `total` is the variance of the innovation ν, and R that of the `noise` in it.
    """
    damping = 1 / (total + math.sqrt(total * noise))
    for i in range(size):
        covariance = 0.0
        for k in range(size):
            covariance += root[i, k] * seen[k]
        mean[i] += covariance / total * innovation
        for k in range(size):
            root[i, k] -= damping * covariance * seen[k]
