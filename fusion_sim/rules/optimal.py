"""The `optimal` rule: Algorithm 1."""

from typing import Any, ClassVar, Literal

from pydantic import Field

from fusion_sim.errors import InputError
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.builtin import WindowRule, WindowTestKeys
from fusion_sim.rules.context import Context
from fusion_sim.rules.stages.detection import Level
from fusion_sim.rules.stages.secure import NetworkProblem, SecurePolicy
from fusion_sim.spec import Probability
from fusion_sim.text import Note

DESIGNED_ATTACKS = (
    "attacks that follow the compromised law through whole windows, averaged over its prior's subsets"
)
"""Against any others, neither its β nor its q need hold."""


class Optimal(WindowTestKeys, WindowRule):
    """The (q, α, β)-secure rule: choose a hypothesis, then estimate under it.

    Of all rules with P_fa ≤ α and P_md ≤ β, it has the least q = max_i J_i / J₀.

    Examples
    --------
    >>> fs.Optimal(alpha=0.1, beta=0.9)

    References
    ----------
    Sihag and Tajer, Secure Estimation under Causative Attacks, Algorithm 1 and Theorems 2 to 4.
    """

    kind: Literal["optimal"] = "optimal"
    beta: Probability | None = Field(None, description="β, the most that it may misidentify.")

    variance_caveat: ClassVar[str] = "takes the chosen hypothesis to be true, so it runs low"
    takes_any_x: ClassVar[bool] = True

    def refuse_unsupported(self, context: Context) -> None:
        super().refuse_unsupported(context)
        NetworkProblem.refuse_unsupported(context)
        if self.false_alarm_interval is not None and context.settings.overlap > 1:
            raise InputError(
                f"{self.title} cannot hold a false-alarm interval on sliding windows; give `alpha`"
            )

    def design_size(self, context: Context) -> int:
        return NetworkProblem.design_size(context)

    def design(self, context: Context) -> None:
        super().design(context)
        self._problem = context.shared(
            ("optimal", self.design_size(context)), lambda: NetworkProblem(context)
        )
        level = Level.of(context.settings, self.false_alarm_interval)
        self._policy = SecurePolicy(self._problem, level.rate, context.settings.beta)

    def judge(self, windows: Windows) -> Decisions:
        chosen = self._policy.choose(windows, (self.streams / "mixture").uniform(windows.index))
        flagged = self._problem.subsets[chosen]
        posterior = self.estimator.posterior(windows, flagged[:, :, None])
        return Decisions(
            estimate=posterior.estimate,
            variance=posterior.variance,
            variances=posterior.variances,
            alarm=chosen > 0,
            flagged=flagged,
            abstained=~windows.counts.any(axis=1) | posterior.impossible,
        )

    def details(self) -> dict[str, Any]:
        return {
            "hypotheses": self.context.network.attacks.count,
            **self._policy.figures,
            "design_windows": self._problem.sample.windows,
        }

    def design_notes(self) -> list[str]:
        figures = self._policy.figures
        text = (
            f"{self.title[0].upper()}{self.title[1:]} is designed for β = {figures['beta']:g}, where β*(α) is "
            f"{figures['beta_min']:.4f}, and for q = {figures['q']:.3g}. These hold for {DESIGNED_ATTACKS}."
        )
        return [Note.on("design", text)]

    def designed_false_alarms(self) -> float | None:
        return self._policy.figures["false_alarm"] if self.context.settings.overlap == 1 else None

    def chosen_keys(self) -> dict[str, Any]:
        return {"beta": self._policy.figures["beta"]}
