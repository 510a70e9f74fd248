"""The optimal rule at one point, and the error exponent of isolation."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fusion_sim.analysis.chernoff import exponent
from fusion_sim.errors import InputError
from fusion_sim.inference.optimal.joint import JointModel
from fusion_sim.rules.stages.secure import JointProblem, NetworkProblem, Problem, SecurePolicy, unnumbered
from fusion_sim.scenario.files import ScenarioLike, load
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.rehearsal import design_context

if TYPE_CHECKING:
    import pandas as pd

JOINT_MODEL_ALPHA = 0.05
"""The default α of a joint model, which has no scenario to give one."""


def problem_of(model: Scenario | JointModel) -> Problem:
    """P(α, β) for the world itself, whatever its rules assume."""
    return NetworkProblem(design_context(model)) if isinstance(model, Scenario) else JointProblem(model)


def check_rates(alphas: Iterable[float | None], betas: Iterable[float | None]) -> None:
    for alpha in alphas:
        if alpha is not None and not 0 < alpha <= 1:
            raise InputError(f"alpha must be above 0 and at most 1, not {alpha}")
    for beta in betas:
        if beta is not None and not 0 <= beta <= 1:
            raise InputError(f"beta must lie between 0 and 1, not {beta}")


class Solved:
    """The policy of the `optimal` rule, for readings of your own. `figures` holds q, β*(α) and the rest."""

    def __init__(self, policy: SecurePolicy) -> None:
        self.figures: dict[str, Any] = policy.figures
        self._policy = policy
        self._rng = np.random.default_rng(0)

    def decide(self, values: ArrayLike) -> "pd.DataFrame":
        """The `isolated` sensors and the `estimate`, for `values` of shape (window, sensor, sample)."""
        import pandas as pd

        problem = self._policy.problem
        values = np.asarray(values, dtype=float)
        if values.ndim != 3 or not values.size or problem.sensors not in (None, values.shape[1]):
            raise InputError(
                "the readings must have the shape (window, sensor, sample), with NaN for a missing one"
            )
        chosen = self._policy.choose(unnumbered(values), self._rng.random(len(values)))
        estimates = []
        for hypothesis in np.unique(chosen):
            rows = np.flatnonzero(chosen == hypothesis)
            estimates.append(pd.Series(list(problem.estimate(unnumbered(values[rows]), hypothesis)), rows))
        isolated = [";".join(problem.hypotheses[hypothesis]) for hypothesis in chosen]
        return pd.DataFrame({"isolated": isolated, "estimate": pd.concat(estimates).sort_index()})


def solve(model: ScenarioLike | JointModel, alpha: float | None = None, beta: float | None = None) -> Solved:
    """Solve Algorithm 1 at one point.

    Parameters
    ----------
    model
        A scenario in any form, or a `JointModel`.
    alpha
        The most that the false-alarm rate may be; by default the scenario's. 1 gives (q, β)-security.
    beta
        The most that the misidentification rate may be; by default the scenario's.

    Returns
    -------
    The optimal rule
        Its `figures` are a dict like a row of `frontier.csv`. `decide(values)` takes (window, sensor, sample).
    """
    check_rates([alpha], [beta])
    if isinstance(model, JointModel):
        return Solved(SecurePolicy(problem_of(model), alpha or JOINT_MODEL_ALPHA, beta))
    scenario = load(model)
    beta = scenario.fusion.beta if beta is None else beta
    return Solved(SecurePolicy(problem_of(scenario), alpha or scenario.fusion.alpha, beta))


def chernoff_exponent(scenario: ScenarioLike) -> float:
    """Theorem 7: the rate at which the isolation error falls with n, the samples from each sensor.

    Parameters
    ----------
    scenario
        A file, a bundled name, a dict laid out like the file, or a `Scenario`.
    """
    return exponent(load(scenario).network)
