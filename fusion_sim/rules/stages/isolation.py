"""Stage 2: which sensors are attacked, given that some are."""

from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats
from fusion_sim.compiled import compiled
from fusion_sim.inference.estimator import Estimator
from fusion_sim.inference.subsets import heard_weights
from fusion_sim.model.attack_prior import AttackPrior
from fusion_sim.model.windows import Windows
from fusion_sim.rules.settings import Isolation

_HUGE = 1e290
"""Stands for an infinite log ratio, so that such ratios can be added up."""


class Screened(NamedTuple):
    """What detection and isolation found."""

    alarm: Flags
    """(window,)."""
    flagged: Flags
    """(window, sensor)."""
    statistic: Floats
    """(window,)."""


@compiled
def _flag_largest(ratios: Floats, most: int, flagged: Flags) -> None:
    """Flag those of the `most` largest that are above zero, and the very largest in any case. NaN is no candidate."""
    for window in range(len(ratios)):
        for rank in range(most):
            best = -1
            for sensor in range(ratios.shape[1]):
                ratio = ratios[window, sensor]
                is_open = not (flagged[window, sensor] or np.isnan(ratio))
                if is_open and (best < 0 or ratio > ratios[window, best]):
                    best = sensor
            if best < 0 or (rank and ratios[window, best] <= 0):
                break
            flagged[window, best] = True


def best_subset(ratios: Floats, prior: AttackPrior) -> Flags:
    """The subset with the largest sum of log ratios. `ratios` is (window, sensor), NaN for no candidate."""
    if prior.subsets is None:
        flagged = np.zeros(ratios.shape, dtype=bool)
        _flag_largest(np.ascontiguousarray(ratios), prior.most, flagged)
        return flagged

    candidate = ~np.isnan(ratios)
    sums = np.where(candidate, np.clip(ratios, -_HUGE, _HUGE), 0.0) @ prior.subsets.T
    holds_candidate = candidate @ prior.subsets.T
    return prior.subsets[np.where(holds_candidate, sums, -np.inf).argmax(axis=1)]


def isolate_by_ratio(estimator: Estimator, windows: Windows) -> Flags:
    """Theorem 7, on the ratios ∫π·L¹_l / ∫π·L⁰_l: up to K that are above 1, and at least one."""
    prior = estimator.network.attacks
    ratios = estimator.local_ratios(windows, only_leading=prior.subsets is None)
    candidate = (windows.counts > 0) & prior.exposed
    return best_subset(np.where(candidate, ratios, np.nan), prior)


def isolate_optimally(estimator: Estimator, windows: Windows) -> Flags:
    """Theorem 6: the subset with the largest ε_i·f_i(Y). It lists all T."""
    prior = estimator.network.attacks
    log_evidence = np.maximum(estimator.hypotheses(windows).log_evidence[:, 1:], -_HUGE)
    log_prior = heard_weights(prior, windows.counts.T > 0).T
    return prior.listing.subsets[(log_evidence + log_prior).argmax(axis=1)]


def isolate(estimator: Estimator, windows: Windows, alarm: Flags, method: Isolation) -> Flags:
    """The flagged sensors, as (window, sensor); none where there is no alarm."""

    def compute() -> Flags:
        choose = isolate_by_ratio if method == "ratio" else isolate_optimally
        rows = alarm.nonzero()[0]
        if len(rows) == len(windows):
            return choose(estimator, windows)
        flagged = np.zeros(windows.counts.shape, dtype=bool)
        if len(rows):
            flagged[rows] = choose(estimator, windows.take(rows))
        return flagged

    return windows.shared((estimator, "isolated", method, alarm.tobytes()), compute)
