"""The two laws that a run draws most of its numbers from. Compiled, they give NumPy's very numbers, but sooner."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.compiled import compiled
from fusion_sim.streams import Shape

_MANY = 20_000
"""With fewer draws, handing a generator to compiled code costs more than it saves."""


@partial(compiled, counts_references=True)
def _fill_normal(rng: np.random.Generator, scale: float, draws: Floats) -> None:
    for place in range(len(draws)):
        draws[place] = scale * rng.standard_normal()


@partial(compiled, counts_references=True)
def _fill_exponential(rng: np.random.Generator, scale: float, draws: Floats) -> None:
    for place in range(len(draws)):
        draws[place] = scale * rng.standard_exponential()


def _suits_a_loop(rng: np.random.Generator, shape: Shape) -> bool:
    """A subclass of the generator may draw in a way of its own."""
    return type(rng) is np.random.Generator and bool(np.prod(shape) >= _MANY)


def _filled(fill: Callable[..., None], rng: np.random.Generator, scale: float, shape: Shape) -> Floats:
    draws = np.empty(shape)
    fill(rng, float(scale), draws.ravel())
    return draws


def normal_draws(rng: np.random.Generator, std: float, shape: Shape) -> Floats:
    """With mean zero."""
    if _suits_a_loop(rng, shape):
        return _filled(_fill_normal, rng, std, shape)
    return std * rng.standard_normal(shape)


def exponential_draws(rng: np.random.Generator, mean: float, shape: Shape) -> Floats:
    if _suits_a_loop(rng, shape):
        return _filled(_fill_exponential, rng, mean, shape)
    return mean * rng.standard_exponential(shape)
