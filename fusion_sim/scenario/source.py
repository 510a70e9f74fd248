"""The `[source]` table: the quantity X, and how it moves."""

from typing import Self

from pydantic import Field, model_validator

from fusion_sim.model.dynamics import AnyDynamics, Redraw
from fusion_sim.model.priors import AnyPrior
from fusion_sim.spec import Spec


class Source(Spec):
    """What the sensors measure."""

    prior: AnyPrior = Field(description="π, the law of X.")
    dynamics: AnyDynamics = Field(
        default_factory=Redraw, description="How X moves; by default it is redrawn for every window."
    )
    unit: str | None = Field(None, max_length=40, description="The unit of X, for the axes of the report.")

    @model_validator(mode="after")
    def _stationary(self) -> Self:
        self.dynamics.check(self.prior)
        return self
