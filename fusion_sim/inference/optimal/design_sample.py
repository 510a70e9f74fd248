"""The weighted sample of windows on which the optimal rule is solved."""

from collections.abc import Callable, Iterator

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints, finite_or_zero
from fusion_sim.inference.optimal.solver import Evidence, Solution, Solver
from fusion_sim.inference.quasi import QuasiGenerator
from fusion_sim.streams import Streams

_REPLICATES = 8
_BATCH = 2**18


class DesignSample:
    """Quasi-random windows from every hypothesis, each of which counts toward all by its importance weight.

    `draw(rng, i, count)` gives the readings of `count` windows under H_i, and `judge(readings)` their
    log f_i and C*_p,i as (window, hypothesis).
    """

    def __init__(
        self,
        draw: Callable[[np.random.Generator, int, int], Floats],
        judge: Callable[[Floats], tuple[Floats, Floats]],
        shares: Floats,
        sizes: Ints,
        streams: Streams,
    ) -> None:
        def batches() -> Iterator[Floats]:
            for replicate, row in enumerate(sizes.tolist()):
                rngs = (
                    QuasiGenerator((streams / replicate / i).generator(), size) for i, size in enumerate(row)
                )
                values = np.concatenate([draw(rng, i, row[i]) for i, rng in enumerate(rngs)])
                yield from np.array_split(values, min(1 + values.size // _BATCH, len(values)))

        judged = [(*judge(values), np.isnan(values).all(axis=(1, 2))) for values in batches()]
        log_density, cost, empty = (
            np.ascontiguousarray(np.concatenate(part)) for part in zip(*judged, strict=True)
        )
        density = self.evidence(log_density, cost, empty, np.ones(1)).density
        density /= (density @ sizes.sum(axis=0))[:, None]
        # Making each f_i sum to exactly 1 removes much of the noise. The solved rule must see the same scale.
        self.scale = 1 / density.sum(axis=0)
        density *= self.scale
        replicate = np.repeat(np.arange(len(sizes)), sizes.sum(axis=1))
        self.solver = Solver(Evidence(density, cost, empty), shares, replicate)
        self.windows = len(cost)
        parts = np.bincount(replicate, density[:, 0] * cost[:, 0]) / np.bincount(replicate, density[:, 0])
        self.attack_free_cost = float(density[:, 0] @ cost[:, 0])
        self._attack_free_error = float(parts.std(ddof=1) / np.sqrt(len(parts)))

    @staticmethod
    def sizes(shares: Floats, windows: int) -> Ints:
        """About `windows` draws, as powers of two for each (replicate, hypothesis).

        Rare hypotheses get more than their share, since each has a cost constraint of its own.
        """
        wanted = windows / _REPLICATES / 3 * np.append(1.0, shares + 1 / len(shares))
        return np.tile(2 ** np.maximum(np.round(np.log2(wanted)), 3).astype(int), (_REPLICATES, 1))

    @staticmethod
    def evidence(log_density: Floats, cost: Floats, empty: Flags, scale: Floats) -> Evidence:
        """Windows as a rule solved on a sample with this `scale` must see them."""
        top = finite_or_zero(log_density.max(axis=1, keepdims=True))
        return Evidence(np.exp(np.maximum(log_density - top, -200.0)) * scale, cost, empty)

    def describe(self, least: Solution, solution: Solution | None) -> dict[str, float | None]:
        """The figures of one point, with standard errors. `solution` is None where β is infeasible."""
        base = self.attack_free_cost
        figures: dict[str, float | None] = dict.fromkeys(
            ("q", "q_error", "cost", "false_alarm", "misidentification")
        )
        if solution:
            q = solution.cost / base
            error = float(np.hypot(solution.cost_error, q * self._attack_free_error)) / base
            figures.update(q=q, q_error=error, cost=solution.cost)
            figures.update(false_alarm=solution.false_alarm, misidentification=solution.miss)
        return {
            **figures,
            "attack_free_cost": base,
            "beta_min": least.miss,
            "beta_min_error": least.miss_error,
        }
