"""What is known of X after a window, and how to get it from an integrand."""

from dataclasses import dataclass

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints, Rows, slices
from fusion_sim.inference.best_estimate import best_estimate
from fusion_sim.inference.quadrature.far_peaks import with_far_peaks
from fusion_sim.inference.quadrature.integrand import Integrand
from fusion_sim.inference.quadrature.lattice import integrate_on_lattice
from fusion_sim.inference.quadrature.nodes import NodeList, Nodes
from fusion_sim.inference.quadrature.panels import integrate_on_panels
from fusion_sim.model.costs import Cost

_PANEL_WINDOWS = 2048
"""The windows that the panel integrator takes at once, which bounds its memory."""
_CELLS_FOR_MEDIAN = 8
_CELLS_FOR_SEARCH = 6
"""Cells in each gap between nodes. A user's cost is evaluated some thirty times on each, so it gets fewer."""


@dataclass(frozen=True)
class Posterior:
    """One entry for each window. For a vector X, `mean` and `estimate` are (window, component)."""

    log_evidence: Floats
    """log f(Y); −∞ if the readings are impossible under the model."""
    mean: Floats
    variance: Floats
    """The trace of the covariance, for a vector."""
    estimate: Floats
    """The U that minimises the posterior cost (Theorem 2)."""
    cost: Floats
    """That minimum, C*_p."""
    unresolved: Flags
    """Where the readings lie too far out for doubles to give the posterior."""
    variances: Floats | None = None
    """(window, component), for a vector."""

    @classmethod
    def of_moments(
        cls, log_evidence: Floats, mean: Floats, variance: Floats, variances: Floats | None = None
    ) -> "Posterior":
        """Under the squared-error cost, where the estimate is the mean and its cost the variance."""
        return cls(
            log_evidence=log_evidence,
            mean=mean,
            variance=variance,
            estimate=mean.copy(),
            cost=variance.copy(),
            unresolved=np.zeros(log_evidence.shape, dtype=bool),
            variances=variances,
        )

    @classmethod
    def filled(cls, shape: tuple[int, ...], value: float) -> "Posterior":
        """Arrays that hold `value`, for `put` to fill in."""
        return cls.of_moments(
            log_evidence=np.full(shape, value),
            mean=np.full(shape, value),
            variance=np.full(shape, value),
        )

    @property
    def impossible(self) -> Flags:
        """Where the estimate is only the prior's, because the model rules the readings out, or all but does."""
        return (self.log_evidence == -np.inf) | self.unresolved

    def take(self, rows: Rows | int) -> "Posterior":
        """Some of the windows."""
        return Posterior(
            log_evidence=self.log_evidence[rows],
            mean=self.mean[rows],
            variance=self.variance[rows],
            estimate=self.estimate[rows],
            cost=self.cost[rows],
            unresolved=self.unresolved[rows],
            variances=None if self.variances is None else self.variances[rows],
        )

    def put(self, where: Rows | tuple[Ints, Ints], other: "Posterior") -> None:
        """Overwrite the entries `where` with all those of `other`."""
        self.log_evidence[where] = other.log_evidence
        self.mean[where] = other.mean
        self.variance[where] = other.variance
        self.estimate[where] = other.estimate
        self.cost[where] = other.cost
        self.unresolved[where] = other.unresolved

    def minimise_cost(self, cost: Cost, edges: Floats, probability: Floats, rows: Rows = slice(None)) -> None:
        """Set the estimates of `rows` for a cost other than squared error, from histograms of their posteriors."""
        best = best_estimate(cost, edges, probability)
        self.estimate[rows] = best.estimate
        self.cost[rows] = best.cost


def integrate(integrand: Integrand, rows: Ints | None = None, moments: bool = True) -> Nodes:
    """Quadrature nodes for the windows `rows`, by default all. Without `moments`, only the integral is good."""
    if rows is None:
        rows = np.arange(integrand.windows)
    parts, unsettled = integrate_on_lattice(integrand, rows, moments)
    for chunk in slices(len(unsettled), _PANEL_WINDOWS):
        parts += integrate_on_panels(integrand, unsettled[chunk])
    nodes = Nodes(integrand, NodeList.join(parts))
    return with_far_peaks(nodes) if moments and len(unsettled) else nodes


def summarise(nodes: Nodes, cost: Cost) -> Posterior:
    """The posterior that `nodes` describe, and the best estimate under `cost`."""
    mean, variance = nodes.moments
    posterior = Posterior.of_moments(log_evidence=nodes.log_integral, mean=mean, variance=variance)
    posterior.unresolved[:] = nodes.unresolved
    if cost != "squared":
        cells_a_gap = _CELLS_FOR_MEDIAN if cost == "absolute" else _CELLS_FOR_SEARCH
        for rows, edges, probability in nodes.histograms(cells_a_gap):
            posterior.minimise_cost(cost, edges, probability, rows)
    return posterior
