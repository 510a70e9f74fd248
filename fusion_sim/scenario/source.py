"""The `[source]` table: the quantity X, and how it moves."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fusion_sim.model.laws import Normal
from fusion_sim.model.priors import AnyPrior, MultivariateNormal
from fusion_sim.spec import Interval, Spec, by_kind


class Redraw(Spec):
    """A fresh X from the prior at regular times."""

    kind: Literal["redraw"] = "redraw"
    every: Interval | None = Field(None, description="Seconds between draws; by default the window length.")


class Constant(Spec):
    """One X from the prior for the whole replication."""

    kind: Literal["constant"] = "constant"


class GaussMarkov(Spec):
    """X wanders, with the normal prior as its long-run law and correlation exp(−lag/time_constant)."""

    kind: Literal["gauss-markov"] = "gauss-markov"
    time_constant: Interval = Field(description="Seconds for the correlation to fall to 1/e.")
    every: Interval | None = Field(None, description="Seconds between steps; by default the hop.")


Dynamics = Redraw | Constant | GaussMarkov


class Source(Spec):
    """What the sensors measure."""

    prior: AnyPrior = Field(description="π, the law of X.")
    dynamics: Annotated[Dynamics, by_kind(Dynamics, lambda: [Redraw, Constant, GaussMarkov])] = Field(
        default_factory=Redraw, description="How X moves; by default it is redrawn for every window."
    )
    unit: str | None = Field(None, max_length=40, description="The unit of X, for the axes of the report.")

    @model_validator(mode="after")
    def _stationary(self) -> Self:
        if isinstance(self.dynamics, GaussMarkov) and not isinstance(self.prior, Normal | MultivariateNormal):
            raise ValueError(f"gauss-markov dynamics need a normal prior, not {self.prior.kind}")
        return self
