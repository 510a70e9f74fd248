"""The security frontier: β*(α), the (q, β) curves, and single solved rules."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fusion_sim.analysis.chernoff import exponent
from fusion_sim.arrays import Floats
from fusion_sim.errors import InputError
from fusion_sim.inference.optimal.design_sample import DesignSample
from fusion_sim.inference.optimal.joint import JointModel, hypotheses_of, joint_posterior
from fusion_sim.model.windows import Windows
from fusion_sim.results.summary import stamped
from fusion_sim.results.tables import Table
from fusion_sim.rules.optimal import default_beta, design_sample, with_null
from fusion_sim.scenario.editing import filled
from fusion_sim.scenario.files import ScenarioLike, load, to_toml
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.rehearsal import design_context
from fusion_sim.streams import Streams
from fusion_sim.workflows.result import Progress, Result, produce, silent
from fusion_sim.workflows.run import simulate

if TYPE_CHECKING:
    import pandas as pd

_CURVE = np.linspace(0.0, 1.0, 13) ** 1.7
"""Where a curve's points lie between β*(α) and its end: closer together where it is steep."""
_LAST_BETA = 0.99
_ALPHAS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0)
_DECIDING = ("scalable", "discard", "bayes")


class Problem:
    """P(α, β) for a scenario or a joint model, ready to be solved at any α and β."""

    def __init__(self, model: Scenario | JointModel) -> None:
        self.model = model
        if isinstance(model, Scenario):
            self._context = design_context(model)
            self.sample = design_sample(self._context)
            self._subsets = with_null(model.network.attacks.listing[0])
            self.hypotheses = [
                tuple(np.array(model.network.names)[subset].tolist()) for subset in self._subsets
            ]
            return
        self.hypotheses, shares = hypotheses_of(model)

        def draw(rng: np.random.Generator, hypothesis: int, count: int) -> Floats:
            values = np.asarray(
                model.sample(rng, model.prior.sample(rng, (count,)), self.hypotheses[hypothesis])
            )
            if values.ndim != 3 or len(values) != count:
                raise InputError(
                    "a joint model's `sample` must give an array of shape (window, sensor, sample)"
                )
            return values

        self.sample = DesignSample(
            draw, self.judge, shares, DesignSample.sizes(shares, 2**15), Streams(0) / "design"
        )

    def judge(self, values: Floats) -> tuple[Floats, Floats]:
        """log f_i and C*_p,i, as (window, hypothesis)."""
        if isinstance(self.model, Scenario):
            return self._context.estimator.hypotheses(Windows(values, np.arange(len(values))))
        posteriors = [joint_posterior(self.model, values, attacked) for attacked in self.hypotheses]
        return np.column_stack([p.log_evidence for p in posteriors]), np.column_stack(
            [p.cost for p in posteriors]
        )

    def estimate(self, values: Floats, hypothesis: int) -> Floats:
        if isinstance(self.model, Scenario):
            windows = Windows(values, np.arange(len(values)))
            return self._context.estimator.posterior(
                windows, self._subsets[hypothesis][None, :, None]
            ).estimate
        return joint_posterior(self.model, values, self.hypotheses[hypothesis]).estimate

    def point(self, alpha: float, beta: float) -> dict[str, Any]:
        """One point of the frontier, feasible or not."""
        least = self.sample.solver.least_miss(alpha)
        solution = self.sample.solver.solve(alpha, beta) if beta >= least.miss else None
        return {
            "alpha": alpha,
            "beta": beta,
            "feasible": solution is not None,
            **self.sample.describe(least, solution),
        }

    def curves(self, alphas: list[float], betas: list[float], progress: Progress) -> list[dict[str, Any]]:
        """A point for each α and β. With no `betas`, each curve runs from β*(α) upward."""
        points = []
        for number, alpha in enumerate(alphas):
            least = self.sample.solver.least_miss(alpha).miss
            curve = betas or _listed(least + _CURVE * (max(_LAST_BETA, (1 + least) / 2) - least))
            for step, beta in enumerate(curve):
                progress("Solving", (number + step / len(curve)) / len(alphas))
                points.append(self.point(alpha, beta))
        return points


def check_rates(alphas: Iterable[float | None], betas: Iterable[float | None]) -> None:
    for alpha in alphas:
        if alpha is not None and not 0 < alpha <= 1:
            raise InputError(f"alpha must be above 0 and at most 1, not {alpha}")
    for beta in betas:
        if beta is not None and not 0 <= beta <= 1:
            raise InputError(f"beta must lie between 0 and 1, not {beta}")


