"""The prior ε over attack subsets."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints, log
from fusion_sim.errors import InputError


def count_text(count: int) -> str:
    """A number of subsets, which can have hundreds of digits."""
    return f"{count:,}" if count < 10**40 else f"about 1e{round(math.log10(count))}"


class Listing(NamedTuple):
    """Every attack hypothesis."""

    subsets: Flags
    """The compromised sensors of each, as (subset, sensor)."""
    shares: Floats
    """The probability of each, given an attack."""


@dataclass(frozen=True, eq=False)
class AttackPrior:
    """Which sensors are attacked in a window.

    `probability`, 1 − ε₀, is shared equally by the sizes 1…`most`, and within a size in proportion to the
    product of the exposures. If `subsets` is given, it is shared among those by `shares` instead.
    """

    exposure: Floats
    """For each sensor; 0 if it cannot be attacked."""
    most: int
    probability: float
    subsets: Flags | None = None
    shares: Floats | None = None

    @cached_property
    def count(self) -> int:
        """T, the number of attack hypotheses."""
        if self.subsets is not None:
            return len(self.subsets)
        exposed = int(np.count_nonzero(self.exposure))
        return sum(math.comb(exposed, size) for size in range(1, self.most + 1))

    @cached_property
    def log_exposure(self) -> Floats:
        return log(self.exposure)

    @cached_property
    def _prefix_sums(self) -> Floats:
        """Row k, column l: log e_k of the first l exposures."""
        table = np.full((self.most + 1, len(self.exposure) + 1), -np.inf)
        table[0] = 0.0
        for size in range(1, self.most + 1):
            table[size, 1:] = np.logaddexp.accumulate(self.log_exposure + table[size - 1, :-1])
        return table

    @cached_property
    def log_size_weights(self) -> Floats:
        """log w_k for k = 0…K, where P(S | attack) = w_|S| · Π exposure."""
        weights = -self._prefix_sums[:, -1] - math.log(max(self.most, 1))
        weights[0] = -np.inf
        return weights

    def check_count(self, limit: int, purpose: str) -> None:
        """Refuse a `purpose` that lists more than `limit` subsets."""
        if self.count > limit:
            raise InputError(
                f"{purpose} lists every attack subset, and T = {count_text(self.count)} is above its limit "
                f"of {limit:,}. Lower fusion.max_attacked, or use the rules that scale: scalable, bayes and "
                "sequential, with a scalar source and ratio isolation."
            )

    @cached_property
    def listing(self) -> Listing:
        """The T subsets as rows of flags, and the probability of each given an attack."""
        if self.subsets is not None and self.shares is not None:
            return Listing(subsets=self.subsets, shares=self.shares)
        exposed = np.flatnonzero(self.exposure)
        sizes = range(1, self.most + 1)
        members = [list(group) for size in sizes for group in itertools.combinations(exposed, size)]
        subsets = np.zeros((len(members), len(self.exposure)), dtype=bool)
        for row, group in zip(subsets, members, strict=True):
            row[group] = True
        weights = [self.log_size_weights[len(group)] + self.log_exposure[group].sum() for group in members]
        return Listing(subsets=subsets, shares=np.exp(weights))

    def draw(self, uniforms: Floats) -> Flags:
        """One window's attacked sensors for each row of `most` + 2 uniform numbers, without listing."""
        attacked = np.zeros((len(uniforms), len(self.exposure)), dtype=bool)
        rows = np.flatnonzero(uniforms[:, 0] < self.probability) if self.count else np.arange(0)
        if self.subsets is not None and self.shares is not None:
            attacked[rows] = self.subsets[np.searchsorted(np.cumsum(self.shares)[:-1], uniforms[rows, 1])]
            return attacked
        sizes = (uniforms[rows, 1] * self.most).astype(int) + 1
        below: Ints = np.full(len(rows), len(self.exposure))
        for size in range(self.most, 0, -1):
            # The highest of `size` members among the first `below` sensors has e_size as its distribution.
            active, sums = sizes >= size, self._prefix_sums[size]
            target = sums[below[active]] + np.log1p(-uniforms[rows[active], size + 1])
            below[active] = np.searchsorted(sums, target) - 1
            attacked[rows[active], below[active]] = True
        return attacked
