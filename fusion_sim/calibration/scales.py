"""Sensors that follow X on different scales, as °F does beside °C, and the one scale on which X is given."""

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.calibration.lines import SIGNIFICANT, Lines

_GAIN_GAP = 1.5
"""Gains that lie apart by this factor, with none between, are on different scales. °F and °C differ by 1.8."""
_LEVEL_GAP = 10.0
"""So are mean readings that lie apart by this many standard deviations, and by half their size, as K and °C do."""
_FAR_GAIN = 3.0
"""Cheap sensors of one kind can differ in sensitivity by less than this factor."""


def levels(lines: Lines) -> Floats:
    """Each sensor's mean reading."""
    return (lines.offset + lines.gain * lines.x_mean)[:, 0]


def _swings(lines: Lines) -> Floats:
    """The standard deviation of each sensor's window means."""
    return np.sqrt(lines.gain**2 * lines.x_variance + np.median(lines.variance, axis=1, keepdims=True))[:, 0]


def groups(lines: Lines) -> list[Ints]:
    """The sensors on each scale, in order of their gains and then of their levels."""
    gain = lines.gain[:, 0]
    error = lines.errors().gain
    level = levels(lines)
    swing = _swings(lines)

    order = np.argsort(gain, kind="stable")
    low = gain[order[:-1]]
    high = gain[order[1:]]
    far = (low * high <= 0) | (np.maximum(abs(low), abs(high)) > _GAIN_GAP * np.minimum(abs(low), abs(high)))
    sure = high - low > SIGNIFICANT * np.minimum(error[order[:-1]], error[order[1:]])

    found = []
    for alike in np.split(order, np.flatnonzero(far & sure) + 1):
        alike = alike[np.argsort(level[alike], kind="stable")]
        size = np.maximum(abs(level[alike[:-1]]), abs(level[alike[1:]]))
        apart = np.diff(level[alike]) > np.maximum(_LEVEL_GAP * np.median(swing[alike]), size / 2)
        found += [np.sort(group) for group in np.split(alike, np.flatnonzero(apart) + 1)]
    return found


def main_group(lines: Lines) -> Ints:
    """The largest that rises with X. Of several the middle one, and of two there that with the first column."""
    found = groups(lines)
    found = [group for group in found if np.median(lines.gain[group]) > 0] or found
    most = max(map(len, found))
    largest = [group for group in found if len(group) == most]
    return min(largest[(len(largest) - 1) // 2], largest[len(largest) // 2], key=min)


def put_on_main_scale(lines: Lines) -> None:
    """Give the main group a median gain of 1, and X the median of their mean readings."""
    # X rises with most sensors, or with the first in a tie.
    signs = np.sign(lines.gain[:, 0])
    lines.rescale(0.0, -1.0 if signs.sum() + signs[0] / 2 < 0 else 1.0)

    main = main_group(lines)
    scale = 1 / max(float(np.median(lines.gain[main])), 1e-100)
    lines.rescale(lines.x_mean - float(np.median(levels(lines)[main])) * scale, scale)


def _gains_are_near(lines: Lines) -> bool:
    gain = abs(lines.gain)
    return bool((abs(np.log(gain / np.median(gain))) < np.log(_FAR_GAIN)).all())


def read_alike(lines: Lines) -> bool:
    """Whether the sensors' mean readings lie within a swing of each other, as those in other units do not."""
    level = levels(lines)
    return _gains_are_near(lines) and bool((abs(level - np.median(level)) < _swings(lines)).all())


def in_proportion(lines: Lines) -> bool:
    """Whether the sensors read about zero together, and differ only in sensitivity."""
    zero = (lines.offset / lines.gain)[:, 0]
    reach = max(abs(lines.x_mean) / 4, np.sqrt(lines.x_variance))
    return _gains_are_near(lines) and bool((abs(zero - np.median(zero)) < reach).all())


def level_with_x(lines: Lines) -> Flags:
    """Which sensors read about X itself, as those of one kind do: within a tenth of it, or ten usual swings."""
    reach = max(abs(lines.x_mean) / 10, _LEVEL_GAP * np.quantile(_swings(lines), 0.5, method="lower"))
    return abs(levels(lines) - lines.x_mean) <= reach
