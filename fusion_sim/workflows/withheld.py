"""Counts the windows in which a rule had readings but withheld an answer, so that a note can say so."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from fusion_sim.fusion.batch import Batch

_TOO_FAR = "too far out to weigh, as a log's fill values can be"


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{rule} in {count:,}" for rule, count in counts.items() if count)


@dataclass
class Withheld:
    """Windows, by the rule's name."""

    estimates: Counter[str] = field(default_factory=Counter)
    probabilities: Counter[str] = field(default_factory=Counter)

    def add(self, batch: Batch, rule: str) -> None:
        made = batch.decisions[rule]
        readings = batch.counts.used if made.reliable is None else made.reliable
        self.estimates[rule] += int(readings[made.abstained].any(axis=1).sum())
        if made.attack_probability is not None:
            self.probabilities[rule] += int(np.isnan(made.attack_probability).any(axis=1).sum())

    def absorb(self, other: "Withheld") -> None:
        self.estimates.update(other.estimates)
        self.probabilities.update(other.probabilities)

    def notes(self) -> list[str]:
        notes = []
        if self.estimates.total():
            notes.append(
                f"Rules abstained in windows that held readings: {_listed(self.estimates)}. A built-in rule does so "
                "where it trusts no sensor or fewer than fusion.quorum, and where the readings are impossible under "
                f"its laws, or {_TOO_FAR}. Its error there is that of a guess, and does not show how far it can be "
                "dragged."
            )
        if self.probabilities.total():
            notes.append(
                f"Attack probabilities are blank in some windows: {_listed(self.probabilities)}. A built-in rule "
                f"leaves them so where a reading is {_TOO_FAR}."
            )
        return notes
