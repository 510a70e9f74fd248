"""Takes decided windows as they come, scores them, and writes them out."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fusion_sim.analysis.baseline import Baseline, attack_free_costs, simulated_baseline
from fusion_sim.analysis.comparisons import compare_rules
from fusion_sim.analysis.intervals import stretches
from fusion_sim.analysis.metrics.base import Layout, Metric
from fusion_sim.analysis.metrics.loop import runaway_notes
from fusion_sim.analysis.scoring import Finished, Scorer, Scores, Tallies
from fusion_sim.analysis.stages import StageSums
from fusion_sim.arrays import Floats
from fusion_sim.clock import SECOND
from fusion_sim.fusion.batch import Batch
from fusion_sim.fusion.center import Decided
from fusion_sim.results import tables
from fusion_sim.results.about import about_rule, paper_pair
from fusion_sim.results.csv_writer import CsvWriter
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.text import subject_of
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.withheld import Withheld

_GATHER = 4096
"""Small batches are joined until they hold this many sensor windows."""
_MOST_GATHERED = 256
_ATTACK_COUNTS = ("episodes", "windows", "straddling_windows")


class Record(NamedTuple):
    """What is left of a run, besides its files."""

    summary: dict[str, Any]
    """All of `summary.json` but its stamp."""
    scores: Scores
    layout: Layout


@dataclass
class Totals:
    """What is counted over a replication, or over all."""

    stages: StageSums
    samples: Counter[str] = field(default_factory=Counter)
    attacks: Counter[str] = field(default_factory=Counter)
    """It has no `windows` unless the attacks are known."""
    effects: set[str] = field(default_factory=set)
    withheld: Withheld = field(default_factory=Withheld)
    attack_free_cost: float = 0.0
    knows_x: bool = False
    runaways: list[float] = field(default_factory=list)
    """The second at which X ran away, in each replication where it did."""
    most_windows: int = 0
    """In a replication."""

    def absorb(self, own: "Totals") -> None:
        self.stages.absorb(own.stages)
        self.samples.update(own.samples)
        self.attacks.update(own.attacks)
        self.withheld.absorb(own.withheld)
        self.effects |= own.effects
        self.attack_free_cost += own.attack_free_cost
        self.knows_x |= own.knows_x
        self.runaways += own.runaways
        self.most_windows = max(self.most_windows, own.most_windows)


class Replicated(NamedTuple):
    """What is left of one replication, besides its rows of the tables."""

    number: int
    totals: Totals
    tallies: Tallies


def recorded_files(scenario: Scenario, simulated: bool = True) -> list[str]:
    """What a `Recorder` writes. Only of a `simulated` run is enough known to tell the stages."""
    files = ["scenario.toml", "windows.csv", "episodes.csv", "comparisons.csv"]
    if simulated:
        files.append("stages.csv")
    return [*files, "sensors.csv", "sensor_means.csv"] if scenario.output.sensors else files


class Recorder:
    """For each replication call `start`, `add` for each batch, and `finish`; then `close`.

    With no `folder` it only scores. `origin` is added to every time that is written.
    """

    def __init__(
        self,
        design: Design,
        metrics: Sequence[Metric],
        folder: Path | None,
        replications: int,
        windows: int,
        origin: int = 0,
        simulated: bool = True,
    ) -> None:
        scenario = design.scenario
        fusion = scenario.fusion
        self._design = design
        self._metrics = metrics
        self._folder = folder
        self._names = scenario.network.names
        self._components = scenario.source.components
        self._origin = origin
        self._layout = Layout(
            replications=replications,
            stretches=stretches(replications, windows, fusion.overlap, lasting=scenario.source_step is None),
            windows=windows,
            hop=fusion.step,
            overlap=fusion.overlap,
        )
        self._scorer = Scorer(
            design.rules, metrics, scenario.network, scenario.calendar, self._layout, scenario.driver
        )
        files = [Path(name) for name in recorded_files(scenario, simulated) if name.endswith(".csv")]
        self._tables = {file.stem: CsvWriter(folder / file) for file in files} if folder else {}
        self._pair = paper_pair({rule.name: about_rule(rule.described()) for rule in design.rules})
        self._totals = Totals(StageSums(self._pair))
        self._gathered: list[Batch] = []
        self._gathered_means: list[Floats] = []

    def start(self, replication: int) -> None:
        self._replication = replication
        self._gathered_windows = 0
        self._own = Totals(StageSums(self._pair))
        self._scorer.start()

    def add(self, decided: Decided) -> None:
        self._gathered.append(decided.batch)
        self._gathered_windows += len(decided.batch)
        if self._tables:
            self._gathered_means.append(tables.sensor_means(decided.windows))
        if self._gathered_windows * len(self._names) >= _GATHER or len(self._gathered) >= _MOST_GATHERED:
            self._flush()

    def finish(self, effects: Iterable[str] = (), ran_away_at: int | None = None) -> Replicated:
        """End the replication, in which the adversary used the `effects` so named."""
        self._own.runaways += [] if ran_away_at is None else [ran_away_at / SECOND]
        self._own.effects.update(effects)
        if self._gathered:
            self._flush()
        self._record_episodes(self._scorer.finish())
        replicated = Replicated(self._replication, self._own, self._scorer.tallies)
        self.absorb(replicated)
        return replicated

    def absorb(self, replicated: Replicated, folder: Path | None = None) -> None:
        """Take in the next replication. Another recorder may have made it, with its tables in `folder`."""
        self._totals.absorb(replicated.totals)
        self._scorer.absorb(replicated.number, replicated.tallies)
        if folder:
            for name, table in self._tables.items():
                table.append_file(folder / f"{name}.csv")

    def _flush(self) -> None:
        batch = Batch.join(self._gathered)
        self._gathered = []
        self._gathered_windows = 0
        self._count(batch)
        self._record_episodes(self._scorer.add(batch))
        if self._tables:
            self._write(batch, np.concatenate(self._gathered_means))
            self._gathered_means = []

    def _write(self, batch: Batch, means: Floats) -> None:
        names = self._names
        replication = self._replication
        readings = tables.reading_columns(batch, means, names)
        self._tables["windows"].append(
            tables.window_columns(batch, names, self._components, replication, self._origin, readings)
        )
        if "stages" in self._tables:
            self._own.stages.add(batch)
        if "sensors" in self._tables:
            self._tables["sensors"].append(tables.sensor_columns(batch, names, replication))
            self._tables["sensor_means"].append([tables.mean_columns(batch, means, names, replication)])

    def _count(self, batch: Batch) -> None:
        self._own.most_windows += len(batch)
        self._own.samples.update({fate: int(count.sum()) for fate, count in batch.counts._asdict().items()})
        costs = attack_free_costs(self._design.world, batch.counts.used)
        if costs is not None:
            self._own.attack_free_cost += float(costs.sum()) / (
                self._layout.replications * self._layout.windows
            )
        for rule in self._design.rules:
            if not rule.needs_truth:  # An oracle drops readings because it knows better.
                self._own.withheld.add(batch, rule.name)
        truth = batch.truth
        self._own.knows_x = truth.x is not None
        if truth.under_attack is not None and truth.straddles is not None:
            self._own.attacks["windows"] += int(np.sum(truth.under_attack))
            self._own.attacks["straddling_windows"] += int(np.sum(truth.straddles))

    def _record_episodes(self, finished: Finished | None) -> None:
        if finished is None:
            return
        self._own.attacks["episodes"] += len(finished.episodes.number)
        if "episodes" in self._tables:
            self._tables["episodes"].append(
                tables.episode_columns(finished, self._names, self._replication, self._origin)
            )

    def _baseline(self) -> Baseline | None:
        totals = self._totals
        if not (totals.knows_x and "windows" in totals.attacks):
            return None
        if totals.attack_free_cost:
            return Baseline(cost=totals.attack_free_cost, error=0.0)
        world = self._design.world
        return world.shared("baseline", lambda: simulated_baseline(world))

    def close(self, notes: Sequence[str]) -> Record:
        """Write the last files, and give the summary, with `notes` before its own."""
        design = self._design
        baseline = self._baseline()
        scores = self._scorer.scores(baseline)
        if self._folder:
            self._tables["comparisons"].append([tables.comparison_columns(list(compare_rules(scores)))])
            (self._folder / "scenario.toml").write_text(design.scenario_text(), encoding="utf-8", newline="")
        has_stages = "stages" in self._tables
        if has_stages:
            self._tables["stages"].append([tables.stage_columns(list(self._totals.stages.rows()))])
        attacks = self._totals.attacks
        runaways = self._totals.runaways
        notes = [
            *runaway_notes(runaways, self._layout.replications),
            *notes,
            *design.notes(),
            *self._totals.withheld.notes(),
            *self._scorer.notes(scores),
        ]
        notes += baseline.notes() if baseline else []
        summary = {
            **design.describe(),
            "replications": self._layout.replications,
            "windows": self._totals.most_windows if runaways else self._layout.windows,
            **({"runaways": runaways} if design.scenario.source.dynamics.input_count else {}),
            "samples": dict(self._totals.samples),
            "attacks": {key: attacks[key] for key in _ATTACK_COUNTS} if "windows" in attacks else None,
            "effects": sorted(self._totals.effects),
            "attack_free_cost": baseline.cost if baseline else None,
            "pipeline_gap": self._totals.stages.gap() if has_stages else None,
            "notes": notes,
            "note_subjects": {note: subject_of(note) for note in notes if subject_of(note)},
            "rules": {
                rule: {
                    name: {**found.estimate.as_stored(), **found.extras} for name, found in measured.items()
                }
                for rule, measured in scores.items()
            },
            "about_metrics": {metric.name: metric.described() for metric in self._metrics},
            "sensors": self._names,
        }
        return Record(summary, scores, self._layout)
