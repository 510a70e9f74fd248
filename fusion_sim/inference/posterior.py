"""What is known of X after a window, and the estimate that a cost makes of it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from fusion_sim.arrays import Flags, Floats, Ints, Rows
from fusion_sim.inference.likelihood import Bell
from fusion_sim.inference.quadrature.integrand import Integrand
from fusion_sim.inference.quadrature.lattice import integrate_on_lattice
from fusion_sim.inference.quadrature.nodes import Nodes
from fusion_sim.inference.quadrature.panels import integrate_on_panels
from fusion_sim.model.costs import Cost, incurred
from fusion_sim.model.laws import LOG_2PI, Normal, Uniform


@dataclass(frozen=True)
class Posterior:
    """One entry for each window."""

    log_evidence: Floats
    """log f(Y); −∞ if the readings are impossible under the model."""
    mean: Floats
    variance: Floats
    """The trace of the covariance, for a vector."""
    estimate: Floats
    """The U that minimises the posterior cost (Theorem 2)."""
    cost: Floats
    """That minimum, C*_p."""

    @classmethod
    def of_moments(cls, log_evidence: Floats, mean: Floats, variance: Floats) -> "Posterior":
        """Under the squared-error cost."""
        return cls(log_evidence, mean, variance, mean.copy(), variance.copy())

    @property
    def impossible(self) -> Flags:
        """Where the estimate is only the prior's, because the model rules the readings out."""
        return np.isneginf(self.log_evidence)

    def overwrite(self, rows: Rows, other: "Posterior") -> None:
        """Replace some windows by the same windows of `other`."""
        for name, values in vars(self).items():
            values[rows] = getattr(other, name)[rows]


def integrate(integrand: Integrand, rows: Ints | None = None, moments: bool = True) -> Nodes:
    """Quadrature nodes for the windows `rows`, by default all. Without `moments`, only the integral is good."""
    pieces, left, centre = integrate_on_lattice(
        integrand, np.arange(integrand.windows) if rows is None else rows, moments
    )
    pieces += [
        integrate_on_panels(integrand, left[at : at + 2048], centre) for at in range(0, len(left), 2048)
    ]
    return Nodes(integrand, pieces)


def minimise(cost: Cost, edges: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """The best estimate and its cost, for posteriors given as cells: (cell + 1, window) and (cell, window)."""
    x, cumulative, columns = (edges[1:] + edges[:-1]) / 2, np.cumsum(mass, axis=0), np.arange(mass.shape[1])

    def quantile(level: float) -> Floats:
        cell = np.minimum((cumulative < level).sum(axis=0), len(mass) - 1)
        short = np.clip((cumulative[cell, columns] - level) / mass[cell, columns], 0.0, 1.0)
        return edges[cell + 1, columns] * (1 - short) + edges[cell, columns] * short

    def expected(estimate: Floats) -> Floats:
        return (incurred(cost, x, estimate) * mass).sum(axis=0)

    if cost == "absolute":
        return (middle := quantile(0.5)), expected(middle)
    # A scan finds the right valley; golden-section search then finds its floor.
    scan = np.sort([*map(quantile, special.ndtr(np.linspace(-4, 4, 13))), (x * mass).sum(axis=0)], axis=0)
    scanned = np.array([expected(point) for point in scan])
    best, value = scanned.argmin(axis=0), scanned.min(axis=0)
    span = scan[-1] - scan[0]
    scan = np.vstack([scan[0] - 2 * span, scan, scan[-1] + 2 * span])
    low, point, high = (scan[best + shift, columns] for shift in range(3))
    for _ in range(14):
        upward = high - point > point - low
        trial = point + 0.381966 * np.where(upward, high - point, low - point)
        tried = expected(trial)
        better = tried < value
        loser, point = np.where(better, point, trial), np.where(better, trial, point)
        low, high = np.where(loser < point, loser, low), np.where(loser > point, loser, high)
        value = np.minimum(tried, value)
    # A cost with a kink would pin the estimate to a cell's centre. A parabola across the neighbours frees it.
    cell = np.clip((edges <= point).sum(axis=0) - 1, 0, len(mass) - 1)
    step = edges[cell + 1, columns] - edges[cell, columns]
    below, above = expected(point - step), expected(point + step)
    bend = below + above - 2 * value
    shift = (below - above) / np.where(bend > 0, 2 * bend, np.inf)
    return point + np.clip(shift, -0.5, 0.5) * step, value


def summarise(nodes: Nodes, cost: Cost) -> Posterior:
    """The posterior that `nodes` describe, and the best estimate under `cost`."""
    result = Posterior.of_moments(nodes.log_integral, *nodes.moments)
    if cost != "squared":
        for rows, edges, mass in nodes.cells(split=8 if cost == "absolute" else 6):
            result.estimate[rows], result.cost[rows] = minimise(cost, edges, mass)
    return result


def _truncated(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """For N(0, 1) on [low, high]: the log of its mass, its mean, and its variance.

    Gauss-Legendre over the stretch that holds the mass. The usual formulas cancel when the range is narrow or
    far in a tail.
    """
    nearest = np.clip(0.0, low, high)
    reach = 72 / (np.sqrt(nearest**2 + 72) + np.abs(nearest))
    start, stop = np.maximum(low - nearest, -reach), np.minimum(high - nearest, reach)
    shift = (start + stop) / 2 + np.multiply.outer(_LEGENDRE[0], (stop - start) / 2)
    mass = np.exp(-shift * (nearest + shift / 2)) * _LEGENDRE[1].reshape(-1, *[1] * low.ndim)
    total = mass.sum(axis=0)
    mean = (mass * shift).sum(axis=0) / total
    log_mass = np.log(np.maximum(total * (stop - start) / 2, 1e-300)) - (nearest**2 + LOG_2PI) / 2
    return log_mass, nearest + mean, (mass * (shift - mean) ** 2).sum(axis=0) / total


_LEGENDRE = np.polynomial.legendre.leggauss(40)


def conjugate(prior: Normal | Uniform, bell: Bell) -> Posterior:
    """The posterior from a Gaussian likelihood, in closed form, for each element of `bell`."""
    if isinstance(prior, Normal):
        share = bell.precision * prior.sigma**2
        distance = bell.centre - prior.mean
        evidence = bell.height - 0.5 * (np.log1p(share) + distance**2 * bell.precision / (1 + share))
        return Posterior.of_moments(
            evidence, prior.mean + distance * (share / (1 + share)), prior.sigma**2 / (1 + share)
        )
    width = prior.high - prior.low
    root = np.maximum(np.sqrt(bell.precision), 1e-12 / width)
    centre = np.where(bell.precision > 0, bell.centre, prior.profile.centre)
    log_mass, mean, variance = _truncated((prior.low - centre) * root, (prior.high - centre) * root)
    evidence = bell.height + log_mass + LOG_2PI / 2 - np.log(root) - math.log(width)
    return Posterior.of_moments(
        evidence, np.clip(centre + mean / root, prior.low, prior.high), variance / root**2
    )
