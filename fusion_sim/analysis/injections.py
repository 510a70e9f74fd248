"""The attacks a = H·c, which move the estimate of X by c and leave no residual, and the search for sparse ones.

A set of sensors can make one exactly if H loses rank without their rows. No scaling of rows or columns changes that.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from fusion_sim.arrays import Flags, Floats, Ints

ZERO = 1e-9
"""Once H is balanced, a singular value or a reading below this share of the greatest counts as none."""
_DUST = 1e-14
"""A gain below this share of its row's greatest is the rounding of a zero, such as cos(π/2)."""
_BALANCING_PASSES = 50
_MOST_LISTED = 20_000
_LISTING_WORK = 2e7
_SAMPLING_WORK = 1e9
"""Rough numbers of multiplications. A limit on seconds would make the result depend on the machine."""
_FEWEST_BASES = 20
_MOST_BASES = 200
_WEIGHT_DECADES = 3.0
"""Random weights this far apart vary which rows are taken as pivots, and still keep poor pivots out."""
_KEPT_A_BATCH = 50


class Injection(NamedTuple):
    """An attack a = H·c."""

    direction: Floats
    """c, of length 1."""
    sensors: Ints
    """Those whose readings it changes, in rising order."""


class Balanced(NamedTuple):
    """H in units that favour no sensor and no component."""

    rows: Floats
    """H·diag(scale), with each row brought to length 1 unless it is zero."""
    scale: Floats


def balanced(gain: Floats) -> Balanced:
    """Scale rows and columns so that the logarithms of the nonzero gains are nearest to 0, in least squares."""
    size = np.abs(gain)
    present = size > _DUST * size.max(axis=1, keepdims=True)
    logs = np.log(np.where(present, size, 1.0))
    pattern = present.astype(float)
    in_row = np.maximum(pattern.sum(axis=1), 1)
    in_column = np.maximum(pattern.sum(axis=0), 1)
    row_logs = logs.sum(axis=1)
    column_logs = logs.sum(axis=0)
    column = np.zeros(gain.shape[1])
    for _ in range(_BALANCING_PASSES):
        row = (row_logs - pattern @ column) / in_row
        column = (column_logs - row @ pattern) / in_column
    rows = pattern * gain * np.exp(-row)[:, None] * np.exp(-column)
    length = np.linalg.norm(rows, axis=1, keepdims=True)
    return Balanced(rows=rows / np.where(length > 0, length, 1.0), scale=np.exp(-column))


def row_space(rows: Floats) -> Floats:
    """An orthonormal basis, as rows, of what these rows span. They are of length 1 at most."""
    _, values, right = np.linalg.svd(rows, full_matrices=False)
    return right[values > ZERO]


class Injections:
    """All the injections that change only `attackable` sensors: a = `readings`·u for c = `directions`·u.

    `readings` has orthonormal columns, and one row for each *line*: a set of sensors whose rows are parallel, so that
    an injection changes all of them or none.
    """

    def __init__(self, gain: Floats, attackable: Flags) -> None:
        rows, scale = balanced(gain)
        safe = row_space(rows[~attackable])
        exposed = rows - rows @ safe.T @ safe
        self._sensors = np.flatnonzero(attackable & (np.linalg.norm(exposed, axis=1) > ZERO))

        rows = rows[self._sensors]
        leading = rows[np.arange(len(rows)), np.argmax(rows != 0, axis=1)]
        keys = np.round(rows * np.sign(leading)[:, None], 13) + 0.0
        _, first, line, sizes = np.unique(
            keys, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        self._terms = np.count_nonzero(rows[first], axis=1)
        self._line = line.ravel()
        self.sizes: Ints = sizes
        """How many sensors each line has."""

        left, values, right = np.linalg.svd(exposed[self._sensors[first]], full_matrices=False)
        kept = values > ZERO
        self.rank = int(kept.sum())
        self.readings: Floats = left[:, kept]
        self.directions: Floats = scale[:, None] * right[kept].T / values[kept]
        self.zero = max(ZERO, _DUST / values[kept].min(initial=1.0))
        """The rounding in `readings`, which grows as H nears a lower rank."""

    def injection(self, u: Floats) -> Injection:
        """The injection with these coordinates."""
        changed = np.abs(self.readings @ u) > self.zero * np.linalg.norm(u)
        direction = self.directions @ u
        greatest = direction[np.argmax(np.abs(direction).round(12))]
        direction = direction * np.sign(greatest) / np.linalg.norm(direction)
        return Injection(direction=direction + 0.0, sensors=self._sensors[changed[self._line]])

    @property
    def can_list(self) -> bool:
        """Whether `candidates` lists every injection of which no part is one too."""
        lines = len(self.sizes)
        count = math.comb(lines, self.rank - 1)
        return count <= min(_MOST_LISTED, _LISTING_WORK / (self.rank**3 + lines))

    def _listed(self) -> Iterator[Floats]:
        """Each such injection leaves some rank − 1 independent lines unchanged, and those determine it."""
        if self.rank == 1:
            yield np.ones((1, 1))
            return
        subsets = itertools.combinations(range(len(self.sizes)), self.rank - 1)
        _, values, right = np.linalg.svd(self.readings[np.array(list(subsets))])
        yield right[values[:, -1] > self.zero, -1].T

    def bases(self, count: int, sparse_first: bool = False) -> Iterator[Ints]:
        """Sets of `rank` independent lines. They are random, but always the same.

        With `sparse_first`, lines that see few components are preferred, which makes for shorter circuits.
        """
        rng = np.random.default_rng(0)
        for _ in range(count):
            weights = 10 ** rng.uniform(-_WEIGHT_DECADES, 0, len(self.sizes))
            if sparse_first:
                weights = np.sqrt(weights) * np.where(self._terms > np.median(self._terms), 1e-3, 1.0)
            place = linalg.lu(weights[:, None] * self.readings, p_indices=True)[0]
            yield np.flatnonzero(place < self.rank)

    def _sampled(self) -> Iterator[Floats]:
        """Each column of a basis's inverse changes just one of its lines.

        So an injection is found by any basis that holds just one of its lines, and the sparser it is, the more do.
        """
        affordable = _SAMPLING_WORK / (len(self.sizes) * self.rank**2)
        for basis in self.bases(int(np.clip(affordable, _FEWEST_BASES, _MOST_BASES))):
            yield np.linalg.inv(self.readings[basis])

    def candidates(self, budget: int) -> list[Floats]:
        """The coordinates u of distinct injections that change at most `budget` sensors, the sparsest first."""
        if not self.rank:
            return []
        found: dict[tuple[int, bytes], Floats] = {}
        for batch in self._listed() if self.can_list else self._sampled():
            changed = np.abs(self.readings @ batch) > self.zero * np.linalg.norm(batch, axis=0)
            cost = self.sizes @ changed
            fresh = 0
            for column in np.argsort(cost, kind="stable"):
                if cost[column] > budget or fresh == _KEPT_A_BATCH:
                    break
                key = (int(cost[column]), np.packbits(~changed[:, column]).tobytes())
                fresh += key not in found
                found.setdefault(key, batch[:, column].copy())
        return [found[key] for key in sorted(found)]
