"""The `[source]` table: the quantity X, and how it moves."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from fusion_sim.errors import suggest
from fusion_sim.model.dynamics import AnyDynamics, Dynamics, Redraw
from fusion_sim.model.priors import AnyPrior
from fusion_sim.spec import Real, Spec, check_label


class Source(Spec):
    """What the sensors measure."""

    prior: AnyPrior = Field(description="π, the law of X.")
    dynamics: AnyDynamics = Field(
        default_factory=Redraw, description="How X moves; by default it is redrawn for every window."
    )
    names: tuple[Annotated[str, AfterValidator(check_label)], ...] | None = Field(
        None, description="A name for each component of a vector X; by default they are numbered from 1."
    )
    unit: str | None = Field(None, max_length=40, description="The unit of X, for the axes of the report.")
    fitted_range: tuple[Real, Real] | None = Field(
        None,
        description="The least and the greatest X in the log that the scenario was fitted to. "
        "Outside them, the rules' prior follows the sensors.",
    )

    @field_validator("dynamics")
    @classmethod
    def _in_full(cls, dynamics: Dynamics, info: ValidationInfo) -> Dynamics:
        return dynamics.sized_for(info.data["prior"]) if "prior" in info.data else dynamics

    @model_validator(mode="after")
    def _stationary(self) -> Self:
        self.dynamics.check(self.prior)
        return self

    @model_validator(mode="after")
    def _names_fit(self) -> Self:
        if self.names is None:
            return self
        if not self.prior.x_shape:
            raise ValueError("`names` is for the components of a vector X, and this X is one number")
        if (len(self.names),) != self.prior.x_shape:
            raise ValueError(
                f"`names` has {len(self.names)} names, but X has {self.prior.x_shape[0]} components"
            )
        for name in self.names:
            if self.names.count(name) > 1:
                raise ValueError(f"`names` has {name!r} twice")
        return self

    @property
    def components(self) -> tuple[str, ...]:
        """What each component of a vector X is called. Empty if X is one number."""
        size = self.prior.x_shape[0] if self.prior.x_shape else 0
        return self.names or tuple(str(number) for number in range(1, size + 1))

    def place_of(self, component: str | int) -> int:
        """The position from 0 of a component that is given by its name, or by its number from 1."""
        components = self.components
        if not components:
            raise ValueError("X is one number here, so it has no components")
        if isinstance(component, int) and 1 <= component <= len(components):
            return component - 1
        if component not in components:
            raise ValueError(f"X has no component {component!r}; {suggest(str(component), components)}")
        return components.index(component)

    @model_validator(mode="after")
    def _range_fits(self) -> Self:
        if self.fitted_range and not self.prior.x_is_scalar:
            raise ValueError(f"`fitted_range` does not support the {self.prior.kind} prior")
        if self.fitted_range and not self.dynamics.stationary:
            raise ValueError(
                "`fitted_range` does not support linear dynamics, under which X is free to leave it"
            )
        if self.fitted_range and self.fitted_range[0] > self.fitted_range[1]:
            raise ValueError("`fitted_range` must give the least X first")
        return self
