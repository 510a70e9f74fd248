"""What the sensors can tell of a vector X, and what can be attacked unseen.

All of it is about H alone: it holds when every sensor is heard, and takes no account of the noise or the prior.
"""

from typing import NamedTuple

import numpy as np

from fusion_sim.analysis.injections import ZERO, Injection, Injections, balanced, row_space
from fusion_sim.arrays import Flags, Floats, Ints

_HIDDEN_SHARE = 1e-10
"""A component is determined if no more of its squared length than this lies outside what is observed."""


class Observed(NamedTuple):
    """The part of X that readings without noise would determine."""

    rank: int
    hidden: Ints
    """The components that are not determined. X is observable if there are none."""


def observed(gain: Floats, transition: Floats | None = None) -> Observed:
    """The row space of H or, over time with x′ = A·x + w, that of [H; H·A; H·A²; …].

    Powers of A lose their smaller directions to rounding, so A is applied to an orthonormal basis instead.
    """
    rows, scale = balanced(gain)
    known = row_space(rows)
    if transition is not None and transition.any():
        step = transition * scale / scale[:, None]
        step /= np.linalg.norm(step, ord=2)
        newest = known
        while len(newest) and len(known) < len(scale):
            moved = newest @ step
            moved -= moved @ known.T @ known
            moved -= moved @ known.T @ known  # Again, for what rounding left.
            newest = row_space(moved)
            known = np.concatenate([known, newest])
    outside = np.eye(len(scale)) - known.T @ known
    return Observed(rank=len(known), hidden=np.flatnonzero((outside**2).sum(axis=0) > _HIDDEN_SHARE))


def critical_sensors(gain: Floats) -> Ints:
    """The sensors without which H loses rank. No other checks them, so their residuals are always zero."""
    rows = balanced(gain).rows
    left, values, _ = np.linalg.svd(rows, full_matrices=False)
    left = left[:, values > ZERO]
    # A leverage of 1 marks them, but only to the square root of the rounding. The residual itself is sharper.
    suspects = np.flatnonzero((left**2).sum(axis=1) > 0.99)
    residual = left @ left[suspects].T
    residual[suspects, np.arange(len(suspects))] -= 1
    return suspects[np.linalg.norm(residual, axis=0) < ZERO]


def sparse_injections(gain: Floats, attackable: Flags, budget: int, count: int = 5) -> list[Injection]:
    """A few attacks a = H·c that need few sensors. The same arguments always give the same ones.

    Small networks are listed in full. Larger ones are searched, which may miss an injection of many sensors.

    Parameters
    ----------
    gain : (sensor, component)
        H. Scaling its rows changes only the order among injections of equally many sensors.
    attackable : (sensor,)
        Which sensors an injection may change.
    budget
        The most sensors that it may change.
    count
        The most injections to give.

    Returns
    -------
    list of Injection
        Each has the `direction` c, of length 1, and the `sensors` at which H·c is not zero. The sparsest come first,
        and among those the least ‖H·c‖. The list is empty if none was found within the budget.
    """
    space = Injections(gain, attackable)
    injections = [space.injection(u) for u in space.candidates(budget)]
    injections.sort(key=lambda found: (len(found.sensors), np.linalg.norm(gain @ found.direction)))
    return injections[:count]
