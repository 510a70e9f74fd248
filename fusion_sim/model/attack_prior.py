"""The prior ε over attack subsets."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, log
from fusion_sim.errors import InputError

_MOST_DIGITS = 40


def count_text(count: int) -> str:
    """A number of subsets, which can have hundreds of digits, as text for a message."""
    if count < 10**_MOST_DIGITS:
        return f"{count:,}"
    return f"about 1e{round(math.log10(count))}"


class Listing(NamedTuple):
    """Every attack hypothesis."""

    subsets: Flags
    """The compromised sensors of each, as (subset, sensor)."""
    shares: Floats
    """The probability of each, given an attack."""


@dataclass(frozen=True, eq=False)
class AttackPrior:
    """Which sensors are compromised in a window.

    Given an attack, the sizes 1…K are equally likely, and within a size a subset S has a probability in
    proportion to the product of its exposures. With e_k the elementary symmetric polynomial,

        P(S | attack) = w_|S| · Π_{l∈S} exposure_l,    w_k = 1 / (K · e_k(exposure)).

    If `subsets` and `shares` are given, they take the place of that formula.
    """

    exposure: Floats
    """For each sensor; 0 if it cannot be attacked."""
    most: int
    """K, the most sensors that are compromised at once."""
    probability: float
    """1 − ε₀, the probability of any attack."""
    subsets: Flags | None = None
    """An explicit list of the attack hypotheses, as (subset, sensor)."""
    shares: Floats | None = None
    """The probability of each of those, given an attack."""

    @cached_property
    def count(self) -> int:
        """T, the number of attack hypotheses."""
        if self.subsets is not None:
            return len(self.subsets)
        exposed = int(np.count_nonzero(self.exposure))
        return sum(math.comb(exposed, size) for size in range(1, self.most + 1))

    @cached_property
    def exposed(self) -> Flags:
        """The sensors that can be attacked."""
        return self.exposure > 0

    @cached_property
    def log_exposure(self) -> Floats:
        """−∞ for a sensor that cannot be attacked."""
        return log(self.exposure)

    @cached_property
    def _log_symmetric(self) -> Floats:
        """Row k, column l: log e_k of the first l exposures. The shape is (K + 1, m + 1).

        e_k(first l) = e_k(first l − 1) + exposure_l · e_{k−1}(first l − 1).
        """
        table = np.full((self.most + 1, len(self.exposure) + 1), -np.inf)
        table[0] = 0.0
        for size in range(1, self.most + 1):
            table[size, 1:] = np.logaddexp.accumulate(self.log_exposure + table[size - 1, :-1])
        return table

    @cached_property
    def log_size_weights(self) -> Floats:
        """log w_k for k = 0…K. An attack is never empty, so w₀ = 0."""
        log_weights = -self._log_symmetric[:, -1] - math.log(max(self.most, 1))
        log_weights[0] = -np.inf
        return log_weights

    def check_count(self, limit: int, purpose: str) -> None:
        """Refuse a `purpose` that lists more than `limit` subsets."""
        if self.count > limit:
            raise InputError(
                f"{purpose} lists every attack subset, and T = {count_text(self.count)} is above its limit "
                f"of {limit:,}. Lower fusion.max_attacked, or use the rules that scale: scalable with "
                "ratio isolation, bayes and guarded."
            )

    @cached_property
    def listing(self) -> Listing:
        """All T subsets, smallest first. T grows exponentially with K, so call `check_count` before this."""
        if self.subsets is not None and self.shares is not None:
            return Listing(subsets=self.subsets, shares=self.shares)

        exposed = np.flatnonzero(self.exposure)
        subsets = np.zeros((self.count, len(self.exposure)), dtype=bool)
        log_shares: list[float] = []
        for size in range(1, self.most + 1):
            for combination in itertools.combinations(exposed, size):
                members = list(combination)
                row = len(log_shares)
                subsets[row, members] = True
                log_shares.append(self.log_size_weights[size] + self.log_exposure[members].sum())
        return Listing(subsets=subsets, shares=np.exp(log_shares))

    def draw(self, uniforms: Floats) -> Flags:
        """The compromised sensors, as (window, sensor), drawn without listing the subsets.

        `uniforms` is (window, K + 2). Column 0 decides whether there is an attack, column 1 its size or its
        place in an explicit list, and the rest its members.
        """
        compromised = np.zeros((len(uniforms), len(self.exposure)), dtype=bool)
        if not self.count:
            return compromised

        attacks = np.flatnonzero(uniforms[:, 0] < self.probability)
        if self.subsets is not None and self.shares is not None:
            boundaries = np.cumsum(self.shares)[:-1]
            compromised[attacks] = self.subsets[np.searchsorted(boundaries, uniforms[attacks, 1])]
            return compromised

        # Draw the members from the highest down. If k remain to be drawn among the first n sensors, they all
        # lie among the first l with probability e_k(first l) / e_k(first n). Invert that to get the highest.
        sizes = (uniforms[attacks, 1] * self.most).astype(int) + 1
        candidates = np.full(len(attacks), len(self.exposure))
        for remaining in range(self.most, 0, -1):
            drawing = sizes >= remaining
            windows = attacks[drawing]
            log_sums = self._log_symmetric[remaining]
            target = log_sums[candidates[drawing]] + np.log1p(-uniforms[windows, remaining + 1])
            highest = np.searchsorted(log_sums, target) - 1
            compromised[windows, highest] = True
            candidates[drawing] = highest
        return compromised
