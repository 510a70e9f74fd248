"""A posterior of X for each window, as weighted nodes."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from fusion_sim.arrays import TINY, Flags, Floats, Ints, Rows, expand, finite_or_zero
from fusion_sim.compiled import compiled
from fusion_sim.inference.quadrature.integrand import Integrand
from fusion_sim.model.gaussian import Gaussian

_CELLS_AT_ONCE = 50_000
"""Cells × rows in one chunk of histograms, which bounds the memory that a search over them takes."""
_NORMAL_EDGES = np.linspace(-6, 6, 61)[:, None]
"""The cells of a normal posterior, in standard deviations."""


class NodeList(NamedTuple):
    """Nodes, one entry for each. Those of a window should follow each other, for speed."""

    rows: Ints
    """The window that it belongs to."""
    x: Floats
    log_mass: Floats
    """log(quadrature weight × p(x))."""

    @classmethod
    def empty(cls, length: int) -> "NodeList":
        return cls(rows=np.empty(length, dtype=np.int64), x=np.empty(length), log_mass=np.empty(length))

    @classmethod
    def join(cls, parts: "list[NodeList]") -> "NodeList":
        if len(parts) == 1:
            return parts[0]
        return cls._make(map(np.concatenate, zip(cls.empty(0), *parts, strict=True)))

    def take(self, chosen: Rows) -> "NodeList":
        return NodeList(rows=self.rows[chosen], x=self.x[chosen], log_mass=self.log_mass[chosen])


class Histograms(NamedTuple):
    """The posteriors of some windows, as the probabilities of adjoining cells."""

    rows: Ints
    edges: Floats
    """(cell + 1, row)."""
    probability: Floats
    """(cell, row)."""


@compiled
def _normalise(nodes: NodeList, log_integral: Floats, total: Floats, probability: Floats) -> None:
    """Fill in the log of each window's integral, and each node's share of that. The first two start at −∞ and 0."""
    # Leave the log domain, with each window's masses relative to its heaviest node.
    for node, window in enumerate(nodes.rows):
        log_integral[window] = max(log_integral[window], nodes.log_mass[node])
    for node, window in enumerate(nodes.rows):
        probability[node] = (
            math.exp(nodes.log_mass[node] - log_integral[window]) if log_integral[window] > -np.inf else 0.0
        )
        total[window] += probability[node]

    for node, window in enumerate(nodes.rows):
        probability[node] /= max(total[window], TINY)
    for window in range(len(total)):
        log_integral[window] += np.log(total[window])


class _Groups(NamedTuple):
    """Nodes of one window side by side, as (group, node). Spare places repeat a node, and have no probability."""

    rows: Ints
    x: Floats
    probability: Floats


@compiled
def _group(nodes: NodeList, probability: Floats, least: float, groups: _Groups) -> int:
    """Put the nodes of at least this probability into `groups`, as far as there is room. Returns how many it takes."""
    width = groups.x.shape[1]
    count = 0
    place = width
    last_window = -1
    for node, window in enumerate(nodes.rows):
        if probability[node] < least:
            continue
        if place == width or window != last_window:
            count += 1
            place = 0
            last_window = window
        if count <= len(groups.rows):
            groups.rows[count - 1] = window
            for later in range(place, width if place == 0 else place + 1):
                groups.x[count - 1, later] = nodes.x[node]
            groups.probability[count - 1, place] = probability[node]
        place += 1
    return count


@compiled
def _add_weighted(sums: Floats, rows: Ints, weights: Floats, values: Floats) -> None:
    """Add to each group's row of `sums` its `values`, which are (group, size, node), weighted over the nodes."""
    for group, window in enumerate(rows):
        for entry in range(values.shape[1]):
            total = 0.0
            for node in range(values.shape[2]):
                total += weights[group, node] * values[group, entry, node]
            sums[window, entry] += total


