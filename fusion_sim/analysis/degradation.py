"""The degradation factor q = max_i J_i / J₀, as measured on a run."""

import numpy as np
from scipy import special

from fusion_sim.analysis.intervals import Estimate, estimate
from fusion_sim.arrays import Floats, Ints
from fusion_sim.inference.quasi import QuasiGenerator
from fusion_sim.model.costs import incurred
from fusion_sim.model.laws import Normal
from fusion_sim.model.windows import Windows
from fusion_sim.rules.context import Context

LEAST_WINDOWS = 30
"""A hypothesis that was rightly chosen less often than this is left out of the maximum."""
_MOST_HYPOTHESES = 20_000


def window_costs(context: Context, truth: Floats, guess: Floats) -> Floats:
    """The scenario's cost for each window, summed over the components of a vector."""
    return incurred(context.network.cost, truth, guess).reshape(len(truth), -1).sum(axis=1)


def attack_free_costs(context: Context, used: Ints) -> Floats | None:
    """J₀ for each window of a run, from its own sample counts; None unless the counts alone decide it."""
    network, prior = context.network, context.network.prior
    if (
        isinstance(prior, Normal)
        and network.clean.normal.all()
        and network.cost == "squared"
        and context.world.still
    ):
        return 1 / (prior.sigma**-2 + (used * (network.gain / network.clean.sigma) ** 2).sum(axis=1))
    return None


def attack_free_cost(context: Context) -> tuple[float, float]:
    """J₀, the least mean cost without attacks on the scenario's own channels, and its standard error."""
    network, estimator, world = context.network, context.estimator, context.world
    count = min(context.affordable(4096), 4096, max(2**21 // (len(network.names) * world.slots), 16))
    if not world.still:
        rehearsal = world.rehearse("baseline", context.affordable(40_000), attacks=False)
        costs = np.concatenate(
            [window_costs(context, x, estimator.trusting(w).estimate) for w, _, x in rehearsal]
        )
        parts = [part.mean() for part in np.array_split(costs, 16)]
    else:
        size, parts = 2 ** int(np.log2(max(count // 4, 4))), []
        for number, present in enumerate(np.split(world.patterns("baseline", 4 * size), 4)):
            rng = QuasiGenerator((context.streams / "baseline" / number).generator(), size)
            values = network.draw(rng, np.zeros(present.shape[:2], dtype=bool), present)[1]
            parts.append(estimator.trusting(Windows(values, np.arange(size))).cost.mean())
    return float(np.mean(parts)), float(np.std(parts, ddof=1) / np.sqrt(len(parts)))


class Degradation:
    """The cost in the windows where each hypothesis was both true and chosen."""

    def __init__(self) -> None:
        self._keys, self._sums = np.zeros(0, dtype=np.int64), np.zeros((3, 0))
        self._overflowed = False

    def add(self, hypothesis: Ints, cost: Floats) -> None:
        self._overflowed |= len(self._keys) > _MOST_HYPOTHESES
        if not self._overflowed:
            self._keys, slot = np.unique(np.append(self._keys, hypothesis), return_inverse=True)
            rows = np.hstack([self._sums, [np.ones(len(cost)), cost, np.minimum(cost, 1e150) ** 2]])
            self._sums = np.array([np.bincount(slot, row, len(self._keys)) for row in rows])

    def result(self, baseline: tuple[float, float], batch_error: float | None) -> Estimate:
        """q, with an interval that holds for all hypotheses at once.

        `batch_error` is that of the mean cost of all these windows. As far as it exceeds the error
        of independent windows, every hypothesis' interval widens.
        """
        often = self._sums[0] >= LEAST_WINDOWS
        if self._overflowed or not often.any():
            return estimate()
        count, total, squares = self._sums[:, often]
        mean = np.maximum(total / count, 1e-150)
        error = np.sqrt(np.maximum(squares / count - np.minimum(mean, 1e150) ** 2, 0.0) / (count - 1))
        every, whole, power = self._sums.sum(axis=1)
        independent = np.sqrt(max(power / every - min(whole / every, 1e150) ** 2, 0.0) / every)
        if batch_error and independent:
            error *= max(batch_error / independent, 1.0)
        relative = np.hypot(error / mean, baseline[1] / baseline[0])
        factor = np.exp(np.minimum(special.stdtrit(count - 1, 1 - 0.025 / len(mean)) * relative, 50.0))
        value, low, high = (float(part.max()) / baseline[0] for part in (mean, mean / factor, mean * factor))
        return {
            **estimate(value, low, high, count.sum()),
            "hypotheses": len(mean),
            "left_out": int((~often).sum()),
        }
