"""The sum over an explicit list of subsets. `members` is (subset, sensor)."""

import numpy as np

from fusion_sim.arrays import TINY, Flags, Floats
from fusion_sim.compiled import inline, inner
from fusion_sim.inference.log_domain import exp_or_zero
from fusion_sim.inference.subsets.base import Workspace


@inner
def sum_listed(work: Workspace, log_weights: Floats, members: Flags) -> None:
    """It leaves each subset's share of the sum in `work.sums`."""
    terms = work.sums
    subsets, nodes = terms.shape
    largest = work.log_scale
    total = work.log_total
    for node in range(nodes):
        largest[node] = -np.inf
        total[node] = 0.0

    # The log of each term.
    for subset in range(subsets):
        for node in range(nodes):
            terms[subset, node] = log_weights[subset]
        for sensor in range(len(work.clean)):
            log_likelihood = work.compromised[sensor] if members[subset, sensor] else work.clean[sensor]
            for node in range(nodes):
                terms[subset, node] += log_likelihood[node]
        for node in range(nodes):
            largest[node] = max(largest[node], terms[subset, node])

    # Leave the log domain, relative to the largest.
    for subset in range(subsets):
        for node in range(nodes):
            terms[subset, node] = exp_or_zero(terms[subset, node] - largest[node])
            total[node] += terms[subset, node]
    for subset in range(subsets):
        for node in range(nodes):
            terms[subset, node] /= max(total[node], TINY)
    for node in range(nodes):
        total[node] = largest[node] + np.log(total[node])


@inline
def shares_listed(work: Workspace, log_weights: Floats, members: Flags, shares: Floats) -> None:
    sum_listed(work, log_weights, members)
    for sensor in range(shares.shape[0]):
        for node in range(shares.shape[1]):
            share = 0.0
            for subset in range(len(members)):
                share += work.sums[subset, node] * members[subset, sensor]
            shares[sensor, node] = share
