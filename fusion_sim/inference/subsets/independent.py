"""The sum over all subsets, when each sensor is compromised independently of the others: Π_l (L⁰_l + odds_l·L¹_l)."""

import math

from fusion_sim.arrays import Floats
from fusion_sim.compiled import inner
from fusion_sim.inference.log_domain import exp_or_zero
from fusion_sim.inference.subsets.base import Workspace

_LARGE_PRODUCT = 1e300


@inner
def log_total_independent(work: Workspace, log_odds: Floats) -> float:
    """Each factor is its larger part times 1 + ratio. Those multiply, which spares a logarithm for each."""
    log_scale = 0.0
    product = 1.0
    for sensor in range(len(work.clean)):
        clean = work.clean[sensor]
        weighted = work.compromised[sensor] + log_odds[sensor]
        log_scale += max(clean, weighted)
        product *= 1 + exp_or_zero(-abs(clean - weighted))
        if product > _LARGE_PRODUCT:
            log_scale += math.log(product)
            product = 1.0
    return log_scale + math.log(product)


@inner
def shares_independent(work: Workspace, log_odds: Floats, shares: Floats) -> None:
    """A sensor that is impossible in both states counts as clean."""
    for sensor in range(len(shares)):
        clean = work.clean[sensor]
        weighted = work.compromised[sensor] + log_odds[sensor]
        ratio = exp_or_zero(-abs(clean - weighted))
        shares[sensor] = (1.0 if weighted > clean else ratio) / (1 + ratio)
