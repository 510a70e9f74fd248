"""The sums that an attack prior calls for: over every state, or over the attacks that could have been seen."""

import numpy as np

from fusion_sim.arrays import Flags, Floats, log, log_sum
from fusion_sim.inference.subsets.base import SubsetSum
from fusion_sim.inference.subsets.by_size import BySize
from fusion_sim.inference.subsets.listed import Listed
from fusion_sim.model.attack_prior import AttackPrior
from fusion_sim.model.polynomials import coefficients


def any_state(prior: AttackPrior) -> SubsetSum:
    """The whole prior, no attack included."""
    empty_subset = np.zeros((1, len(prior.exposure)), dtype=bool)
    if not prior.count:
        return Listed(empty_subset, log_weights=np.zeros((1, 1)))

    log_attack = log(prior.probability)
    log_no_attack = log(1 - prior.probability)
    if prior.subsets is None:
        log_weights = prior.log_size_weights + log_attack
        log_weights[0] = log_no_attack
        return BySize(log_weights[:, None], prior.log_exposure[:, None])

    subsets = np.vstack([empty_subset, prior.listing.subsets])
    log_weights = np.append(log_no_attack, log(prior.listing.shares) + log_attack)
    return Listed(subsets, log_weights[:, None])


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
        return Listed(prior.subsets, heard_weights(prior, heard))

    log_exposure = prior.log_exposure[:, None]
    silent = ~heard & (prior.exposure > 0)[:, None]
    if not silent.any():
        return BySize(prior.log_size_weights[:, None], log_exposure)
    return BySize(_sum_out_silent(prior, silent), np.where(silent, -np.inf, log_exposure))


def _sum_out_silent(prior: AttackPrior, silent: Flags) -> Floats:
    """The log weight of k compromised sensors among those heard, as (K + 1, window).

    Any j of the silent sensors can be compromised too, so w′_k = Σ_j w_{k+j} · e_j(their exposures).
    """
    # log e_j, from exposures scaled to at most 1.
    scale = prior.exposure.max()
    silent_exposure = silent * (prior.exposure / scale)[:, None]
    factors = np.stack([np.ones(silent.shape), silent_exposure])
    sizes = np.arange(prior.most + 1)[:, None]
    log_symmetric = log(coefficients(factors, prior.most)) + sizes * np.log(scale)

    # w′₀ stays 0, which leaves out the subsets with no member heard.
    log_weights = np.full(log_symmetric.shape, -np.inf)
    for size in range(1, prior.most + 1):
        with_silent = prior.log_size_weights[size:, None]
        log_weights[size] = log_sum(with_silent + log_symmetric[: len(with_silent)])
    return log_weights
