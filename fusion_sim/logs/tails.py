"""The scale and the tails of the two parts of a `held` law, by maximum likelihood.

A robust fit sees only what lies inside a fence, and its likelihood allows for that. So heavy tails are still
recognised, and gross outliers are not taken for them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from fusion_sim.arrays import Flags, Floats, log_sum
from fusion_sim.logs.lines import FENCE, Lines
from fusion_sim.model.laws import student_log_density

_EVIDENCE = 6.0
"""The gain in log-likelihood that Student tails must bring."""
_NORMAL_DF, _MOST_DF = 1e5, 50.0
_LEAST_JITTER_DF = 0.5
_LEAST_HELD_DF = 2.5
"""Above 2, so that a simulation of the fitted model has a mean squared error."""
_MOST_CELLS = 30_000
_NODES = np.linspace(-6, 6, 31)
_LEAST_WINDOWS = 5


def _student(likelihood: Callable[[float, float], float], least: float) -> tuple[float, float] | None:
    """The scale, near 1, and the degrees of freedom that fit best; None if a normal law does about as well."""
    found = optimize.minimize(
        lambda point: -likelihood(*np.exp(point)),
        np.log([0.8, 5.0]),
        method="Nelder-Mead",
        bounds=[(-5, 3), (math.log(least), math.log(_MOST_DF))],
        options={"xatol": 2e-3, "fatol": 0.01, "initial_simplex": np.log([[0.8, 5], [1, 5], [0.8, 10]])},
    )
    normal = optimize.minimize_scalar(
        lambda point: -likelihood(math.exp(point), _NORMAL_DF), bounds=(-2, 5), options={"xatol": 1e-3}
    )
    scale, df = np.exp(found.x).tolist()
    return (scale, df) if normal.fun - found.fun > _EVIDENCE else None


@dataclass(frozen=True)
class Jitter:
    """One sensor's scatter within windows. `scale` is 0 if its windows hold single samples."""

    scale: float
    df: float | None
    outlier: Flags
    """The windows left out."""
    flat: float = 1.0
    """The share of windows whose readings are all the same; 1 if rounding alone can make them so."""


def fit_jitter(count: Floats, squares: Floats, resolution: float, robust: bool) -> Jitter:
    several, freedom = count > 1, np.maximum(count - 1, 1)
    outlier = np.zeros(len(count), dtype=bool)
    if several.sum() < max(_LEAST_WINDOWS, 0.1 * np.count_nonzero(count)):
        return Jitter(0.0, None, outlier)
    variance, flat = squares / freedom, several & (squares == 0)
    coarse = flat.sum() == several.sum() or resolution**2 > np.median(variance[several & ~flat]) / 4
    flat_share = 1.0 if coarse else float(flat.sum() / several.sum())
    if coarse:
        variance = np.maximum(variance, resolution**2 / 12)
    elif robust:
        several &= ~flat
    scale, df = math.sqrt(np.average(variance[several], weights=freedom[several])), None
    if robust:
        middle, high = np.quantile(variance[several], [0.5, 0.75])
        # Quartiles on a log scale place the fence, but never where normal jitter or rounding would cross it.
        normal = special.chdtri(freedom, 1e-6) / special.chdtri(freedom, 0.5)
        fence = np.maximum(
            middle * np.maximum((high / middle) ** (FENCE / 0.6745), normal), 4 * resolution**2
        )
        outlier = several & (variance > fence)
        rows = np.flatnonzero(several & ~outlier)
        scale = math.sqrt(np.average(variance[rows], weights=freedom[rows]))
        rows = rows[:: len(rows) // _MOST_CELLS + 1]
        size, seen = freedom[rows], variance[rows] * freedom[rows] / middle
        sizes, first, repeats = np.unique(size, return_index=True, return_counts=True)

        def likelihood(scale: float, df: float) -> float:
            inside = special.fdtr(sizes, df, fence[rows[first]] / middle / scale**2)
            total = student_log_density(seen, scale**2, df, size).sum()
            return float(total - repeats @ np.log(np.maximum(inside, 1e-300)))

        if found := _student(likelihood, _LEAST_JITTER_DF):
            scale, df = found[0] * math.sqrt(middle), found[1]
    return Jitter(scale, df, outlier, flat_share)


def fit_level_tails(lines: Lines) -> tuple[float, float] | None:
    """A factor on the deviations of the window means, and their degrees of freedom; None if they are normal."""
    rows = np.flatnonzero(lines.kept.any(axis=0))
    rows = rows[:: len(rows) * len(lines.mean) // _MOST_CELLS + 1]
    centre, doubt = (part[rows] for part in lines.fused())
    x = centre + np.sqrt(doubt) * (_NODES if lines.truth is None else np.zeros(1))[:, None]
    kept, prior = lines.kept[:, None, rows], -0.5 * (x - lines.x_mean) ** 2 / lines.x_variance
    residual = (lines.mean[:, rows] - lines.offset)[:, None] - lines.gain[:, None] * x
    squares, count = kept * residual**2 / lines.variance[:, None, rows], int(kept.sum())
    # Each window spends one of its means on X, and two that disagree cross the fence together.
    fenced = count - (np.count_nonzero(kept.sum(axis=0) <= 2) if lines.truth is None else 0)

    def likelihood(scale: float, df: float) -> float:
        falls = -(df + 1) / 2 * np.log1p(squares / (df * scale**2)).sum(axis=0)
        height = student_log_density(np.zeros(1), scale**2, df)[0]
        inside = special.fdtr(1, df, (FENCE / scale) ** 2)
        return float(log_sum(falls + prior).sum() + count * height - fenced * math.log(inside))

    return _student(likelihood, _LEAST_HELD_DF)
