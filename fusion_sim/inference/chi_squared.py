"""The χ² statistic, on a scale that does not depend on its degrees of freedom."""

import math

from fusion_sim.compiled import compiled


@compiled
def normal_score(squares: float, freedom: int) -> float:
    """By Wilson and Hilferty, (χ²/k)^⅓ ~ N(1 − 2/9k, 2/9k). So one threshold serves any k. It is −∞ for k < 1."""
    if freedom < 1:
        return -math.inf
    spread = 2 / (9 * freedom)
    return ((squares / freedom) ** (1 / 3) - 1 + spread) / math.sqrt(spread)
