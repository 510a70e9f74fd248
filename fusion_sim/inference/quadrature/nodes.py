"""A posterior of X for each window, as weighted nodes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fusion_sim.arrays import Floats, Ints, expand, finite_or_zero, log
from fusion_sim.inference.quadrature.integrand import Integrand
from fusion_sim.model.gaussian import Gaussian


@dataclass(frozen=True)
class Piece:
    """Columns of nodes. Column j belongs to window `rows[j]`; `rows` is sorted and may repeat."""

    rows: Ints
    x: Floats
    log_mass: Floats


class Nodes:
    """A quadrature rule for each window of an integrand."""

    def __init__(self, integrand: Integrand, pieces: list[Piece]) -> None:
        self.integrand = integrand
        self.pieces = [piece for piece in pieces if len(piece.rows)]
        top = np.full(integrand.windows, -np.inf)
        for piece in self.pieces:
            np.maximum.at(top, piece.rows, piece.log_mass.max(axis=0))
        top = finite_or_zero(top)
        self._masses = [np.exp(piece.log_mass - top[piece.rows]) for piece in self.pieces]
        self._total = np.zeros(integrand.windows)
        for piece, mass in zip(self.pieces, self._masses, strict=True):
            np.add.at(self._total, piece.rows, mass.sum(axis=0))
        self.log_integral = log(self._total) + top

    def weighted(self, least: float = 0.0) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Chunks of rows, nodes and posterior probabilities, without the nodes that are below `least`."""
        for piece, mass in zip(self.pieces, self._masses, strict=True):
            for chunk in self.integrand.chunks(len(piece.rows), len(piece.x)):
                rows = piece.rows[chunk]
                weights = mass[:, chunk] / np.maximum(self._total[rows], 1e-300)
                keep = weights.max(axis=1) >= least
                if keep.any():
                    yield rows, piece.x[keep, chunk], weights[keep]

    def expect(self, function: Callable[[Floats, Ints], Floats], width: int, least: float = 0.0) -> Floats:
        """The posterior mean of `function(x, rows)`, which gives (width, node, row)."""
        result = np.zeros((width, self.integrand.windows))
        for rows, x, weights in self.weighted(least):
            add_by_row(result, rows, np.einsum("sgp,gp->sp", function(x, rows), weights))
        return result

    def _average(self, function: Callable[[Piece], Floats]) -> Floats:
        result = np.zeros(self.integrand.windows)
        for piece, mass in zip(self.pieces, self._masses, strict=True):
            np.add.at(result, piece.rows, (function(piece) * mass).sum(axis=0))
        return result / np.maximum(self._total, 1e-300)

    @cached_property
    def moments(self) -> Gaussian:
        """The posterior mean and variance; the prior's where the readings are impossible."""
        mean = self._average(lambda piece: piece.x)
        variance = self._average(lambda piece: (piece.x - mean[piece.rows]) ** 2)
        possible, prior = self._total > 0, self.integrand.prior.profile
        return Gaussian(
            mean=np.where(possible, mean, prior.centre),
            variance=np.where(possible, variance, prior.spread**2),
        )

    def cells(self, split: int) -> Iterator[tuple[Ints, Floats, Floats]]:
        """A finer picture, for costs that are not smooth: rows, cell edges and cell probabilities."""
        if not self.pieces:
            return
        rows = np.concatenate([np.broadcast_to(piece.rows, piece.x.shape).ravel() for piece in self.pieces])
        x = np.concatenate([piece.x.ravel() for piece in self.pieces])
        x = x[np.lexsort((x, rows))]
        counts = np.bincount(rows, minlength=self.integrand.windows)
        starts = np.cumsum(counts) - counts
        steps = np.arange(split)[None, :, None] / split
        for count in np.unique(counts[self._total > 0]):
            alike = np.flatnonzero((counts == count) & (self._total > 0))
            for chunk in np.array_split(alike, 1 + len(alike) * count * split // 50_000):
                if not len(chunk):
                    continue
                knots = x[expand(starts[chunk], counts[chunk])[0]].reshape(-1, count).T
                inner = knots[:-1, None] + np.diff(knots, axis=0)[:, None] * steps
                edges = np.vstack([inner.reshape(-1, len(chunk)), knots[-1:]])
                height = self.integrand.at_many((edges[1:] + edges[:-1]) / 2, chunk)
                mass = np.exp(height - finite_or_zero(height.max(axis=0))) * np.diff(edges, axis=0) + 1e-300
                yield chunk, edges, mass / mass.sum(axis=0)


def add_by_row(result: Floats, rows: Ints, values: Floats) -> None:
    """Add the columns of `values` to the columns `rows` of `result`. `rows` is sorted and may repeat."""
    starts = np.flatnonzero(np.diff(rows, prepend=-1))
    result[:, rows[starts]] += values if len(starts) == len(rows) else np.add.reduceat(values, starts, axis=1)
