"""Stage 2: which sensors are attacked, given that some are."""

import numpy as np

from fusion_sim.arrays import Flags, Floats, log_ratio
from fusion_sim.inference.estimator import Estimator
from fusion_sim.inference.subsets import heard_weights
from fusion_sim.model.attack_prior import AttackPrior
from fusion_sim.model.windows import Windows

_HUGE = 1e290


def best_subset(ratios: Floats, prior: AttackPrior) -> Flags:
    """The subset with the largest sum of log ratios. `ratios` is (window, sensor), NaN for no candidate."""
    candidate = ratios == ratios
    ratios = np.clip(ratios, -_HUGE, _HUGE)
    if prior.subsets is not None:
        sums = np.where(candidate, ratios, 0.0) @ prior.subsets.T
        return prior.subsets[np.where(candidate @ prior.subsets.T, sums, -np.inf).argmax(axis=1)]
    ratios = np.where(candidate, ratios, -np.inf)
    rows = np.arange(len(ratios))[:, None]
    top = np.argpartition(-ratios, prior.most - 1, axis=1)[:, : prior.most]
    flagged = np.zeros(ratios.shape, dtype=bool)
    flagged[rows, top] = ratios[rows, top] > 0
    flagged[rows[:, 0], ratios.argmax(axis=1)] = True
    return flagged & candidate


def isolate_by_ratio(estimator: Estimator, windows: Windows) -> Flags:
    """Theorem 7, with X integrated out once for each sensor: up to K ratios above 1, and at least one."""
    prior = estimator.network.attacks
    clean, bad = (estimator.local(windows, state).log_evidence for state in (False, True))
    candidate = (windows.counts > 0) & (prior.exposure > 0)
    return best_subset(np.where(candidate, log_ratio(bad, clean), np.nan), prior)


def isolate_optimally(estimator: Estimator, windows: Windows) -> Flags:
    """Theorem 6: the subset with the largest ε_i·f_i(Y). It lists all T."""
    prior = estimator.network.attacks
    scores = np.maximum(estimator.hypotheses(windows)[0][:, 1:], -_HUGE)
    return prior.listing[0][(scores + heard_weights(prior, windows.counts.T > 0).T).argmax(axis=1)]


def isolate(estimator: Estimator, windows: Windows, alarm: Flags, method: str) -> Flags:
    """The flagged sensors of every window; none where there is no alarm."""

    def compute() -> Flags:
        flagged = np.zeros(windows.counts.shape, dtype=bool)
        if alarm.any():
            choose = isolate_by_ratio if method == "ratio" else isolate_optimally
            flagged[alarm] = choose(
                estimator, windows if alarm.all() else windows.take(np.flatnonzero(alarm))
            )
        return flagged

    return windows.shared(("isolated", method, alarm.tobytes()), compute)
