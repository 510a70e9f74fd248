"""The sum over an explicit list of subsets."""

from fusion_sim.arrays import Flags, Floats
from fusion_sim.compiled import inner
from fusion_sim.inference.log_domain import normalise
from fusion_sim.inference.subsets.base import Workspace


@inner
def log_total_listed(work: Workspace, log_weights: Floats, members: Flags) -> float:
    """It leaves each subset's share of the sum in `work.sums`. `members` is (sensor, subset)."""
    log_terms = work.sums
    for subset in range(len(log_terms)):
        log_terms[subset] = log_weights[subset]
    for sensor in range(len(work.clean)):
        clean = work.clean[sensor]
        compromised = work.compromised[sensor]
        for subset in range(len(log_terms)):
            log_terms[subset] += compromised if members[sensor, subset] else clean
    return normalise(log_terms)


@inner
def shares_listed(work: Workspace, log_weights: Floats, members: Flags, shares: Floats) -> None:
    log_total_listed(work, log_weights, members)
    for sensor in range(len(shares)):
        share = 0.0
        for subset in range(len(work.sums)):
            share += work.sums[subset] * members[sensor, subset]
        shares[sensor] = share
