"""The likelihoods of the laws under which only a window's mean depends on X: normal and `Held`.

The density of n residuals is that of their mean, which is centred on gain·x, times that of their deviations
from it. Arrays are (sensor, window), or broadcast against that.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.compiled import compiled
from fusion_sim.inference.likelihood.base import divide_or_zero
from fusion_sim.inference.likelihood.symmetric import (
    GaussianLikelihood,
    StudentLikelihood,
    SymmetricLikelihood,
)
from fusion_sim.model.laws import LOG_2PI, student_log_density
from fusion_sim.model.packed import Moments, Packed
from fusion_sim.model.window_laws import Held


def normal_likelihood(
    samples: Moments, shift: Floats, sigma: Floats | float, gain: Floats
) -> GaussianLikelihood:
    """For n independent samples from N(gain·x + shift, σ²), whose mean less `shift` is r:

    −2·log L(x) = n·log 2πσ² + (squares + n·(r − gain·x)²)/σ².
    """
    residual = samples.mean - shift
    # At the peak, gain·x matches r exactly, unless there is no gain.
    squares = samples.squares
    if not gain.all():
        squares = squares + np.where(gain == 0, samples.count * residual**2, 0.0)
    return GaussianLikelihood(
        log_peak=samples.count * (-LOG_2PI / 2 - np.log(sigma)) - squares * (0.5 / sigma**2),
        centre=divide_or_zero(residual, gain) * (samples.count > 0),
        precision=samples.count * (gain / sigma) ** 2,
    )


class _Deviations(NamedTuple):
    """The n − 1 degrees of freedom of a window beside its mean, in coordinates where they are spherical."""

    squares: Floats
    """Their squared radius."""
    log_determinant: Floats
    """Twice the log of the factor by which those coordinates shrink volumes."""


@compiled
def _random_walk_steps(values: Floats, first: Ints, stop: Ints) -> tuple[Floats, Floats]:
    """Σ step²/gap and Σ log gap between the samples that are present, as (window, sensor). Gaps are in slots."""
    squares = np.zeros(first.shape)
    log_gaps = np.zeros(first.shape)
    for window in range(first.shape[0]):
        for sensor in range(first.shape[1]):
            previous = -1
            for slot in range(first[window, sensor], stop[window, sensor]):
                if np.isnan(values[slot]):
                    continue
                if previous >= 0:
                    gap = slot - previous
                    squares[window, sensor] += (values[slot] - values[previous]) ** 2 / gap
                    log_gaps[window, sensor] += math.log(gap)
                previous = slot
    return squares, log_gaps


def _log_deviations(law: Held, samples: Packed, moments: Moments) -> Floats:
    """The log density of all in a window but its mean, which does not depend on x."""
    n = np.maximum(moments.count, 1)
    if law.wander:
        squares, log_gaps = _random_walk_steps(samples.values, samples.first, samples.stop)
        deviations = _Deviations(squares=squares.T, log_determinant=log_gaps.T)
    else:
        deviations = _Deviations(squares=moments.squares, log_determinant=np.log(n))

    if law.jitter_df is None:
        log_normaliser = (n - 1) * (LOG_2PI + 2 * math.log(law.jitter))
        log_spherical = -0.5 * (log_normaliser + deviations.squares / law.jitter**2)
    else:
        log_spherical = student_log_density(deviations.squares, law.jitter**2, law.jitter_df, n - 1)
    return log_spherical - 0.5 * deviations.log_determinant


def held_likelihood(law: Held, samples: Packed, offset: Floats, gain: Floats) -> SymmetricLikelihood:
    """For samples under a `Held` law, whose mean is gain·x plus normal or Student-t noise."""
    moments = samples.moments()
    heard = moments.count > 0
    residual = moments.mean - offset - law.mean
    variance = law.variance_of_mean(np.maximum(moments.count, 1))
    centre = divide_or_zero(residual, gain) * heard
    precision = gain**2 / variance * heard

    # At the peak, gain·x matches the mean exactly, unless there is no gain.
    misfit = np.where(gain == 0, residual**2, 0.0)
    log_deviations = _log_deviations(law, samples, moments)
    if law.held_df is None:
        log_peak = log_deviations - 0.5 * (LOG_2PI + np.log(variance) + misfit / variance)
        return GaussianLikelihood(log_peak=log_peak * heard, centre=centre, precision=precision)
    log_peak = log_deviations + student_log_density(misfit, variance, law.held_df)
    return StudentLikelihood(log_peak=log_peak * heard, centre=centre, precision=precision, df=law.held_df)
