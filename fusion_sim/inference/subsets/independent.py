"""The sum over all subsets, when each sensor is compromised independently of the others: Π_l (L⁰_l + odds_l·L¹_l)."""

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.compiled import inner
from fusion_sim.inference.log_domain import exp_or_zero
from fusion_sim.inference.subsets.base import Workspace

_FACTORS_A_LOGARITHM = 1000
"""Each is at most 2, so the product of this many is finite."""


@inner
def sum_independent(work: Workspace, log_odds: Floats) -> None:
    """Each factor is its larger part times 1 + ratio. Those multiply, which spares a logarithm for each."""
    sensors, nodes = work.clean.shape
    product = work.log_scale
    for node in range(nodes):
        work.log_total[node] = 0.0
        product[node] = 1.0
    for sensor in range(sensors):
        own_odds = log_odds[sensor]
        for node in range(nodes):
            clean = work.clean[sensor, node]
            weighted = work.compromised[sensor, node] + own_odds
            work.log_total[node] += max(clean, weighted)
            product[node] *= 1 + exp_or_zero(-abs(clean - weighted))
        if (sensors - 1 - sensor) % _FACTORS_A_LOGARITHM == 0:
            for node in range(nodes):
                work.log_total[node] += np.log(product[node])
                product[node] = 1.0


@inner
def shares_independent(work: Workspace, log_odds: Floats, shares: Floats) -> None:
    """A sensor that is impossible in both states counts as clean."""
    for sensor in range(shares.shape[0]):
        own_odds = log_odds[sensor]
        for node in range(shares.shape[1]):
            clean = work.clean[sensor, node]
            weighted = work.compromised[sensor, node] + own_odds
            ratio = exp_or_zero(-abs(clean - weighted))
            shares[sensor, node] = (1.0 if weighted > clean else ratio) / (1 + ratio)
