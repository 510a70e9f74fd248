"""Recognising angles, whose mean the model would get wrong: that of 359° and 1° is not 180°."""

import math
import re
from collections.abc import Sequence

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.calibration.series import Series, all_series
from fusion_sim.errors import InputError
from fusion_sim.logs.log import Log
from fusion_sim.logs.names import listing

ADVICE = (
    "Angles are not supported. Write the sine and the cosine of each reading to two logs, calibrate and replay each, "
    "and take atan2 of the two estimates."
)

_CIRCLES = ((0.0, 360.0), (-180.0, 360.0), (0.0, 2 * math.pi), (-math.pi, 2 * math.pi))
"""The lowest reading and the period of each usual way to write an angle."""
_COARSEST = 16
"""The points of a compass rose."""
_NAME = re.compile(
    r"direction|heading|bearing|azimuth|(?<![a-z])(w?dir|wd|yaw)(?![a-z])|winddir", re.IGNORECASE
)


def _fits(value: Floats, lowest: float, period: float) -> bool:
    margin = 1e-3 * period
    return bool(np.nanmin(value) >= lowest - margin and np.nanmax(value) <= lowest + period + margin)


def _wraps(series: Series) -> bool:
    """Whether it jumps between the two ends of a circle, in steps that are ordinary ones on that circle."""
    changes = abs(np.diff(series.value))
    for lowest, period in _CIRCLES:
        across = changes > 0.75 * period
        if not across.any() or not _fits(series.value, lowest, period):
            continue
        # A signal that only switches between two levels leaves a gap at the seam, or has one reading at an end.
        ordinary = changes[~across & (changes > 0)]
        usual = np.quantile(ordinary, 0.9) if len(ordinary) else 0.0
        seam = period - np.ptp(series.value)
        if seam > min(2 * usual, 1.01 * period / _COARSEST):
            continue
        near_ends = abs(series.levels.values - lowest - period / 2) > 0.3 * period
        high = series.levels.values > lowest + period / 2
        both_ends_vary = min(np.sum(near_ends & high), np.sum(near_ends & ~high)) > 1
        # Readings that are drawn afresh from the whole range jump half way more often than all the way.
        halfway = abs(changes - period / 2) < period / 8
        if both_ends_vary and halfway.sum() < across.sum():
            return True
    return False


def wrapping(everyone: Sequence[Series]) -> list[str]:
    """The sensors that wrap around. Raises `InputError` if half of them do, since X is then an angle."""
    names = [series.name for series in everyone if _wraps(series)]
    if names and 2 * len(names) >= len(everyone):
        raise InputError(f"the readings of {listing(names)} wrap around, as angles do. {ADVICE}")
    return names


def refuse_wrapping(log: Log) -> None:
    """For a replay, whose fit may have seen no wrap. A log that spans no circle is passed at a glance."""
    span = np.nanmax(log.value) - np.nanmin(log.value)
    if any(span > 0.75 * period and _fits(log.value, lowest, period) for lowest, period in _CIRCLES):
        wrapping([series for series in all_series(log) if len(series.value) > 1])


def named_like_angle(series: Series) -> bool:
    return bool(_NAME.search(series.name)) and any(_fits(series.value, *circle) for circle in _CIRCLES)
