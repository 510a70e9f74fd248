"""The sums that an attack prior calls for: over every state, or over the attacks that could have been seen."""

import numpy as np

from fusion_sim.arrays import Flags, Floats, log
from fusion_sim.compiled import compiled
from fusion_sim.inference.log_domain import log_add
from fusion_sim.inference.subsets.subset_sum import SubsetSum
from fusion_sim.model.attack_prior import AttackPrior


def any_state(prior: AttackPrior) -> SubsetSum:
    """The whole prior, no attack included."""
    empty_subset = np.zeros((1, len(prior.exposure)), dtype=bool)
    if not prior.count:
        return SubsetSum.listed(empty_subset, log_weights=np.zeros((1, 1)))

    log_attack = log(prior.probability)
    log_no_attack = log(1 - prior.probability)
    if prior.subsets is None:
        log_weights = prior.log_size_weights + log_attack
        log_weights[0] = log_no_attack
        return SubsetSum.by_size(log_weights[None], prior.log_exposure[None])

    subsets = np.vstack([empty_subset, prior.listing.subsets])
    log_weights = np.append(log_no_attack, log(prior.listing.shares) + log_attack)
    return SubsetSum.listed(subsets, log_weights[None])


def heard_weights(prior: AttackPrior, heard: Flags) -> Floats:
    """log P(S | attack), as (subset, window); −∞ where no member of S was heard. `heard` is (sensor, window)."""
    subsets, shares = prior.listing
    members_heard = subsets.astype(float) @ heard
    return np.where(members_heard > 0, log(shares)[:, None], -np.inf)


def heard_attack(prior: AttackPrior, heard: Flags) -> SubsetSum:
    """The prior given an attack, without the subsets none of whose sensors was heard.

    Such a subset predicts exactly what no attack does. Left in, it would put a floor under the likelihood
    ratio, and a sensor that fell silent would raise alarms. `heard` is (sensor, window).
    """
    if prior.subsets is not None:
        return SubsetSum.listed(prior.subsets, heard_weights(prior, heard).T)

    heard = np.ascontiguousarray(heard.T)
    log_weights = np.tile(prior.log_size_weights, (len(heard), 1))
    _sum_out_silent(prior.log_exposure, heard, log_weights)
    return SubsetSum.by_size(log_weights, np.where(heard, prior.log_exposure, -np.inf))


@compiled
def _sum_out_silent(log_exposure: Floats, heard: Flags, log_weights: Floats) -> None:
    """Turn `log_weights`, as (window, K + 1), from log w_k into that of k compromised sensors among those `heard`.

    A silent sensor is clean or is one more compromised, so each makes w_k into w_k + exposure·w_{k+1}. w₀ stays 0,
    which leaves out the subsets with no member heard.
    """
    for window in range(len(heard)):
        own = log_weights[window]
        for sensor in range(len(log_exposure)):
            if not heard[window, sensor]:
                for size in range(1, len(own) - 1):
                    own[size] = log_add(own[size], log_exposure[sensor] + own[size + 1])
