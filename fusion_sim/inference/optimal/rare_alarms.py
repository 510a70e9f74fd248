"""Holding an α so small that the design sample has few windows from H₀, or none, that would alarm.

The sample estimates P_fa as the sum, over the windows that alarm, of their importance weights under H₀. Where
one weight is comparable to α that sum means nothing, and a rule can alarm in a gap between the sample's windows
that holds far more than α. So a rule for such an α gets a guard: it may alarm only on a window whose weight is,
or would be, at most α/N. Whatever the rule, the estimate then has a variance of at most P_fa·α/N.

The guard costs detections, but fewer than N of the sample's windows are at stake. That cost is measured, and an
α for which it is too high is refused.
"""

import numpy as np

from fusion_sim.arrays import Flags, Floats
from fusion_sim.errors import InputError
from fusion_sim.inference.optimal.policy import AlarmGuard, Evidence

RARE_ALPHA = 1e-3
"""Below this a rule is guarded. At this rate a sample of the default size has some 20 alarms from H₀ alone."""
_EFFECTIVE_WINDOWS = 100
"""N. The true P_fa of a guarded rule then has a standard error of at most a tenth of α."""
_MOST_LOSS = 0.005
"""The most that the guard may add to β*(α): the accuracy to which β* is checked against reference values."""
_ENOUGH_WINDOWS = 100_000
"""One window holds at most 4.3/size of the detections, so in a sample of this size N hold less than that."""
_LEAST_ALPHA = 1e-15
"""The evidence is not computed far enough into the tails for less: a joint model's grid leaves out 2e-17."""


def _round_alphas() -> list[float]:
    """5e-4, 2e-4, 1e-4, 5e-5, … down to `_LEAST_ALPHA`."""
    alphas: list[float] = []
    for decade in range(round(np.log10(RARE_ALPHA)) - 1, round(np.log10(_LEAST_ALPHA)) - 1, -1):
        alphas.extend(float(f"{digit}e{decade}") for digit in (5, 2, 1))
    return alphas


class RareAlarms:
    """What one sample can do for an α below `RARE_ALPHA`.

    Parameters
    ----------
    evidence : Evidence
        The sample, whose densities are its importance weights.
    shares : ndarray of shape (T,)
        The probability of each attack hypothesis, given an attack.
    draws : ndarray of shape (T + 1,)
        As in `AlarmGuard`.
    """

    def __init__(self, evidence: Evidence, shares: Floats, draws: Floats) -> None:
        self._draws = draws
        self._windows = len(evidence.density)

        # What an alarm on each window would add to P_fa, and take from P_md if it names the best subset.
        weights = evidence.density[~evidence.cannot_alarm]
        false_alarm = weights[:, 0]
        detection = (weights[:, 1:] * shares).max(axis=1)

        # By the Neyman-Pearson lemma, α is best spent in the order of their ratio.
        best_first = np.argsort(-detection / false_alarm)
        self._false_alarm = false_alarm[best_first]
        self._detection = detection[best_first]

    def guard(self, alpha: float) -> AlarmGuard:
        """The guard for a rule with this α."""
        return AlarmGuard(draws=self._draws, heaviest=alpha / _EFFECTIVE_WINDOWS)

    def _most_detections(self, alpha: float, usable: Flags) -> float:
        """1 − β*(α) on the sample, if only the `usable` windows may alarm."""
        false_alarm = np.cumsum(np.append(0.0, self._false_alarm[usable]))
        detection = np.cumsum(np.append(0.0, self._detection[usable]))
        return float(np.interp(alpha, false_alarm, detection))

    def loss(self, alpha: float) -> float:
        """How much the guard adds to β*(α)."""
        every_window = np.ones(len(self._false_alarm), dtype=bool)
        light_enough = self._false_alarm <= self.guard(alpha).heaviest
        return self._most_detections(alpha, every_window) - self._most_detections(alpha, light_enough)

    def least_alpha(self) -> float:
        """The round α down to which the loss stays small enough."""
        least = RARE_ALPHA
        for alpha in _round_alphas():
            if self.loss(alpha) > _MOST_LOSS:
                break
            least = alpha
        return least

    def check(self, alpha: float) -> None:
        """Refuse an α that the sample cannot resolve."""
        least = self.least_alpha()
        if alpha >= least:
            return

        message = (
            f"the optimal rule cannot hold α = {alpha:.3g}: its design sample of {self._windows:,} windows "
            f"resolves false-alarm rates only down to about {least:g}. "
        )
        if alpha < _LEAST_ALPHA:
            message += f"Raise alpha; no value of fusion.design_windows goes below {_LEAST_ALPHA:g}."
        else:
            message += f"Raise alpha, or raise fusion.design_windows; {_ENOUGH_WINDOWS:,} is enough."
        raise InputError(message)
