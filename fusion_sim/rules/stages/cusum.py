"""A latching CUSUM for each sensor, and the threshold that gives it a mean time to a false alarm."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats

_LOWEST_CAP = 6.0
"""A score can always reach this, odds of 400 to 1, so that one unlucky window does not clear a sensor."""
_THRESHOLD_TOLERANCE = 0.02
"""The wait grows as e^threshold, so this finds it to 1%."""


class Scores(NamedTuple):
    """The CUSUMs after each window, as (window, sensor, …)."""

    score: Floats
    """Before the cap."""
    flagged: Flags


@dataclass
class Cusum:
    """S ← max(S, 0) + log ratio. A sensor is flagged when S passes `threshold`, and until S is back at zero.

    S is capped, so the time that a sensor needs to be trusted again does not grow with the attack's length.
    """

    threshold: float
    score: Floats
    flagged: Flags

    @classmethod
    def at_rest(cls, threshold: float, shape: tuple[int, ...]) -> "Cusum":
        return cls(threshold, score=np.zeros(shape), flagged=np.zeros(shape, dtype=bool))

    @property
    def cap(self) -> float:
        return max(self.threshold, _LOWEST_CAP)

    def run(self, ratios: Floats) -> Scores:
        """Take in log ratios, as (window, sensor, …). NaN means "not heard", and changes nothing."""
        all_heard = ~np.isnan(ratios)
        scores = np.where(all_heard, ratios, 0.0)
        flags = np.empty(ratios.shape, dtype=bool)
        release = min(self.threshold, 0.0)
        cap = self.cap
        # `score` and `flagged` are one window's rows, and are filled in place.
        for score, flagged, heard in zip(scores, flags, all_heard, strict=True):
            score += self.score
            np.greater(score, self.threshold, out=flagged)
            flagged &= heard
            flagged |= self.flagged & (score > release)
            self.score = np.minimum(np.maximum(score, 0.0), cap)
            self.flagged = flagged
        return Scores(score=scores, flagged=flags)


def threshold_for(null_ratios: Floats, wait: float) -> float:
    """The threshold at which a quiet bank of CUSUMs runs `wait` windows, on average, until it alarms.

    `null_ratios` is (window, sensor), from consecutive windows without attacks.
    """
    # Cut them into chains that run side by side. Each starts from rest, so it must be long beside the time that a
    # slow score takes to build up.
    chains = max(len(null_ratios) // int(np.clip(4 * wait, 1000, 20_000)), 1)
    length = len(null_ratios) // chains
    by_chain = null_ratios[: chains * length].reshape(chains, length, -1)
    ratios = np.ascontiguousarray(by_chain.transpose(1, 2, 0))

    def alarms_too_often(threshold: float) -> bool:
        alarm: Flags = Cusum.at_rest(threshold, ratios.shape[1:]).run(ratios).flagged.any(axis=1)
        quiet_before = np.vstack([np.ones((1, chains), dtype=bool), ~alarm[:-1]])
        return bool(np.count_nonzero(alarm & quiet_before) * wait > np.count_nonzero(quiet_before))

    # Bracket the threshold, then bisect.
    low = -1.0
    high = 8.0
    while low > -500 and not alarms_too_often(low):
        high = low
        low *= 4
    while alarms_too_often(high):
        low = high
        high *= 2
    while high - low > _THRESHOLD_TOLERANCE:
        middle = (low + high) / 2
        if alarms_too_often(middle):
            low = middle
        else:
            high = middle
    return (low + high) / 2
