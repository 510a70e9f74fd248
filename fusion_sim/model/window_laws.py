"""Laws under which the samples of one window depend on each other. The last axis of a draw is one window."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from fusion_sim.arrays import Floats
from fusion_sim.model.laws import (
    Freedom,
    Noise,
    Shape,
    Weighted,
    from_scipy,
    independent_kinds,
    student_stretch,
)
from fusion_sim.spec import NonNegative, Positive, Real, Spec, by_kind


class Held(Spec, Noise):
    """Correlated noise: an offset held through each window, plus jitter from sample to sample.

    The mean of a window's n residuals is mean + √(held² + jitter²/n)·t, and their deviations from it are
    independent of it and spherical with scale `jitter`. Each part is Student-t, or normal if its degrees of
    freedom are left out. With both normal this is exactly N(0, held²) for the window plus N(0, jitter²) for
    each sample. With `wander`, it is the steps from sample to sample that are spherical, as in smooth logs.
    """

    kind: Literal["held"] = "held"
    held: NonNegative = Field(description="Scale of the offset that lasts a whole window.")
    jitter: Positive = Field(description="Scale of the noise from sample to sample.")
    held_df: Freedom | None = Field(None, description="Degrees of freedom of the offset; normal if left out.")
    jitter_df: Freedom | None = Field(
        None, description="The same for the jitter, whose size is drawn each window."
    )
    wander: bool = Field(
        False, description="The jitter is a random walk: `jitter` is the scale of each step."
    )
    mean: Real = Field(0.0, description="Centre.")

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        once = (*shape[:-1], 1)
        level = np.sqrt(self.held**2 + self.jitter**2 / shape[-1]) * rng.standard_normal(once)
        jitter = self.jitter * rng.standard_normal(shape)
        if self.held_df:
            level *= student_stretch(rng, self.held_df, once)
        if self.jitter_df:
            jitter *= student_stretch(rng, self.jitter_df, once)
        if self.wander:
            jitter = jitter.cumsum(axis=-1)
        return self.mean + level + jitter - jitter.mean(axis=-1, keepdims=True)


def _all_kinds() -> list[type[Spec]]:
    return [*independent_kinds(), Held, Alternatives]


def _adapt(value: object) -> object:
    return {"kind": "alternatives", "laws": value} if isinstance(value, list | tuple) else from_scipy(value)


AnyNoise = Annotated[Noise, by_kind(Noise, _all_kinds, _adapt)]


class Alternatives(Weighted, Noise):
    """All of a window's samples follow one of `laws`. A plain list of laws means this, with equal odds."""

    kind: Literal["alternatives"] = "alternatives"
    laws: tuple[AnyNoise, ...] = Field(min_length=1, description="The alternative laws.")  # type: ignore[assignment]

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        return self.pick(rng, shape, (*shape[:-1], 1))
