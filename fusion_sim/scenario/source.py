"""The `[source]` table: the quantity X, and how it moves."""

from typing import Self

from pydantic import Field, model_validator

from fusion_sim.model.dynamics import AnyDynamics, Redraw
from fusion_sim.model.priors import AnyPrior
from fusion_sim.spec import Real, Spec


class Source(Spec):
    """What the sensors measure."""

    prior: AnyPrior = Field(description="π, the law of X.")
    dynamics: AnyDynamics = Field(
        default_factory=Redraw, description="How X moves; by default it is redrawn for every window."
    )
    unit: str | None = Field(None, max_length=40, description="The unit of X, for the axes of the report.")
    fitted_range: tuple[Real, Real] | None = Field(
        None,
        description="The least and the greatest X in the log that the scenario was fitted to. "
        "Outside them, the rules' prior follows the sensors.",
    )

    @model_validator(mode="after")
    def _stationary(self) -> Self:
        self.dynamics.check(self.prior)
        return self

    @model_validator(mode="after")
    def _range_fits(self) -> Self:
        if self.fitted_range and not self.prior.x_is_scalar:
            raise ValueError(f"`fitted_range` does not support the {self.prior.kind} prior")
        if self.fitted_range and self.fitted_range[0] > self.fitted_range[1]:
            raise ValueError("`fitted_range` must give the least X first")
        return self
