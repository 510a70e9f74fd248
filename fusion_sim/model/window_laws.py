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


def _one_a_window(shape: Shape) -> Shape:
    """The shape of a draw that holds through each window, and broadcasts against `shape`."""
    return (*shape[:-1], 1)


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

    def variance_of_mean(self, count: Floats | int) -> Floats | float:
        """The squared scale of a window's mean residual.

        Parameters
        ----------
        count : int or ndarray
            The number of samples in the window, at least 1.
        """
        return self.held**2 + self.jitter**2 / count

    def typical_residual(self) -> float:
        return self.mean

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        # Draw both parts as normal.
        each_window = _one_a_window(shape)
        window_mean = np.sqrt(self.variance_of_mean(shape[-1])) * rng.standard_normal(each_window)
        jitter = self.jitter * rng.standard_normal(shape)

        # Give them heavy tails, with one factor for the whole window.
        if self.held_df is not None:
            window_mean *= student_stretch(rng, self.held_df, each_window)
        if self.jitter_df is not None:
            jitter *= student_stretch(rng, self.jitter_df, each_window)

        if self.wander:
            jitter = jitter.cumsum(axis=-1)
        # The jitter's own mean is already counted in `window_mean`.
        return self.mean + window_mean + jitter - jitter.mean(axis=-1, keepdims=True)


def _all_kinds() -> list[type[Spec]]:
    return [*independent_kinds(), Held, Alternatives]


def _from_shorthand(value: object) -> object:
    """A plain list means `Alternatives`, and a scipy.stats distribution means its law."""
    if isinstance(value, list | tuple):
        return {"kind": "alternatives", "laws": value}
    return from_scipy(value)


AnyNoise = Annotated[Noise, by_kind(Noise, _all_kinds, _from_shorthand)]
"""A field that takes any law, whether or not its samples are independent."""


class Alternatives(Weighted, Noise):
    """All of a window's samples follow one of `laws`. A plain list of laws means this, with equal odds."""

    kind: Literal["alternatives"] = "alternatives"
    laws: tuple[AnyNoise, ...] = Field(min_length=1, description="The alternative laws.")  # type: ignore[assignment]

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        return self._sample_components(rng, shape, choices=_one_a_window(shape))