class Nodes:
    """A quadrature rule for each window of an integrand.

    `log_integral` is log ∫ p(x) dx for each window. It is −∞ where the readings are impossible, and for a
    window that has no nodes.

    A window with a `far_variance` has one node, which stands for a peak of that variance. Where that is NaN, the
    window is `unresolved`: its integral is good, but its nodes are not. See `far_peaks.py`.
    """

    def __init__(self, integrand: Integrand, nodes: NodeList, far_variance: Floats | None = None) -> None:
        self.integrand = integrand
        self.nodes = nodes
        self.far_variance = np.zeros(integrand.windows) if far_variance is None else far_variance
        self.log_integral = np.full(integrand.windows, -np.inf)
        self._probability = np.empty(len(nodes.x))
        _normalise(nodes, self.log_integral, np.zeros(integrand.windows), self._probability)

    @property
    def far(self) -> Flags:
        return self.far_variance != 0

    @property
    def unresolved(self) -> Flags:
        return np.isnan(self.far_variance)

    @cached_property
    def usable(self) -> Flags:
        """The windows that have a posterior."""
        return (self.log_integral > -np.inf) & ~self.unresolved

    def expect(
        self, function: Callable[[Floats, Ints], Floats], size: int, least: float, highest_power: int = 0
    ) -> Floats:
        """E[function(X)·(X − mean)^k] for k = 0 … `highest_power`, as (k, window, size).

        `function(x, rows)` gives (size, node, row). Nodes with a probability below `least` are skipped.
        """
        groups = self._grouped(least)
        sums = np.zeros((highest_power + 1, self.integrand.windows, size))
        for chunk in self.integrand.chunks(*groups.x.shape):
            rows = groups.rows[chunk]
            x = groups.x[chunk]
            values = np.ascontiguousarray(function(x.T, rows).transpose(2, 0, 1))
            weights = groups.probability[chunk]
            for power in range(highest_power + 1):
                if power:
                    weights = weights * (x - self.moments.mean[rows, None])
                _add_weighted(sums[power], rows, weights, values)
        return sums

    def _grouped(self, least: float) -> _Groups:
        width = self.integrand.nodes_at_once
        room = self.integrand.windows
        while True:
            groups = _Groups(np.empty(room, dtype=np.int64), np.empty((room, width)), np.zeros((room, width)))
            needed = _group(self.nodes, self._probability, least, groups)
            if needed <= room:
                return _Groups._make(column[:needed] for column in groups)
            room = needed

    @cached_property
    def moments(self) -> Gaussian:
        """The posterior mean and variance; the prior's where there is no posterior."""
        rows, x, _ = self.nodes
        mean = np.bincount(rows, self._probability * x, self.integrand.windows)
        variance = np.bincount(rows, self._probability * (x - mean[rows]) ** 2, self.integrand.windows)
        prior = self.integrand.prior.profile
        return Gaussian(
            mean=np.where(self.usable, mean, prior.centre),
            variance=np.where(self.usable, variance + self.far_variance, prior.spread**2),
        )

    def histograms(self, cells_a_gap: int) -> Iterator[Histograms]:
        """A finer picture, for costs that are not smooth. Each gap between nodes is cut into equal cells."""
        # Sort the nodes by window and then by x.
        owners, x, _ = self.nodes
        x = x[np.lexsort((x, owners))]
        counts = np.bincount(owners, minlength=self.integrand.windows)
        starts = np.cumsum(counts) - counts

        # Windows with equally many nodes fit in one array.
        ordinary = self.usable & ~self.far
        for count in np.unique(counts[ordinary]):
            alike = np.flatnonzero((counts == count) & ordinary)
            chunks = 1 + len(alike) * count * cells_a_gap // _CELLS_AT_ONCE
            for rows in np.array_split(alike, chunks):
                if len(rows):
                    positions = expand(starts[rows], counts[rows]).members
                    yield self._histograms_between(x[positions].reshape(-1, count).T, rows, cells_a_gap)

        far = np.flatnonzero(self.far_variance > 0)
        if len(far):
            edges = x[starts[far]] + _NORMAL_EDGES * np.sqrt(self.far_variance[far])
            probability = np.diff(special.ndtr(_NORMAL_EDGES), axis=0)
            yield Histograms(rows=far, edges=edges, probability=np.tile(probability, len(far)))

    def _histograms_between(self, x: Floats, rows: Ints, cells_a_gap: int) -> Histograms:
        """The midpoint rule on cells between the sorted nodes x, which are (node, row)."""
        fractions = np.arange(cells_a_gap)[None, :, None] / cells_a_gap
        left_edges = x[:-1, None] + np.diff(x, axis=0)[:, None] * fractions
        edges = np.vstack([left_edges.reshape(-1, len(rows)), x[-1:]])

        log_p = self.integrand.at((edges[1:] + edges[:-1]) / 2, rows)
        density = np.exp(log_p - finite_or_zero(log_p.max(axis=0)))
        mass = density * np.diff(edges, axis=0) + TINY
        return Histograms(rows=rows, edges=edges, probability=mass / mass.sum(axis=0))
