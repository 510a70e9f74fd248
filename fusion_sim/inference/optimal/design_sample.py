"""The weighted sample of windows on which the optimal rule is solved."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints, finite_or_zero
from fusion_sim.inference.optimal.policy import Evidence
from fusion_sim.inference.optimal.solver import Solution, Solver, standard_error
from fusion_sim.inference.quasi import QuasiGenerator
from fusion_sim.streams import Streams

DrawReadings = Callable[[np.random.Generator, int, int], Floats]
Judge = Callable[[Floats], tuple[Floats, Floats]]

_REPLICATES = 8
"""Quasi-random points are not independent, so errors come from the scatter of this many separate sets."""
_LOG2_LEAST_DRAWS = 3
"""Each hypothesis has at least 2³ windows in each replicate."""
_BATCH_READINGS = 2**18
"""The readings that are judged at once, which bounds the memory."""
_LEAST_LOG_DENSITY = -200.0
"""Relative to a window's largest. It keeps every density positive, and products of them clear of underflow."""


def _batches(draw: DrawReadings, sizes: Ints, streams: Streams) -> Iterator[Floats]:
    """The readings of the whole sample: replicate by replicate, and within each by hypothesis."""
    for replicate, counts in enumerate(sizes.tolist()):
        by_hypothesis = []
        for hypothesis, count in enumerate(counts):
            rng = QuasiGenerator((streams / replicate / hypothesis).generator(), count)
            by_hypothesis.append(draw(rng, hypothesis, count))
        values = np.concatenate(by_hypothesis)
        batches = min(1 + values.size // _BATCH_READINGS, len(values))
        yield from np.array_split(values, batches)


def _judge_all(batches: Iterator[Floats], judge: Judge) -> Evidence:
    """The evidence of every window, with each density relative to the largest in its window."""
    log_densities = []
    costs = []
    empty = []
    for values in batches:
        log_density, cost = judge(values)
        log_densities.append(log_density)
        costs.append(cost)
        empty.append(np.isnan(values).all(axis=(1, 2)))

    # The solver reads the arrays window by window, so they must be laid out that way.
    return DesignSample.evidence(
        log_density=np.ascontiguousarray(np.concatenate(log_densities)),
        cost=np.ascontiguousarray(np.concatenate(costs)),
        empty=np.concatenate(empty),
        scale=np.ones(1),
    )


class DesignSample:
    """Quasi-random windows from every hypothesis, each of which counts toward all by its importance weight.

    With n_j windows drawn under H_j, a window Y has the weight f_i(Y) / Σ_j n_j·f_j(Y) in an integral under H_i.

    Parameters
    ----------
    draw : callable
        `draw(rng, i, count)` gives the readings of `count` windows under H_i, as (window, sensor, sample).
    judge : callable
        `judge(readings)` gives their log f_i and their C*_p,i, both as (window, hypothesis).
    shares : ndarray of shape (T,)
        The probability of each attack hypothesis, given an attack.
    sizes : ndarray of shape (replicate, T + 1)
        How many windows to draw; see `sizes`.
    streams : Streams
        The source of randomness.

    Attributes
    ----------
    new_solver : callable
        Gives a solver for this sample. One that has solved a point starts the next from there, so its results depend
        slightly on its past.
    scale : ndarray of shape (T + 1,)
        The factor, near 1, that makes each hypothesis' weights sum to exactly 1. That removes much of the
        noise. A rule solved here must see fresh windows on the same scale; see `evidence`.
    windows : int
        The size of the sample.
    attack_free_cost : float
        J₀, the least mean cost if there are no attacks.
    """

    def __init__(
        self, draw: DrawReadings, judge: Judge, shares: Floats, sizes: Ints, streams: Streams
    ) -> None:
        evidence = _judge_all(_batches(draw, sizes, streams), judge)
        replicate = np.repeat(np.arange(len(sizes)), sizes.sum(axis=1))
        self.windows = len(replicate)

        # Turn the densities into importance weights, in place.
        weights = evidence.density
        draws = sizes.sum(axis=0)
        weights /= (weights @ draws)[:, None]
        self.scale = 1 / weights.sum(axis=0)
        weights *= self.scale
        self.new_solver = partial(Solver, evidence, shares, replicate, draws=draws / self.scale)

        null_weight = weights[:, 0]
        null_cost = evidence.cost[:, 0]
        self.attack_free_cost = float(null_weight @ null_cost)
        by_replicate = np.bincount(replicate, null_weight * null_cost) / np.bincount(replicate, null_weight)
        self._attack_free_error = standard_error(by_replicate)

    @cached_property
    def solver(self) -> Solver:
        """One solver for all the points of a curve."""
        return self.new_solver()

    @staticmethod
    def sizes(shares: Floats, windows: int) -> Ints:
        """About `windows` draws, as powers of two for each (replicate, hypothesis).

        A third go to H₀, and a third to the attacks by their shares. The last third go to the attacks equally,
        since even a rare hypothesis has a cost constraint of its own.
        """
        thirds = np.append(1.0, shares + 1 / len(shares))
        wanted = windows / _REPLICATES / 3 * thirds
        exponents = np.maximum(np.round(np.log2(wanted)), _LOG2_LEAST_DRAWS).astype(int)
        return np.tile(2**exponents, (_REPLICATES, 1))

    @staticmethod
    def evidence(log_density: Floats, cost: Floats, empty: Flags, scale: Floats) -> Evidence:
        """Windows as a rule solved on a sample with this `scale` must see them.

        `log_density` and `cost` are (window, hypothesis), and `empty` flags the windows without a sample.
        """
        largest = finite_or_zero(log_density.max(axis=1, keepdims=True))
        density = np.exp(np.maximum(log_density - largest, _LEAST_LOG_DENSITY))
        return Evidence(density=density * scale, cost=cost, cannot_alarm=empty)

    def describe(self, least: Solution, solution: Solution | None) -> dict[str, float | None]:
        """The figures of one point of the frontier, with standard errors.

        `least` is the rule that reaches β*(α), and `solution` the rule for β; None if β is infeasible.
        """
        figures: dict[str, float | None] = {
            "q": None,
            "q_error": None,
            "cost": None,
            "false_alarm": None,
            "misidentification": None,
            "attack_free_cost": self.attack_free_cost,
            "beta_min": least.miss,
            "beta_min_error": least.miss_error,
        }
        if solution is not None:
            q = solution.cost / self.attack_free_cost
            error = float(np.hypot(solution.cost_error, q * self._attack_free_error))
            figures["q"] = q
            figures["q_error"] = error / self.attack_free_cost
            figures["cost"] = solution.cost
            figures["false_alarm"] = solution.false_alarm
            figures["misidentification"] = solution.miss
        return figures