class SecureRule:
    """The (q, α, β)-secure rule. `figures` holds q, β*(α) and the rest, with their standard errors."""

    def __init__(self, problem: Problem, alpha: float, beta: float | None) -> None:
        least = problem.sample.solver.least_miss(alpha)
        beta = default_beta(least.miss) if beta is None else beta
        solution = problem.sample.solver.solve(alpha, beta)
        self._problem, self._policy = problem, solution.policy
        self._rng = np.random.default_rng(0)
        self.figures: dict[str, Any] = {
            "alpha": alpha,
            "beta": beta,
            **problem.sample.describe(least, solution),
        }

    def decide(self, values: Floats) -> "pd.DataFrame":
        """The `isolated` sensors and the `estimate` for readings of shape (window, sensor, sample)."""
        import pandas as pd

        problem, values = self._problem, np.asarray(values, dtype=float)
        model = problem.model
        if (
            values.ndim != 3
            or not values.size
            or (isinstance(model, Scenario) and values.shape[1] != len(model.network.names))
        ):
            raise InputError(
                "the readings must have the shape (window, sensor, sample), with NaN for a missing one"
            )
        evidence = DesignSample.evidence(
            *problem.judge(values), np.isnan(values).all(axis=(1, 2)), problem.sample.scale
        )
        chosen = self._policy.choose(evidence, self._rng.random(len(values)))
        estimates = pd.concat(
            pd.Series(list(problem.estimate(values[chosen == i], i)), np.flatnonzero(chosen == i))
            for i in np.unique(chosen)
        )
        isolated = [";".join(problem.hypotheses[i]) for i in chosen]
        return pd.DataFrame({"isolated": isolated, "estimate": estimates.sort_index()})


def solve(
    model: ScenarioLike | JointModel, alpha: float | None = None, beta: float | None = None
) -> SecureRule:
    """Solve Algorithm 1 at one point. `alpha` and `beta` default to the scenario's; α = 1 gives (q, β)-security."""
    check_rates([alpha], [beta])
    if isinstance(model, JointModel):
        return SecureRule(Problem(model), alpha or 0.05, beta)
    scenario = load(model)
    return SecureRule(
        Problem(scenario), alpha or scenario.fusion.alpha, scenario.fusion.beta if beta is None else beta
    )


def chernoff_exponent(scenario: ScenarioLike) -> float:
    """Theorem 7: the rate at which the isolation error falls with n, the samples from each sensor."""
    return exponent(load(scenario).network)


def _other_rules(scenario: Scenario, alpha: float) -> list[dict[str, Any]]:
    """Where the rules that decide among hypotheses lie, measured under the `iid` adversary."""
    rules = [rule for rule in scenario.rules if rule in _DECIDING or not isinstance(rule, str)] or [
        "scalable",
        "discard",
    ]
    windows = design_context(scenario).affordable(40_000)
    changes = {"adversary": {"kind": "iid"}, "replications": 1, "fusion.alpha": alpha, "fusion.rules": rules}
    changes |= {"duration": min(windows * scenario.fusion.window, 2e9), "source.dynamics": {"kind": "redraw"}}
    if alpha != scenario.fusion.alpha:
        changes["sensors.keep"] = None  # A ν that is feasible at one α need not be at another.
    rows = []
    for rule, metrics in simulate(load(scenario, changes))["rules"].items():
        row = {"rule": rule, "alpha": alpha}
        for name, metric in (("beta", "misidentification_rate"), ("q", "q"), ("mse", "mse")):
            found = metrics[metric]
            row |= {name: found["value"], f"{name}_low": found["low"], f"{name}_high": found["high"]}
        rows.append(row)
    return rows


def _write(path: Path, rows: list[dict[str, Any]]) -> None:
    def column(values: list[Any]) -> Any:
        return (
            values
            if isinstance(values[0], str)
            else np.array(values, dtype=bool if isinstance(values[0], bool) else float)
        )

    if rows:
        Table(path).append([{key: column([row[key] for row in rows]) for key in rows[0]}])


def _listed(values: float | Iterable[float] | None) -> list[float]:
    return (
        [] if values is None else sorted({float(value) for value in np.ravel(np.array(values, dtype=float))})
    )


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

    By default the curves are for the scenario's α, twice and four times that, and 1, from β*(α) upward.
    """
    alphas, betas = _listed(alpha), _listed(beta)
    check_rates(alphas, betas)
    source = model if isinstance(model, JointModel) else load(model, changes)
    scenario = source if isinstance(source, Scenario) else None
    own = scenario.fusion.alpha if scenario else 0.05
    alphas = alphas or _listed([own, min(2 * own, 1), min(4 * own, 1), 1.0])

    def work(folder: Path) -> dict[str, Any]:
        progress("Solving", 0.0)
        problem = Problem(source)
        solver = problem.sample.solver
        _write(folder / "frontier.csv", problem.curves(alphas, betas, progress))
        limits = {level: solver.least_miss(level) for level in _listed([*_ALPHAS, *alphas])}
        _write(
            folder / "beta_min.csv",
            [{"alpha": a, "beta_min": s.miss, "beta_min_error": s.miss_error} for a, s in limits.items()],
        )
        summary: dict[str, Any] = {
            "name": type(source).__name__,
            "description": None,
            "alphas": alphas,
            "notes": [],
        }
        if scenario:
            rows, marked = [], [level for level in alphas if level < 1]
            for number, level in enumerate(marked):
                progress("Placing the other rules", number / len(marked))
                rows += _other_rules(scenario, level)
            _write(folder / "rules.csv", rows)
            (folder / "scenario.toml").write_text(to_toml(filled(scenario)), encoding="utf-8", newline="")
            summary |= {"name": scenario.name, "description": scenario.description, "seed": scenario.seed}
        summary |= {"hypotheses": len(problem.hypotheses) - 1, "design_windows": problem.sample.windows}
        return stamped("frontier", {**summary, "attack_free_cost": problem.sample.attack_free_cost})

    return produce(
        out, report, ["frontier.csv", "beta_min.csv", "rules.csv", "scenario.toml"], work, progress
    )
