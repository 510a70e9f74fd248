"""The `[control]` table: feedback from a rule's estimate to the plant's input."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from fusion_sim.arrays import Floats
from fusion_sim.errors import suggest
from fusion_sim.model.matrices import Square, has_shape, is_covariance, is_flat, written_out
from fusion_sim.scenario.source import Source
from fusion_sim.spec import Spec


class Control(Spec):
    """After each decision, u = gain·estimate + watermark. It holds until the next."""

    rule: str | None = Field(None, description="Whose estimate drives the plant; by default the first.")
    gain: Square = Field(
        description="A row for each input, and a column for each component of X. A plain list is the row of a single "
        "input. Mind the sign: the regulator u = −K·x has the gain −K."
    )
    watermark: Square | None = Field(
        None,
        description="The variance of a secret normal signal that is added to u, in any form that `cov` takes.",
    )

    def _gain_rows(self, inputs: int) -> Sequence[Sequence[float]]:
        return [self.gain] if is_flat(self.gain) else written_out(self.gain, inputs, "gain")  # type: ignore[list-item]

    def matrices(self, inputs: int) -> tuple[Floats, Floats]:
        """The gain, and the watermark's covariance."""
        watermark = written_out(self.watermark or 0.0, inputs, "watermark")
        return np.array(self._gain_rows(inputs), dtype=float), np.array(watermark, dtype=float)

    def check(self, source: Source, rules: Sequence[str]) -> None:
        """Raise `ValueError`, with a text that goes on from the table's name."""
        inputs = source.dynamics.input_count
        components = math.prod(source.prior.x_shape)
        if not inputs:
            raise ValueError(
                ": X has no input to drive; give source.dynamics the kind `linear`, and an `input`"
            )
        if self.rule is not None and self.rule not in rules:
            raise ValueError(
                f".rule: there is no rule {self.rule!r} in fusion.rules; {suggest(self.rule, rules)}"
            )
        if not has_shape(self._gain_rows(inputs), inputs, components):
            raise ValueError(
                f".gain: must be {inputs} by {components}, with a row for each input and a column for each component"
            )
        watermark = self.watermark or (0.0,) * inputs
        if not (
            len(watermark) == inputs
            if is_flat(watermark)
            else has_shape(written_out(watermark, inputs, "watermark"), inputs, inputs)
        ):
            raise ValueError(f".watermark: must be one variance, one for each input, or {inputs} by {inputs}")
        if not is_covariance(self.matrices(inputs)[1]):
            raise ValueError(".watermark: must be symmetric, with no negative eigenvalue")
