"""The security frontier: β*(α), and the (q, β) curves."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fusion_sim import limits
from fusion_sim.inference.optimal.joint import JointModel
from fusion_sim.results.csv_writer import CsvWriter
from fusion_sim.results.summary import stamped
from fusion_sim.rules.catalogue import FRONTIER_BASELINES, rule_of
from fusion_sim.rules.stages.secure import Problem
from fusion_sim.scenario.editing import filled
from fusion_sim.scenario.files import ScenarioLike, load, to_toml
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.rehearsal import design_context
from fusion_sim.workflows.progress import Progress, silent
from fusion_sim.workflows.result import Result, produce
from fusion_sim.workflows.run import simulate
from fusion_sim.workflows.solve import JOINT_MODEL_ALPHA, check_rates, problem_of

Row = dict[str, Any]

_CURVE = np.linspace(0.0, 1.0, 13) ** 1.7
"""Where a curve's points lie between β*(α) and its end: closer together where it is steep."""
_LAST_BETA = 0.99
_ALPHAS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)
_PLACING_WINDOWS = 40_000
"""The run that places the other rules."""


def frontier_point(problem: Problem, alpha: float, beta: float) -> Row:
    """One point of the frontier, feasible or not."""
    solver = problem.sample.solver
    least = solver.least_miss(alpha)
    solution = solver.solve(alpha, beta) if beta >= least.miss else None
    return {
        "alpha": alpha,
        "beta": beta,
        "feasible": solution is not None,
        **problem.sample.describe(least, solution),
    }


def curves(problem: Problem, alphas: list[float], betas: list[float], progress: Progress) -> list[Row]:
    """A point for each α and β. With no `betas`, each curve runs from β*(α) upward."""
    points = []
    for number, alpha in enumerate(alphas):
        least = problem.sample.solver.least_miss(alpha).miss
        last = max(_LAST_BETA, (1 + least) / 2)
        curve = betas or _listed(least + _CURVE * (last - least))
        for step, beta in enumerate(curve):
            progress("Solving", (number + step / len(curve)) / len(alphas))
            points.append(frontier_point(problem, alpha, beta))
    return points


def _least_betas(problem: Problem, alphas: list[float]) -> list[Row]:
    rows = []
    for alpha in _listed([*_ALPHAS, *alphas]):
        least = problem.sample.solver.least_miss(alpha)
        rows.append({"alpha": alpha, "beta_min": least.miss, "beta_min_error": least.miss_error})
    return rows


def _other_rules(scenario: Scenario, alpha: float) -> list[Row]:
    """Where the rules that decide among hypotheses lie, measured under the `iid` adversary."""
    rules = [entry for entry in scenario.rules if rule_of(entry).follows_alpha]
    windows = design_context(scenario).affordable(_PLACING_WINDOWS)
    changes = {
        "adversary": {"kind": "iid"},
        "replications": 1,
        "duration": min(windows * scenario.fusion.window, limits.LONGEST_TIME),
        "source.dynamics": {"kind": "redraw"},
        "fusion.alpha": alpha,
        "fusion.rules": rules or FRONTIER_BASELINES,
    }
    if alpha != scenario.fusion.alpha:
        changes["sensors.keep"] = None  # A ν that is feasible at one α need not be at another.
    rows = []
    for rule, measured in simulate(load(scenario, changes)).scores.items():
        row = {"rule": rule, "alpha": alpha}
        for name, metric in (("beta", "misidentification_rate"), ("q", "q"), ("mse", "mse")):
            found = measured[metric].estimate
            row |= {name: found.value, f"{name}_low": found.low, f"{name}_high": found.high}
        rows.append(row)
    return rows


def _write(path: Path, rows: list[Row]) -> None:
    def column(values: list[Any]) -> Any:
        if isinstance(values[0], str):
            return values
        return np.array(values, dtype=bool if isinstance(values[0], bool) else float)

    if rows:
        CsvWriter(path).append([{key: column([row[key] for row in rows]) for key in rows[0]}])


def _listed(values: float | Iterable[float] | None) -> list[float]:
    """The distinct values, in order."""
    if values is None:
        return []
    return sorted(set(np.ravel(np.array(values, dtype=float)).tolist()))


def _write_scenario_files(scenario: Scenario, alphas: list[float], folder: Path, progress: Progress) -> None:
    rows = []
    marked = [alpha for alpha in alphas if alpha < 1]
    for number, alpha in enumerate(marked):
        progress("Placing the other rules", number / len(marked))
        rows += _other_rules(scenario, alpha)
    _write(folder / "rules.csv", rows)
    (folder / "scenario.toml").write_text(to_toml(filled(scenario)), encoding="utf-8", newline="")


def frontier(
    model: ScenarioLike | JointModel,
    changes: Mapping[str, Any] | None = None,
    *,
    alpha: float | Iterable[float] | None = None,
    beta: float | Iterable[float] | None = None,
    out: str | Path | None = None,
    report: bool | None = None,
    progress: Progress = silent,
) -> Result:
    """The tables `frontier` (q for each α and β), `beta_min` (β* against α) and `rules` (the other rules).

    Parameters
    ----------
    model
        A scenario in any form, or a `JointModel`.
    changes
        New values at the scenario's dotted keys.
    alpha
        The false-alarm limits. By default the scenario's α, twice and four times that, and 1.
    beta
        The misidentification limits. By default a whole curve, from β*(α) upward.
    out, report, progress
        As for `run`.
    """
    alphas = _listed(alpha)
    betas = _listed(beta)
    check_rates(alphas, betas)
    loaded = model if isinstance(model, JointModel) else load(model, changes)
    own = loaded.fusion.alpha if isinstance(loaded, Scenario) else JOINT_MODEL_ALPHA
    alphas = alphas or _listed([own, min(2 * own, 1), min(4 * own, 1), 1.0])

    def work(folder: Path) -> dict[str, Any]:
        progress("Solving", 0.0)
        problem = problem_of(loaded)
        _write(folder / "frontier.csv", curves(problem, alphas, betas, progress))
        _write(folder / "beta_min.csv", _least_betas(problem, alphas))
        summary: dict[str, Any] = {
            "name": type(loaded).__name__,
            "description": None,
            "alphas": alphas,
            "notes": [],
        }
        if isinstance(loaded, Scenario):
            _write_scenario_files(loaded, alphas, folder, progress)
            summary |= {"name": loaded.name, "description": loaded.description, "seed": loaded.seed}
        summary |= {
            "hypotheses": len(problem.hypotheses) - 1,
            "design_windows": problem.sample.windows,
            "attack_free_cost": problem.sample.attack_free_cost,
        }
        return stamped("frontier", summary)

    return produce(
        out, report, ["frontier.csv", "beta_min.csv", "rules.csv", "scenario.toml"], work, progress
    )
