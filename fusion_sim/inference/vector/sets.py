"""The evidence for a set of attacked sensors, built up one sensor at a time.

An attack on sensor l adds an offset b_l ~ N(δ_l, d_l) to its mean. All is in standard errors of the clean mean. Let Ω
be the inverse covariance of the innovations r, and α = Ω·r. Adding l to the set is a change of rank one. With
κ = d_l / (1 + d_l·Ω_ll) and e = α_l − δ_l·Ω_ll, the offset's posterior mean is β = δ_l + κ·e, and

    log evidence += δ_l·α_l − ½·δ_l²·Ω_ll + ½·κ·e² − ½·log(1 + d_l·Ω_ll),
    α −= β·Ω[:, l],    Ω −= κ·Ω[:, l]·Ω[:, l]ᵀ.

Only α and the diagonal of Ω are needed to score every next sensor at once.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.compiled import inner


class Problem(NamedTuple):
    """One window. All but the first are (sensor,)."""

    omega: Floats
    alpha: Floats
    shift: Floats
    """δ."""
    extra: Floats
    """d. It is below 0 where g¹ is the narrower law."""
    log_weight: Floats
    """What else the sensor adds to a set's log weight: its prior odds, and the log ratio of its scatter."""


class Built(NamedTuple):
    """The state after the members of a set. The first axis of the last four is the member."""

    alpha: Floats
    diagonal: Floats
    columns: Floats
    """Ω[:, l], when l was added."""
    kappa: Floats
    beta: Floats
    mixtures: Floats
    """That column, as a combination t of the members' original columns. The offsets have the mean Σ β·t and the
    covariance Σ κ·t·tᵀ."""

    @classmethod
    def empty(cls, sensors: int, most: int) -> "Built":
        return cls(
            alpha=np.empty(sensors),
            diagonal=np.empty(sensors),
            columns=np.empty((most, sensors)),
            kappa=np.empty(most),
            beta=np.empty(most),
            mixtures=np.empty((most, most)),
        )


class Step(NamedTuple):
    log_weight: float
    kappa: float
    beta: float


@inner
def step(problem: Problem, built: Built, sensor: int) -> Step:
    """What adding `sensor` to the `built` set does."""
    shift = problem.shift[sensor]
    alpha = built.alpha[sensor]
    omega = max(built.diagonal[sensor], 0.0)
    widening = 1 + problem.extra[sensor] * omega
    kappa = problem.extra[sensor] / widening
    surprise = alpha - shift * omega
    log_ratio = shift * (alpha - shift * omega / 2) + (kappa * surprise**2 - math.log(widening)) / 2
    return Step(log_weight=problem.log_weight[sensor] + log_ratio, kappa=kappa, beta=shift + kappa * surprise)


@inner
def place(built: Built, position: int, sensor: int, added: Step) -> None:
    """Record `sensor` as the member at `position`, as far as the offsets' moments need."""
    built.kappa[position] = added.kappa
    built.beta[position] = added.beta
    mixture = built.mixtures[position]
    mixture[:] = 0.0
    mixture[position] = 1.0
    for earlier in range(position):
        factor = built.kappa[earlier] * built.columns[earlier, sensor]
        for member in range(earlier + 1):
            mixture[member] -= factor * built.mixtures[earlier, member]


@inner
def build(problem: Problem, members: Ints, built: Built) -> float:
    """Fill in `built` for a set, and give its log weight over that of no attack, without the prior of its size."""
    sensors = len(problem.alpha)
    for other in range(sensors):
        built.alpha[other] = problem.alpha[other]
        built.diagonal[other] = problem.omega[other, other]

    log_weight = 0.0
    for position, sensor in enumerate(members):
        added = step(problem, built, sensor)
        place(built, position, sensor, added)
        log_weight += added.log_weight

        column = built.columns[position]
        original = problem.omega[sensor]
        for other in range(sensors):
            column[other] = original[other]
        for earlier in range(position):
            before = built.columns[earlier]
            factor = built.kappa[earlier] * before[sensor]
            for other in range(sensors):
                column[other] -= factor * before[other]
        for other in range(sensors):
            built.alpha[other] -= added.beta * column[other]
            built.diagonal[other] -= added.kappa * column[other] ** 2
    return log_weight


class Offsets(NamedTuple):
    """Weighted sums over sets."""

    attacked: Floats
    mean: Floats
    """Of b, as (sensor,)."""
    second: Floats
    """Of b·bᵀ."""


@inner
def add_moments(built: Built, members: Ints, weight: float, mean: Floats, sums: Offsets) -> None:
    """Add a set whose `members` are all placed. `mean` is room for their offsets."""
    size = len(members)
    for one in range(size):
        mean[one] = 0.0
        for position in range(one, size):
            mean[one] += built.beta[position] * built.mixtures[position, one]
        sums.attacked[members[one]] += weight
        sums.mean[members[one]] += weight * mean[one]

    for one in range(size):
        for other in range(one + 1):
            second = mean[one] * mean[other]
            for position in range(one, size):
                second += (
                    built.kappa[position] * built.mixtures[position, one] * built.mixtures[position, other]
                )
            sums.second[members[one], members[other]] += weight * second
            if other != one:
                sums.second[members[other], members[one]] += weight * second
