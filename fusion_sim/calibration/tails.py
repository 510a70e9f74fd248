"""The scale and the tails of the two parts of a `held` law, by maximum likelihood.

A robust fit sees only what lies inside a fence, and its likelihood allows for that. So heavy tails are still
recognised, and gross outliers are not taken for them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from fusion_sim.arrays import TINY, Flags, Floats, log_sum
from fusion_sim.calibration.lines import FENCE, Lines
from fusion_sim.inference.sensor_means import Student
from fusion_sim.model.laws import student_log_density

_EVIDENCE = 6.0
"""The gain in log-likelihood that Student tails must bring."""
_NORMAL_DF = 1e5
_MOST_DF = 50.0
_LEAST_JITTER_DF = 0.5
_LEAST_HELD_DF = 2.5
"""Above 2, so that the fitted offsets have a variance."""
_MOST_SCALE = 1.25
"""Of a law fitted to all windows, in their standard deviations."""
_MOST_CELLS = 30_000
_NODES = np.linspace(-6, 6, 31)
_LEAST_WINDOWS = 5
_LEAST_TAIL = 50


Likelihood = Callable[[float, float], float]
"""Of a scale near 1, and degrees of freedom."""


def _best(likelihood: Likelihood, least_df: float, most_scale: float) -> Student:
    found = optimize.minimize(
        lambda point: -likelihood(*np.exp(point)),
        np.log([0.8, 5.0]),
        method="Nelder-Mead",
        bounds=[(-5, math.log(most_scale)), (math.log(least_df), math.log(_MOST_DF))],
        options={
            "xatol": 2e-3,
            "fatol": 0.01,
            "initial_simplex": np.log([[0.8, 5.0], [1.0, 5.0], [0.8, 9.0]]),
        },
    )
    return Student(scale=math.exp(found.x[0]), df=math.exp(found.x[1]))


def _student(likelihood: Likelihood, least_df: float) -> Student | None:
    """The best Student law; None if a normal one does about as well."""
    found = _best(likelihood, least_df, _MOST_SCALE)
    normal = optimize.minimize_scalar(
        lambda point: -likelihood(math.exp(point), _NORMAL_DF),
        bounds=(-1, math.log(_MOST_SCALE)),
        options={"xatol": 1e-3},
    )
    return found if likelihood(*found) + normal.fun > _EVIDENCE else None


def _jitter_likelihood(variance: Floats, freedom: Floats, floor: float, fence: Floats) -> Likelihood:
    """For window variances known to be below `fence`. Of those below `floor`, only that fact is used."""
    sizes, first, group = np.unique(freedom, return_index=True, return_inverse=True)
    seen = variance >= floor
    repeats = np.bincount(group)
    unseen = np.bincount(group, ~seen)
    squares = (variance * freedom)[seen]

    def likelihood(scale: float, df: float) -> float:
        below, inside = (
            np.log(np.maximum(special.fdtr(sizes, df, edge / scale**2), TINY))
            for edge in (floor, fence[first])
        )
        total = student_log_density(squares, scale**2, df, freedom[seen]).sum()
        return float(total + unseen @ below - repeats @ inside)

    return likelihood


def _jitter_law(variance: Floats, freedom: Floats, fence: Floats) -> tuple[float, float | None]:
    """The scale and degrees of freedom. Where no law fits all windows, it fits the loudest, which raise alarms."""
    unit = float(np.average(variance, weights=freedom))
    rows = slice(None, None, len(variance) // _MOST_CELLS + 1)
    variance = variance[rows] / unit
    freedom = freedom[rows]
    fence = fence[rows] / unit
    law = _student(_jitter_likelihood(variance, freedom, 0.0, fence), _LEAST_JITTER_DF)
    floor = np.sort(variance)[-max(len(variance) // 10, min(_LEAST_TAIL, len(variance)))]
    tail = _jitter_likelihood(variance, freedom, floor, fence)
    loud = _best(tail, _LEAST_JITTER_DF, 100.0)
    if tail(*loud) - tail(*(law or (1.0, _NORMAL_DF))) > _EVIDENCE:
        law = loud
    return (law.scale * math.sqrt(unit), law.df) if law else (math.sqrt(unit), None)


@dataclass(frozen=True)
class Jitter:
    """One sensor's scatter within windows. `scale` is 0 if its windows hold single samples."""

    scale: float
    df: float | None
    outlier: Flags
    """The windows left out."""
    quietest: float = 0.0
    """The scatter that all but 1 window in 200 exceed; 0 if rounding alone can make a window flat."""


def fit_jitter(count: Floats, squares: Floats, resolution: float, rounded: bool, robust: bool) -> Jitter:
    """`resolution` is a small change between readings. A sensor that is `rounded` reads flat while X rests."""
    several = count > 1
    freedom = np.maximum(count - 1, 1)
    outlier = np.zeros(len(count), dtype=bool)
    if several.sum() < max(_LEAST_WINDOWS, 0.1 * np.count_nonzero(count)):
        return Jitter(0.0, None, outlier)
    variance = squares / freedom
    varied = several & (squares > 0)
    coarse = rounded or not varied.any() or resolution**2 > np.median(variance[varied]) / 4
    quietest = 0.0 if coarse else math.sqrt(np.quantile(variance[several], 0.005))
    if coarse:
        variance = np.maximum(variance, resolution**2 / 12)
    if not robust:
        return Jitter(
            math.sqrt(np.average(variance[several], weights=freedom[several])), None, outlier, quietest
        )
    several &= variance > 0
    middle, high = np.quantile(variance[several], [0.5, 0.75])
    # Quartiles on a log scale place the fence, but never where normal jitter or rounding would cross it.
    normal = special.chdtri(freedom, 1e-6) / special.chdtri(freedom, 0.5)
    fence = np.maximum(middle * np.maximum((high / middle) ** (FENCE / 0.6745), normal), 4 * resolution**2)
    outlier = several & (variance > fence)
    rows = several & ~outlier
    return Jitter(*_jitter_law(variance[rows], freedom[rows], fence[rows]), outlier, quietest)


def fit_level_tails(lines: Lines) -> Student | None:
    """A factor on the deviations of the window means, and their degrees of freedom; None if they are normal."""
    rows = np.flatnonzero(lines.kept.any(axis=0))
    rows = rows[:: len(rows) * len(lines.mean) // _MOST_CELLS + 1]
    centre, doubt = (part[rows] for part in lines.fused())
    x = centre + np.sqrt(doubt) * (_NODES if lines.truth is None else np.zeros(1))[:, None]
    kept = lines.kept[:, None, rows]
    prior = -0.5 * (x - lines.x_mean) ** 2 / lines.x_variance
    residual = (lines.mean[:, rows] - lines.offset)[:, None] - lines.gain[:, None] * x
    squares = kept * residual**2 / lines.variance[:, None, rows]
    count = kept.sum(axis=(1, 2))
    # The fence is in deviations of the residual, which the other sensors' errors widen.
    widening = np.median(lines.predict(rows).variance / lines.variance[:, rows], axis=1)
    fence = lines.fence() ** 2 * widening

    def likelihood(scale: float, df: float) -> float:
        falls = -(df + 1) / 2 * np.log1p(squares / (df * scale**2)).sum(axis=0)
        height = student_log_density(np.zeros(1), scale**2, df)[0]
        inside = np.log(special.fdtr(1, df, fence / scale**2))
        return float(log_sum(falls + prior).sum() + count @ (height - inside))

    return _student(likelihood, _LEAST_HELD_DF)
