"""A latching CUSUM for each sensor, and the threshold that gives it a mean time to a false alarm."""

from dataclasses import dataclass

import numpy as np

from fusion_sim.arrays import Flags, Floats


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
        return cls(threshold, np.zeros(shape), np.zeros(shape, dtype=bool))

    @property
    def cap(self) -> float:
        return max(self.threshold, 6.0)

    def run(self, ratios: Floats) -> tuple[Floats, Flags]:
        """The score before the cap, and the flags, after each row of `ratios`. NaN means "not heard"."""
        heard = ratios == ratios
        scores, flags = np.where(heard, ratios, 0.0), np.empty(ratios.shape, dtype=bool)
        release, cap = min(self.threshold, 0.0), self.cap
        for score, flag, speaks in zip(scores, flags, heard, strict=True):
            score += self.score
            np.greater(score, self.threshold, out=flag)
            flag &= speaks
            flag |= self.flagged & (score > release)
            self.score, self.flagged = np.minimum(np.maximum(score, 0.0), cap), flag
        return scores, flags


def threshold_for(null_ratios: Floats, wait: float) -> float:
    """The threshold at which a quiet bank of CUSUMs runs `wait` windows, on average, until it alarms."""
    # Each chain starts from rest, so it must be long beside the time that a slow score takes to build up.
    chains = max(len(null_ratios) // int(np.clip(4 * wait, 1000, 20_000)), 1)
    length = len(null_ratios) // chains
    ratios = np.ascontiguousarray(
        null_ratios[: chains * length].reshape(chains, length, -1).transpose(1, 2, 0)
    )

    def too_eager(threshold: float) -> bool:
        alarm: Flags = Cusum.at_rest(threshold, ratios.shape[1:]).run(ratios)[1].any(axis=1)
        quiet = np.vstack([np.ones((1, chains), dtype=bool), ~alarm[:-1]])
        return bool(np.count_nonzero(alarm & quiet) * wait > np.count_nonzero(quiet))

    low, high = -1.0, 8.0
    while low > -500 and not too_eager(low):
        low, high = 4 * low, low
    while too_eager(high):
        low, high = high, 2 * high
    while high - low > 0.02:
        middle = (low + high) / 2
        low, high = (middle, high) if too_eager(middle) else (low, middle)
    return (low + high) / 2
