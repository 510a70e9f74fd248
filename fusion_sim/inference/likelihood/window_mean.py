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


@compiled
def _normal(
    samples: Moments,
    members: Ints,
    shift: Floats,
    sigma: Floats,
    log_sigma: Floats,
    gain: Floats,
    result: Floats,
) -> None:
    """Fill `result` with the log peak, the centre and the precision, as (3, window, member)."""
    for window in range(result.shape[1]):
        row = window if len(gain) > 1 else 0
        for member, sensor in enumerate(members):
            log_normaliser = LOG_2PI + 2 * log_sigma[sensor]
            weight = 1 / sigma[sensor] ** 2
            count = samples.count[window, sensor]
            residual = samples.mean[window, sensor] - shift[row, sensor] if count else 0.0
            squares = samples.squares[window, sensor]
            slope = gain[row, sensor]
            # At the peak, gain·x matches the residual exactly, unless there is no gain.
            if slope == 0:
                squares += count * residual**2
            result[0, window, member] = -(count * log_normaliser + squares * weight) / 2
            result[1, window, member] = residual / slope if slope else 0.0
            result[2, window, member] = count * slope**2 * weight


def normal_likelihood(
    samples: Moments, members: Ints, shift: Floats, sigma: Floats, gain: Floats
) -> GaussianLikelihood:
    """For the sensors `members`, each with n independent samples from N(gain·x + shift, σ²) of mean shift + r:

    −2·log L(x) = n·log 2πσ² + (squares + n·(r − gain·x)²)/σ².

    `sigma` is (sensor,). `shift` and `gain` are (window, sensor), with one row if all windows share it.
    """
    by_window = Moments(count=samples.count.T, mean=samples.mean.T, squares=samples.squares.T)
    result = np.empty((3, len(by_window.count), len(members)))
    _normal(by_window, members, shift, sigma, np.log(sigma), gain, result)
    return GaussianLikelihood(log_peak=result[0].T, centre=result[1].T, precision=result[2].T)


class _Deviations(NamedTuple):
    """The n − 1 degrees of freedom of a window beside its mean, in coordinates where they are spherical."""

    squares: Floats
    """Their squared radius."""
    log_determinant: Floats
    """Twice the log of the factor by which those coordinates shrink volumes."""


def _log_deviations(law: Held, samples: Packed, moments: Moments) -> Floats:
    """The log density of all in a window but its mean, which does not depend on x."""
    n = np.maximum(moments.count, 1)
    if law.wander:
        steps = samples.steps()
        deviations = _Deviations(squares=steps.squares.T, log_determinant=steps.log_gaps.T)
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
