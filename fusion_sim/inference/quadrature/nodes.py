"""A posterior of X for each window, as weighted nodes."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import TINY, Flags, Floats, Ints, expand, finite_or_zero, log
from fusion_sim.inference.quadrature.integrand import Integrand
from fusion_sim.model.gaussian import Gaussian

_CELLS_AT_ONCE = 50_000
"""Cells × rows in one chunk of histograms, which bounds the memory that a search over them takes."""


class NodeBlock(NamedTuple):
    """Columns with equally many nodes. A window's nodes can be spread over several columns and blocks."""

    rows: Ints
    """The window of each column. They are sorted, and may repeat."""
    x: Floats
    """(node, row)."""
    log_mass: Floats
    """log(quadrature weight × p(x)), as (node, row)."""

    def take(self, columns: Flags | Ints) -> "NodeBlock":
        """Some of the columns."""
        return NodeBlock(rows=self.rows[columns], x=self.x[:, columns], log_mass=self.log_mass[:, columns])


class WeightedNodes(NamedTuple):
    """Some columns of nodes, as (node, row), with the posterior probability of each node."""

    rows: Ints
    x: Floats
    probability: Floats


class Histograms(NamedTuple):
    """The posteriors of some windows, as the probabilities of adjoining cells."""

    rows: Ints
    edges: Floats
    """(cell + 1, row)."""
    probability: Floats
    """(cell, row)."""


class Nodes:
    """A quadrature rule for each window of an integrand.

    `log_integral` is log ∫ p(x) dx for each window. It is −∞ where the readings are impossible, and for a
    window that has no nodes.
    """

    def __init__(self, integrand: Integrand, blocks: list[NodeBlock]) -> None:
        self.integrand = integrand
        self._blocks = [block for block in blocks if len(block.rows)]

        # Leave the log domain, with each window's masses relative to its heaviest node.
        log_heaviest = np.full(integrand.windows, -np.inf)
        for block in self._blocks:
            np.maximum.at(log_heaviest, block.rows, block.log_mass.max(axis=0))
        log_heaviest = finite_or_zero(log_heaviest)
        self._masses = [np.exp(block.log_mass - log_heaviest[block.rows]) for block in self._blocks]

        self._total = np.zeros(integrand.windows)
        for block, mass in zip(self._blocks, self._masses, strict=True):
            np.add.at(self._total, block.rows, mass.sum(axis=0))
        self.log_integral = log(self._total) + log_heaviest

    def weighted(self, least: float = 0.0) -> Iterator[WeightedNodes]:
        """The nodes in chunks small enough to evaluate. Those with a probability below `least` may be dropped."""
        for block, mass in zip(self._blocks, self._masses, strict=True):
            for chunk in self.integrand.chunks(len(block.rows), len(block.x)):
                rows = block.rows[chunk]
                probability = mass[:, chunk] / np.maximum(self._total[rows], TINY)
                kept = probability.max(axis=1) >= least
                if kept.any():
                    yield WeightedNodes(rows=rows, x=block.x[kept, chunk], probability=probability[kept])

    def expect(self, function: Callable[[Floats, Ints], Floats], size: int, least: float = 0.0) -> Floats:
        """The posterior mean, as (size, window), of `function(x, rows)`, which gives (size, node, row)."""
        result = np.zeros((size, self.integrand.windows))
        for rows, x, probability in self.weighted(least):
            # Drop them all, so that a window's result does not depend on which others share its chunk.
            counted = np.where(probability >= least, probability, 0.0)
            add_by_row(result, rows, np.einsum("snr,nr->sr", function(x, rows), counted))
        return result

    def _average(self, values_of: Callable[[NodeBlock], Floats]) -> Floats:
        """The posterior mean of a function that is cheap enough to evaluate on whole blocks."""
        result = np.zeros(self.integrand.windows)
        for block, mass in zip(self._blocks, self._masses, strict=True):
            np.add.at(result, block.rows, (values_of(block) * mass).sum(axis=0))
        return result / np.maximum(self._total, TINY)

    @cached_property
    def moments(self) -> Gaussian:
        """The posterior mean and variance; the prior's where the readings are impossible."""
        mean = self._average(lambda block: block.x)
        variance = self._average(lambda block: (block.x - mean[block.rows]) ** 2)
        possible = self._total > 0
        prior = self.integrand.prior.profile
        return Gaussian(
            mean=np.where(possible, mean, prior.centre),
            variance=np.where(possible, variance, prior.spread**2),
        )

    def histograms(self, cells_a_gap: int) -> Iterator[Histograms]:
        """A finer picture, for costs that are not smooth. Each gap between nodes is cut into equal cells."""
        if not self._blocks:
            return

        # Put all the nodes in one array, sorted by window and then by x.
        owners = np.concatenate([np.broadcast_to(b.rows, b.x.shape).ravel() for b in self._blocks])
        x = np.concatenate([block.x.ravel() for block in self._blocks])
        x = x[np.lexsort((x, owners))]
        counts = np.bincount(owners, minlength=self.integrand.windows)
        starts = np.cumsum(counts) - counts

        # Windows with equally many nodes fit in one array.
        possible = self._total > 0
        for count in np.unique(counts[possible]):
            alike = np.flatnonzero((counts == count) & possible)
            chunks = 1 + len(alike) * count * cells_a_gap // _CELLS_AT_ONCE
            for rows in np.array_split(alike, chunks):
                if len(rows):
                    positions = expand(starts[rows], counts[rows]).members
                    yield self._histograms_between(x[positions].reshape(-1, count).T, rows, cells_a_gap)

    def _histograms_between(self, x: Floats, rows: Ints, cells_a_gap: int) -> Histograms:
        """The midpoint rule on cells between the sorted nodes x, which are (node, row)."""
        fractions = np.arange(cells_a_gap)[None, :, None] / cells_a_gap
        left_edges = x[:-1, None] + np.diff(x, axis=0)[:, None] * fractions
        edges = np.vstack([left_edges.reshape(-1, len(rows)), x[-1:]])

        log_p = self.integrand.at((edges[1:] + edges[:-1]) / 2, rows)
        density = np.exp(log_p - finite_or_zero(log_p.max(axis=0)))
        mass = density * np.diff(edges, axis=0) + TINY
        return Histograms(rows=rows, edges=edges, probability=mass / mass.sum(axis=0))


def add_by_row(result: Floats, rows: Ints, values: Floats) -> None:
    """Add the columns of `values` to the columns `rows` of `result`. `rows` is sorted and may repeat."""
    starts = np.flatnonzero(np.diff(rows, prepend=-1))
    if len(starts) < len(rows):
        values = np.add.reduceat(values, starts, axis=1)
    result[:, rows[starts]] += values
