"""The likelihoods of the laws under which only a window's mean depends on X: normal and `Held`.

The density of n residuals is that of their mean, which is centred on gain·x, times that of their deviations
from it. Arrays are (sensor, window), or broadcast against that.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, last_true
from fusion_sim.inference.likelihood.base import divide_or_zero
from fusion_sim.inference.likelihood.symmetric import (
    GaussianLikelihood,
    StudentLikelihood,
    SymmetricLikelihood,
)
from fusion_sim.model.laws import LOG_2PI, student_log_density
from fusion_sim.model.window_laws import Held
from fusion_sim.model.windows import Moments, moments


def _likelihood_of_mean(
    *,
    mean: Floats,
    variance: Floats | float,
    df: float | None,
    log_deviations: Floats,
    count: Floats,
    gain: Floats,
) -> SymmetricLikelihood:
    """The likelihood if `mean` is gain·x plus noise of this `variance`: normal, or Student-t with `df`.

    `log_deviations` is the log density of all else in the window, which does not depend on x.
    """
    # At the peak, gain·x matches the mean exactly, unless there is no gain.
    misfit = np.zeros(())
    if (gain == 0).any():
        misfit = np.where(gain == 0, mean**2, 0.0)

    heard = count > 0
    centre = divide_or_zero(mean, gain) * heard
    precision = gain**2 / variance * heard
    if df is None:
        log_peak = log_deviations - 0.5 * (LOG_2PI + np.log(variance) + misfit / variance)
        return GaussianLikelihood(log_peak=log_peak * heard, centre=centre, precision=precision)
    log_peak = log_deviations + student_log_density(misfit, variance, df)
    return StudentLikelihood(log_peak=log_peak * heard, centre=centre, precision=precision, df=df)


def normal_likelihood(
    samples: Moments, shift: Floats | float, sigma: Floats | float, gain: Floats
) -> SymmetricLikelihood:
    """For independent samples from N(gain·x + shift, σ²).

    The deviations have the density (2πσ²)^(−(n − 1)/2) · n^(−1/2) · exp(−squares/(2σ²)).
    """
    n = np.maximum(samples.count, 1)
    log_normaliser = (n - 1) * (LOG_2PI + 2 * np.log(sigma)) + np.log(n)
    return _likelihood_of_mean(
        mean=samples.mean - shift,
        variance=sigma**2 / n,
        df=None,
        log_deviations=-0.5 * (log_normaliser + samples.squares / sigma**2),
        count=samples.count,
        gain=gain,
    )


class _Deviations(NamedTuple):
    """The n − 1 degrees of freedom of a window beside its mean, in coordinates where they are spherical."""

    squares: Floats
    """Their squared radius."""
    log_determinant: Floats
    """Twice the log of the factor by which those coordinates shrink volumes."""


def _random_walk_steps(residuals: Floats) -> _Deviations:
    """Σ step²/gap and Σ log gap, between the samples that are present. A gap is counted in slots."""
    previous = last_true(~np.isnan(residuals))[:-1]
    steps = residuals[1:] - np.take_along_axis(residuals, np.maximum(previous, 0), axis=0)
    slots = np.arange(1, len(residuals)).reshape(-1, 1, 1)
    gaps = np.where(np.isnan(steps), 1, slots - previous)
    return _Deviations(squares=np.nansum(steps**2 / gaps, axis=0), log_determinant=np.log(gaps).sum(axis=0))


def held_likelihood(law: Held, residuals: Floats, gain: Floats) -> SymmetricLikelihood:
    """For samples under a `Held` law. `residuals` is y − offset, as (sample, sensor, window)."""
    samples = moments(residuals)
    n = np.maximum(samples.count, 1)
    if law.wander:
        deviations = _random_walk_steps(residuals)
    else:
        deviations = _Deviations(squares=samples.squares, log_determinant=np.log(n))

    if law.jitter_df is None:
        log_normaliser = (n - 1) * (LOG_2PI + 2 * math.log(law.jitter))
        log_spherical = -0.5 * (log_normaliser + deviations.squares / law.jitter**2)
    else:
        log_spherical = student_log_density(deviations.squares, law.jitter**2, law.jitter_df, n - 1)

    return _likelihood_of_mean(
        mean=samples.mean - law.mean,
        variance=law.variance_of_mean(n),
        df=law.held_df,
        log_deviations=log_spherical - 0.5 * deviations.log_determinant,
        count=samples.count,
        gain=gain,
    )
