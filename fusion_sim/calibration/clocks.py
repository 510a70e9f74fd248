"""Finding a sensor whose clock is off: it agrees far better with the others once its times are moved."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft

from fusion_sim.arrays import Floats
from fusion_sim.calibration.series import Series, usual_step
from fusion_sim.clock import SECOND

_MOST_BINS = 2**14
_BINS_A_WINDOW = 4
_LEAST_WINDOWS = 30
_CLOSE = 0.9
"""A correlation that counts as agreement."""
_BETTER = 5.0
"""The move must cut the unexplained variance by this factor. Sensors that stand apart gain less from one."""
_AS_GOOD = 1.5
"""Moves within this factor of the best cannot be told apart, as happens when X repeats itself daily."""
_PROBE_BINS = 1000
_HALF_LIVES = 2 ** np.arange(-1.0, 2.1, 0.25)
"""Of a response, in multiples of the best move."""


class Lag(NamedTuple):
    name: str
    behind: str
    """The sensor that it was compared with."""
    seconds: float
    """To add to its times."""
    harmful: bool
    """Whether it fails to agree with the others as its times stand."""
    slow: bool
    """Whether a slow response explains it better than a shift of its times does."""


def _smoothed(everyone: Sequence[Series], width: int, bins: int) -> Floats:
    """Moving means over so many `bins` of `width` nanoseconds, as (sensor, bin). Wild ones are clipped."""
    origin = min(series.time[0] for series in everyone)
    length = (max(series.time[-1] for series in everyone) - origin) // width + 1
    rows = []
    for series in everyone:
        place = (series.time - origin) // width
        value = series.value.clip(*np.quantile(series.value, [0.01, 0.99]))
        total = np.convolve(np.bincount(place, value, length), np.ones(bins))
        count = np.convolve(np.bincount(place, minlength=length), np.ones(bins))
        rows.append(total / np.where(count > 0, count, np.nan))
    return np.array(rows)


class _Correlogram(NamedTuple):
    """For each move of one series against another, from −(n − 1) to n − 1 bins."""

    correlation: Floats
    overlap: Floats


def _correlogram(own: Floats, anchor: Floats) -> _Correlogram:
    """Pearson's correlation of own[t] with anchor[t + move], over the bins that both hold."""
    size = fft.next_fast_len(2 * len(own))
    moves = np.arange(1 - len(own), len(own))

    def powers(values: Floats) -> list[Floats]:
        centred = np.nan_to_num((values - np.nanmean(values)) / (np.nanstd(values) or 1.0))
        return [fft.rfft(part, size) for part in (1.0 * ~np.isnan(values), centred, centred**2)]

    x = powers(own)
    y = powers(anchor)

    def total(i: int, j: int) -> Floats:
        """Σ xⁱ·yʲ."""
        return fft.irfft(np.conj(x[i]) * y[j], size)[moves]

    overlap = np.rint(total(0, 0))
    count = np.maximum(overlap, 1)
    covariance = total(1, 1) - total(1, 0) * total(0, 1) / count
    own_squares = np.maximum(total(2, 0) - total(1, 0) ** 2 / count, 1e-6)
    anchor_squares = np.maximum(total(0, 2) - total(0, 1) ** 2 / count, 1e-6)
    return _Correlogram(correlation=covariance / np.sqrt(own_squares * anchor_squares), overlap=overlap)


def _best_move(own: Floats, anchor: Floats, least_overlap: int) -> int:
    """The bins by which to move `own`; 0 if no move brings agreement. Of equals, that which overlaps most."""
    found = _correlogram(own, anchor)
    possible = (found.overlap >= max(found.overlap.max() / 2, least_overlap)) & (found.correlation > _CLOSE)
    if not possible.any():
        return 0
    unexplained = np.where(possible, np.maximum(1 - found.correlation**2, 1e-9), np.inf)
    good = unexplained <= _AS_GOOD * unexplained.min()
    peak = np.cumsum(~good)
    chosen = good & (peak == peak[np.where(good, found.overlap, -1).argmax()])
    return int(np.where(chosen, unexplained, np.inf).argmin()) + 1 - len(own)


def _correlation(one: Floats, other: Floats) -> float:
    both = ~np.isnan(one + other)
    if both.sum() < 3 or not one[both].std() or not other[both].std():
        return 0.0
    return float(np.corrcoef(one[both], other[both])[0, 1])


def _move_helps(own: Floats, anchor: Floats, move: int) -> bool:
    """A move also drops the bins at one end. So staying is judged on the rest too, or a fault there would count."""
    own_part = slice(max(-move, 0), len(own) - max(move, 0))
    anchor_part = slice(max(move, 0), len(own) - max(-move, 0))
    moved = 1 - _correlation(own[own_part], anchor[anchor_part]) ** 2
    staying = max((_correlation(own[part], anchor[part]) for part in (own_part, anchor_part)), key=abs)

    # Half a cycle turns a cycle upside down. That is likelier than a mirror image with the same level and swing.
    swing = np.nanstd(anchor)
    alike = abs(np.nanstd(own) - swing) < swing / 4 and abs(np.nanmean(own) - np.nanmean(anchor)) < swing
    factor = 1 / _AS_GOOD if staying < 0 and alike else _BETTER
    return 1 - staying**2 > factor * max(moved, 1e-9)


def _is_slow(own: Floats, anchor: Floats, move: int) -> bool:
    """A first-order response with the time constant τ trails by about τ, and also smooths."""
    if move > 0:
        return False
    series = pd.Series(anchor)
    responses = (series.ewm(halflife=-move * factor, adjust=False).mean() for factor in _HALF_LIVES)
    return bool(min((own - response).var() for response in responses) < (own - series.shift(-move)).var())


def lags(everyone: Sequence[Series], window: int) -> list[Lag]:
    """The sensors whose clocks seem off that of the most typical one. `window` is in nanoseconds."""
    if len(everyone) < 2:
        return []
    span = max(series.time[-1] for series in everyone) - min(series.time[0] for series in everyone)
    period = int(np.median([usual_step(series.time) for series in everyone]))
    width = max(window // _BINS_A_WINDOW, period, int(span) // _MOST_BINS, 1)
    bins = max(round(window / width), 1)
    means = _smoothed(everyone, width, bins)

    heard = means[:, ~np.isnan(means).all(axis=0)]
    agreement = pd.DataFrame(heard[:, :: heard.shape[1] // _PROBE_BINS + 1].T).corr().fillna(0.0)
    typical = int(agreement.sum().round(6).to_numpy().argmax())
    anchor = means[typical]

    heard = ~np.isnan(means)
    in_company = (heard & (heard.sum(axis=0) > 1)).sum(axis=1)
    with_anchor = (heard & heard[typical]).sum(axis=1)

    found = []
    for row, (series, own) in enumerate(zip(everyone, means, strict=True)):
        if with_anchor[row] < min(_LEAST_WINDOWS * bins, in_company[row] / 2):
            continue  # It served at other times, and an X that repeats itself would match at some move.
        move = _best_move(own, anchor, _LEAST_WINDOWS * bins)
        if move and _move_helps(own, anchor, move):
            lag = Lag(
                name=series.name,
                behind=everyone[typical].name,
                seconds=move * width / SECOND,
                harmful=_correlation(own, anchor) < _CLOSE,
                slow=_is_slow(own, anchor, move),
            )
            found.append(lag)
    return found


def in_words(seconds: float) -> str:
    """A duration, in a unit that suits it."""
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if abs(seconds) >= 2 * size or (unit == "h" and abs(seconds) >= size):
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"
