"""The degradation factor q = max_i J_i / J₀, as measured on a run.

J_i is the mean cost over the windows in which hypothesis i is both true and chosen.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from fusion_sim.analysis.baseline import Baseline
from fusion_sim.analysis.comparisons import Measured
from fusion_sim.analysis.intervals import Estimate, Ratio
from fusion_sim.analysis.metrics.base import Layout, Metric, Parts, Standing, Tally, mean_of
from fusion_sim.analysis.metrics.error import ERROR
from fusion_sim.analysis.outcome import Outcome
from fusion_sim.arrays import Flags, Floats, Ints, set_keys
from fusion_sim.text import Note

LEAST_WINDOWS = 30
"""A hypothesis that was rightly chosen less often than this is left out of the maximum."""
_NEGLIGIBLE_SHARE = 0.01
"""q has an upper bound only if the hypotheses left out hold less than this share of the attacked windows."""
_MOST_HYPOTHESES = 20_000
_LARGEST_COST = 1e150
"""Costs are capped at this where they are squared."""


class _Sums(NamedTuple):
    """For each hypothesis that was ever true: sums over its windows."""

    true: Floats
    attacked: Floats
    """Of the number of sensors attacked."""
    chosen: Floats
    cost: Floats
    squares: Floats


def _rightly_chosen(outcome: Outcome) -> Flags | None:
    if outcome.decisions.flagged is None or outcome.truth.attacked is None:
        return None
    return (outcome.decisions.flagged == outcome.truth.attacked).all(axis=1) & ~np.isnan(outcome.cost)


class Degradation(Metric):
    name = "q"
    title = "Degradation q"
    meaning = (
        "The worst mean cost among rightly chosen hypotheses, over the attack-free cost (q̂ for scalable). "
        "It ignores wrong decisions. That cost is of one window, so the q of a rule with memory says little."
    )
    kind = "ratio"
    group = ERROR

    def measure(self, outcome: Outcome) -> Parts | None:
        """The mean cost of all right choices. Its scatter shows how much the windows depend on each other."""
        return mean_of(outcome.cost, _rightly_chosen(outcome))

    def tally(self, layout: Layout) -> Tally:
        return _ByHypothesis(self, layout)

    def notes(self, standings: Sequence[Standing]) -> list[str]:
        blind: list[str] = []
        unbounded: list[str] = []
        for standing in standings:
            measured = standing.measured[self.name]
            if measured.extras.get("left_out") and measured.estimate.high is None:
                (blind if measured.estimate.value is None else unbounded).append(standing.rule.name)
        rightly = f"rightly chosen in {LEAST_WINDOWS} windows"
        notes = []
        if blind:
            notes.append(f"q has no value for {', '.join(blind)}: no attack hypothesis was {rightly}.")
        if unbounded:
            notes.append(
                f"q is only a lower bound for {', '.join(unbounded)}: likely attack hypotheses were not {rightly}, "
                "and are left out."
            )
        return [Note.on("hypotheses", note) for note in notes]


class _ByHypothesis(Tally):
    def __init__(self, metric: Metric, layout: Layout) -> None:
        super().__init__(metric, layout)
        self._keys: Ints = np.zeros(0, dtype=np.int64)
        self._sums = _Sums(*np.zeros((len(_Sums._fields), 0)))
        self._overflowed = False
        self._under_attack = Ratio(layout.replications, layout.stretches)
        """The mean cost of the right choices under attack. Its scatter shows what luck two rules' q share."""

    def add_windows(self, stretch: Ints, outcome: Outcome) -> None:
        right = _rightly_chosen(outcome)
        self._overflowed |= len(self._keys) > _MOST_HYPOTHESES
        if right is None or self._overflowed:
            return
        super().add_windows(stretch, outcome)
        attacked = np.asarray(outcome.truth.attacked)
        cost = np.where(right, outcome.cost, 0.0)
        right_attack = right & attacked.any(axis=1)
        self._under_attack.add(stretch, cost * right_attack, right_attack)
        new = _Sums(
            true=~np.isnan(outcome.cost),
            attacked=attacked.sum(axis=1) * ~np.isnan(outcome.cost),
            chosen=right,
            cost=cost,
            squares=np.minimum(cost, _LARGEST_COST) ** 2,
        )
        self._add_sums(set_keys(attacked), new)

    def absorb(self, replication: int, own: Self) -> None:
        self._overflowed |= own._overflowed or len(self._keys) > _MOST_HYPOTHESES
        if not self._overflowed or not len(self._keys):
            super().absorb(replication, own)
            self._under_attack.absorb(replication, own._under_attack)
            self._add_sums(own._keys, own._sums)

    def _add_sums(self, keys: Ints, new: _Sums) -> None:
        self._keys, hypothesis = np.unique(np.append(self._keys, keys), return_inverse=True)
        self._sums = _Sums(
            *(np.bincount(hypothesis, np.append(*pair)) for pair in zip(self._sums, new, strict=True))
        )

    def result(self, standing: Standing) -> Measured:
        if standing.baseline is None:
            return Measured(Estimate())
        sums = self._sums
        is_attack = sums.attacked > 0
        included = (sums.chosen >= LEAST_WINDOWS) & (not self._overflowed)
        # A subset of more than K sensors that the rule never chose is none of its hypotheses, and has no J_i.
        too_large = sums.attacked > sums.true * standing.rule.context.network.attacks.most
        left_out = is_attack & ~included & ~(too_large & (sums.chosen == 0))
        extras = {"hypotheses": int(included.sum()), "left_out": int(left_out.sum())}
        if not (included & is_attack).any():
            return Measured(Estimate(), extras={**extras, "left_out": int(is_attack.sum())})

        estimate = self._worst(included, standing.baseline)
        if sums.true[left_out].sum() > _NEGLIGIBLE_SHARE * sums.true[is_attack].sum():
            estimate = estimate._replace(high=None)
        return Measured(estimate, self._under_attack.scatter(), sparse=True, extras=extras)

    def _dependence(self) -> float:
        """By what factor the batches show the error of a mean cost to exceed that of independent windows."""
        count = self._sums.chosen.sum()
        mean = min(self._sums.cost.sum() / count, _LARGEST_COST)
        independent = np.sqrt(max(self._sums.squares.sum() / count - mean**2, 0.0) / count)
        scatter = self.ratio.scatter()
        return max(scatter.error / independent, 1.0) if scatter and independent else 1.0

    def _worst(self, included: Flags, baseline: Baseline) -> Estimate:
        """The largest J_i/J₀. Any of the J_i can set the lower end, so that one allows for their number."""
        count = self._sums.chosen[included]
        mean = np.maximum(self._sums.cost[included] / count, 1 / _LARGEST_COST)
        variance = np.maximum(
            self._sums.squares[included] / count - np.minimum(mean, _LARGEST_COST) ** 2, 0.0
        )
        error = np.sqrt(variance / (count - 1)) * self._dependence()
        relative_error = np.hypot(error / mean, baseline.error / baseline.cost)

        def factor(chance: float) -> Floats:
            return np.exp(np.minimum(special.stdtrit(count - 1, 1 - chance) * relative_error, 50.0))

        return Estimate(
            value=float(mean.max()) / baseline.cost,
            low=float((mean / factor(0.025 / len(mean))).max()) / baseline.cost,
            high=float((mean * factor(0.025)).max()) / baseline.cost,
            cases=int(count.sum()),
        )
