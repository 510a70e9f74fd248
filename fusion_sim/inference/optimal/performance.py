"""What a rule achieves on the design sample."""

from dataclasses import dataclass

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.inference.optimal.policy import Evidence, Vertex

NEVER = 1e-12
"""A probability or a mixing weight below this is the linear program's rounding, and counts as zero."""


@dataclass(frozen=True)
class Performance:
    """The integrals that P_fa, P_md and the J_i are made of. All are linear in the rule.

    They lie side by side on the last axis of `table`, so that mixing rules is one matrix product. Any axis
    before that runs over rules, or over parts of the sample.
    """

    table: Floats

    @property
    def _hypotheses(self) -> int:
        return self.table.shape[-1] // 2

    @property
    def correct(self) -> Floats:
        """∫ δ_i f_i, the probability of choosing H_i when it is true, as (…, hypothesis)."""
        return self.table[..., : self._hypotheses]

    @property
    def cost_when_correct(self) -> Floats:
        """∫ δ_i f_i C*_i, as (…, hypothesis)."""
        return self.table[..., self._hypotheses : -1]

    @property
    def false_alarm(self) -> Floats:
        """P_fa."""
        return self.table[..., -1]

    @property
    def costs(self) -> Floats:
        """J_i, as (…, hypothesis); 0 for a hypothesis that is never chosen."""
        return self.cost_when_correct / np.where(self.correct > NEVER, self.correct, np.inf)


def measure(vertex: Vertex, evidence: Evidence, part: Ints | int = 0, parts: int = 1) -> Performance:
    """What each of `parts` parts of the sample adds to the rule's integrals. `part` labels the windows."""
    windows, hypotheses = evidence.density.shape
    chosen = vertex.choose(evidence)
    bins = chosen + part * hypotheses

    def total_by_choice(values: Floats) -> Floats:
        return np.bincount(bins, values, parts * hypotheses).reshape(parts, hypotheses)

    # Positions in the flattened arrays are quicker to take than pairs of indices.
    positions = np.arange(0, windows * hypotheses, hypotheses) + chosen
    density = evidence.density.take(positions)
    correct = total_by_choice(density)
    cost_when_correct = total_by_choice(density * evidence.cost.take(positions))
    false_alarm = total_by_choice(evidence.density[:, 0])[:, 1:].sum(axis=1)
    return Performance(np.column_stack([correct, cost_when_correct, false_alarm]))
