"""Takes decided windows as they come, scores them, and writes them out."""

from pathlib import Path
from typing import Any

import numpy as np

from fusion_sim.analysis.degradation import LEAST_WINDOWS, attack_free_cost, attack_free_costs
from fusion_sim.analysis.episodes import Episodes
from fusion_sim.analysis.scoring import Scorer
from fusion_sim.attacks.plan import Plan
from fusion_sim.fusion.center import Batch, concatenate
from fusion_sim.results.tables import Seconds, Table, name_sets, sensor_columns, window_columns
from fusion_sim.workflows.design import Design

_GATHER = 4096
"""Small batches are joined until they hold this many sensor windows."""
_FLAGS = {0.0: "0", 1.0: "1"}


class Recorder:
    """With no `folder` it only scores. `origin` is added to every time that is written."""

    def __init__(
        self, design: Design, folder: Path | None, replications: int, windows: int, origin: int = 0
    ) -> None:
        scenario = design.scenario
        self._design, self._names, self._origin = design, scenario.network.names, origin
        self._scorer = Scorer(
            design.context, design.names, replications, windows, scenario.source_step is None
        )
        wanted = ["windows", "episodes", *(["sensors"] if scenario.output.sensors else [])]
        self._tables = {name: Table(folder / f"{name}.csv") for name in wanted} if folder else {}
        self._shape = {"replications": replications, "windows": windows}
        self._counts = dict.fromkeys(("used", "lost", "late"), 0)
        self._attacks = dict.fromkeys(("episodes", "windows", "straddling_windows"), 0)
        self._batches: list[Batch] = []
        self._plans: list[Plan] = []
        self._has_truth = self._has_labels = False
        self._attack_free = 0.0

    def start(self, replication: int) -> None:
        self._replication, self._seen, self._gathered = replication, 0, 0
        self._scorer.start(replication)

    def add(self, batch: Batch, plan: Plan | None) -> None:
        self._batches.append(batch)
        if plan is not None:
            self._plans.append(plan.between(self._seen, plan.end))
            self._seen = plan.end
        self._gathered += batch.used.size
        if self._gathered >= _GATHER:
            self._flush()

    def finish(self) -> None:
        """End the replication."""
        if self._batches:
            self._flush()
        self._episodes(self._scorer.finish())

    def _flush(self) -> None:
        batch, plan = concatenate(self._batches), Plan.join(self._plans) if self._plans else None
        self._batches, self._plans, self._gathered = [], [], 0
        for key in self._counts:
            self._counts[key] += int(getattr(batch, key).sum())
        if (costs := attack_free_costs(self._design.context, batch.used)) is not None:
            self._attack_free += float(costs.sum()) / (self._shape["replications"] * self._shape["windows"])
        truth = batch.truth
        self._has_truth, self._has_labels = truth.x is not None, truth.under_attack is not None
        if self._has_labels:
            self._attacks["windows"] += int(np.sum(truth.under_attack))
            self._attacks["straddling_windows"] += int(np.sum(truth.straddles))
        self._episodes(self._scorer.add(batch, plan))
        if self._tables:
            self._tables["windows"].append(
                window_columns(batch, self._names, self._replication, self._origin)
            )
        if "sensors" in self._tables:
            self._tables["sensors"].append(sensor_columns(batch, self._names, self._replication))

    def _episodes(self, episodes: Episodes | None) -> None:
        if episodes is None:
            return
        self._attacks["episodes"] += len(episodes.number)
        if not self._tables:
            return
        common = {
            "replication": self._replication,
            "episode": episodes.number,
            "start": Seconds(episodes.start + self._origin),
            "end": Seconds(episodes.end + self._origin),
            "sensors": name_sets(episodes.sensors, self._names)
            if episodes.sensors.shape[1] == len(self._names)
            else None,
        }
        groups = []
        for rule, columns in episodes.rules.items():
            flags = {
                key: [_FLAGS.get(v, "") for v in columns[key].tolist()]
                for key in ("detected", "isolated", "recovered")
            }
            groups.append({**common, "rule": rule, **columns, **flags})
            del groups[-1]["windows_undetected"]
        self._tables["episodes"].append(groups)

    def summary(self, notes: list[str]) -> dict[str, Any]:
        """Everything in `summary.json` but its stamp."""
        design, baseline = self._design, None
        if self._has_truth and self._has_labels:
            baseline = (self._attack_free, 0.0) if self._attack_free else attack_free_cost(design.context)
        rules, notes = self._scorer.results(baseline), [*notes, *design.notes()]
        if any(metrics["q"].get("left_out") for metrics in rules.values()):
            notes.append(
                f"q leaves out hypotheses that were rightly chosen in fewer than {LEAST_WINDOWS} windows."
            )
        described = design.describe()
        return {
            **{key: value for key, value in described.items() if key != "sensors"},
            **self._shape,
            "samples": self._counts,
            "attacks": self._attacks if self._has_labels else None,
            "attack_free_cost": baseline and baseline[0],
            "notes": notes,
            "rules": rules,
            "sensors": described["sensors"],
        }
