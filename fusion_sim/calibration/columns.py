"""Columns that are not what the model takes a sensor to be: counters, copies, and reports of changes alone."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from fusion_sim.arrays import TINY, Floats
from fusion_sim.calibration.series import Series

_QUANTITY = re.compile(r"(?<![a-z])(temp|humid|pressure|lux|voltage)", re.IGNORECASE)
_LEAST_STEPS = 20
"""Fewer changes than this prove nothing about a column."""
_LEAST_LEVELS = 8
"""Healthy sensors can agree exactly on fewer distinct readings than this."""
_NEARLY_ALL = 0.9
"""A counter may restart now and then, and a row may be lost."""
_SAME = 0.99
"""The share of changes in which a copy follows its original. Two healthy sensors round differently more often."""
_FINE = 0.01
"""A quantum below this share of the readings' standard deviation is finer than a healthy sensor's noise."""
_PROBE_WINDOWS = 2000


def _rises(series: Series) -> bool:
    """Whether it goes up by whole numbers, or in step with the time."""
    steps = np.diff(series.value)
    if len(steps) < _LEAST_STEPS or np.mean(steps > 0) < _NEARLY_ALL:
        return False
    rate = steps / np.maximum(np.diff(series.time), 1)
    steady = np.isclose(rate, np.median(rate), rtol=0.01, atol=0)
    return bool(np.mean(steady) >= _NEARLY_ALL or (steps == np.round(steps)).all())


def counters(everyone: Sequence[Series]) -> list[str]:
    """Row numbers and second clocks. Where all columns rise, as meters do, only those that count in ones."""
    rising = [series for series in everyone if _rises(series)]
    if len(rising) == len(everyone):
        rising = [series for series in rising if np.mean(np.diff(series.value) == 1) >= _NEARLY_ALL]
    return [series.name for series in rising]


def _is_copy(copy: Series, original: Series) -> bool:
    """Whether it has the same readings, or the same in other units but for rounding."""
    place = np.searchsorted(original.time, copy.time).clip(max=len(original.time) - 1)
    shared = original.time[place] == copy.time
    if shared.sum() < _SAME * min(len(copy.time), len(original.time)):
        return False
    own = copy.value[shared]
    other = original.value[place[shared]]
    changed = (np.diff(own) != 0) | (np.diff(other) != 0)
    if changed.sum() < _LEAST_STEPS or len(np.unique(other)) < _LEAST_LEVELS:
        return False
    centred = other - other.mean()
    slope = centred @ (own - own.mean()) / (centred @ centred)
    slack = 0.55 * (copy.quantum + abs(slope) * original.quantum) + 1e-9 * own.std()
    if np.mean(own == other) < _SAME and np.mean(abs(own - own.mean() - slope * centred) <= slack) < _SAME:
        return False
    if copy.quantum < _FINE * own.std() and np.median(abs(np.diff(own))) >= 2 * copy.quantum:
        return True

    # Quiet sensors agree to within their rounding too. But only in a copy does one reading settle the other.
    _, first, level = np.unique(other, return_index=True, return_inverse=True)
    settled = own == own[first][level]
    return bool(np.mean((settled[1:] & settled[:-1])[changed]) >= _SAME)


def copies(everyone: Sequence[Series], means: Floats) -> dict[str, str]:
    """Each copy's original. `means` is (sensor, window), with NaN for no reading."""
    # Only the earlier column that moves most like it can be a column's original.
    moves = np.nan_to_num(np.diff(means[:, :: means.shape[1] // _PROBE_WINDOWS + 1]))
    moves /= np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), TINY)
    likeness = abs(moves @ moves.T)
    found: dict[str, str] = {}
    for row, series in enumerate(everyone[1:], start=1):
        original = everyone[likeness[row, :row].argmax()]
        if _is_copy(series, original):
            found[series.name] = found.get(original.name, original.name)
    return found


def reports_on_change(series: Series) -> bool:
    """Whether it is heard at odd times, hardly ever with its last reading, and mostly one small step from that."""
    changes = abs(np.diff(series.value))
    if len(changes) < _LEAST_STEPS:
        return False
    gaps = np.diff(series.time)
    short, usual, long = np.quantile(gaps, [0.1, 0.5, 0.9])
    # An X that moves steadily is reported at even times. Then it shows in the rests, and in levels that recur.
    rests = gaps.max() > 2 * usual and 2 * len(series.levels.values) < len(series.value)
    repeats = np.mean(changes == 0)
    small = np.mean(changes <= 1.5 * series.small_change)
    return bool((long > 2 * short or rests) and repeats < 0.1 and small > 0.5)


def named_for_other_quantities(names: Sequence[str]) -> list[str]:
    """Those whose names say that they measure something else than most of the others' names do."""
    words = {name: {word.casefold() for word in _QUANTITY.findall(name)} for name in names}
    quantities = {name: found.pop() for name, found in words.items() if len(found) == 1}
    commonest = Counter(quantities.values()).most_common(1)
    return [name for name, quantity in quantities.items() if quantity != commonest[0][0]]
