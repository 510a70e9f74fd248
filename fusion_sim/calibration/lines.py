"""Each sensor's gain, offset and held variance, from its window means. Arrays are (sensor, window).

This is factor analysis with one factor, X, by expectation-maximisation. It allows for the error in X, which
biases a regression on the other sensors' readings toward zero.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from fusion_sim.arrays import TINY, Flags, Floats, Ints, median
from fusion_sim.inference.votes import AGREEMENT
from fusion_sim.model.gaussian import Gaussian, Information

FENCE = 4.0
"""A robust fit leaves out what lies more standard deviations than this from its prediction."""
SIGNIFICANT = 3.5
"""Standard errors."""
_START_FENCE = 2.5
_START_STEPS = 20
"""A robust fit starts with so many steps by medians, inside the narrower fence."""
_STEPS = 500
_OPEN_STEPS = 60
"""After these, what is left out is final, since a mean on the fence could go in and out forever."""
_SETTLED = 5e-4
"""A step that moves the parameters by less than this many residual deviations is the last."""
_MEDIAN_SQUARE = 0.4549
"""Of a standard normal variable."""
_PRIOR_WINDOWS = 4
"""A sensor is believed to be better than the typical one only against this many independent windows."""
_NEGLIGIBLE = 0.1
"""A share of a residual's variance."""
_EXCURSION = 2.0
"""X makes excursions if its standard deviation is this many times what its quartiles suggest."""
_NEARBY = 15
"""Windows, in the order of X."""
_LEAST_REMAINING = 0.1
_MOST_REMAINING = 0.9
"""Shares of a correlation. Beyond these, a log cannot show how fast it falls."""
_EXACT = 1e-6
"""The least error, as a share of the sensor's spread."""


def _average(values: Floats, weight: Floats) -> Floats:
    """Along the windows, as a column."""
    total = weight.sum(axis=1, keepdims=True)
    return (values * weight).sum(axis=1, keepdims=True) / np.where(total > 0, total, 1.0)


def _middle(values: Floats, where: Flags) -> Floats:
    return np.nan_to_num(median(np.where(where, values, np.nan).T))[:, None]


def _worth(persistence: Floats) -> Floats:
    """What a window is worth, in independent ones, at this lag-1 correlation."""
    return (1 - persistence) / (1 + persistence)


class Means(NamedTuple):
    """What lines are fitted to."""

    index: Ints  # type: ignore[assignment]  # hides tuple.index
    """The numbers of the windows."""
    mean: Floats
    usable: Flags
    blur: Floats
    """The variance that jitter gives to each mean."""
    least: Floats
    """The least held variance of each sensor, as a column."""
    truth: Floats | None = None
    """X in each window, or NaN; None if it is never known."""


class Prediction(NamedTuple):
    """Each sensor, set against the others."""

    x: Floats
    """X as the other sensors see it."""
    residual: Floats
    variance: Floats
    """That of the residual."""


class Errors(NamedTuple):
    """Standard errors, for each sensor."""

    gain: Floats
    offset: Floats


class Corrections(NamedTuple):
    """What the log would add to each fixed gain."""

    slope: Floats
    error: Floats
    """Its standard error, allowing for persistence."""
    negligible: Flags
    """Whether it would explain little of the residual, or no more than chance does in so few windows."""


class Wanders(NamedTuple):
    """The part of each sensor's residual that persists."""

    share: Floats
    """Of the residual's variance."""
    time_constant: Floats
    """In windows."""


@dataclass
class Lines:
    """mean = gain·X + offset + an error of variance `held` + `blur`. Parameters are columns."""

    index: Ints
    mean: Floats
    usable: Flags
    blur: Floats
    least: Floats
    truth: Floats | None
    gain: Floats
    offset: Floats
    held: Floats
    kept: Flags
    x_mean: float = 0.0
    x_variance: float = 1.0
    independent: float = 1.0
    """How many independent windows the log is worth."""
    settled: bool = False
    spared: Flags = False
    """The means that are never left out."""

    @property
    def variance(self) -> Floats:
        return self.held + self.blur

    def _information(self, rows: Ints | slice) -> Information:
        weight = self.kept[:, rows] * self.gain / (self.held + self.blur[:, rows])
        shift = self.mean[:, rows] - self.offset - self.gain * self.x_mean
        return Information(precision=weight * self.gain, weighted_shift=weight * shift)

    def fused(self) -> Gaussian:
        """The posterior of X in each window."""
        if self.truth is not None:
            return Gaussian(mean=self.truth, variance=np.zeros(len(self.truth)))
        each = self._information(slice(None))
        variance = 1 / (each.precision.sum(axis=0) + 1 / self.x_variance)
        return Gaussian(mean=self.x_mean + each.weighted_shift.sum(axis=0) * variance, variance=variance)

    def predict(self, rows: Ints | slice = slice(None)) -> Prediction:
        if self.truth is None:
            precision, shift = (part.sum(axis=0) - part for part in self._information(rows))
            doubt = 1 / (np.maximum(precision, 0.0) + 1 / self.x_variance)
            x = self.x_mean + shift * doubt
        else:
            x = self.truth[None, rows]
            doubt = np.zeros(1)
        return Prediction(
            x=x,
            residual=self.mean[:, rows] - self.offset - self.gain * x,
            variance=self.held + self.blur[:, rows] + self.gain**2 * doubt,
        )

    def scores(self, rows: Ints | slice = slice(None)) -> Floats:
        """The standardised residuals; 0 where a mean is left out."""
        _, residual, variance = self.predict(rows)
        return self.kept[:, rows] * residual / np.sqrt(variance)

    def persistence(self) -> Floats:
        """The correlation of each sensor's residual from one window to the next, as a column."""
        return self._lag_correlation(self.scores())

    def _lag_correlation(self, scores: Floats, lag: int = 1) -> Floats:
        pairs = self.kept[:, lag:] & self.kept[:, :-lag] & (self.index[lag:] - self.index[:-lag] == lag)
        later = scores[:, lag:]
        earlier = scores[:, :-lag]
        power = np.maximum(_average((later**2 + earlier**2) / 2, pairs), TINY)
        return np.clip(_average(later * earlier, pairs) / power, 0.0, 0.999)

    def wanders(self) -> Wanders:
        """Each residual's correlation is taken to be share·exp(−lag/time constant).

        The time constant comes from the first lag, of 2, 4, 8 and so on, at which the correlation has halved.
        """
        scores = self.scores()
        first = self._lag_correlation(scores)[:, 0]
        windows = self.kept.sum(axis=1)
        persists = first > SIGNIFICANT / np.sqrt(np.maximum(windows, 1))
        time_constant = np.ones(len(first))
        falling = persists.copy()
        lag = 2
        while falling.any() and lag <= len(self.index) / 2:
            later = self._lag_correlation(scores, lag)[:, 0]
            remaining = np.clip(later / np.maximum(first, TINY), _LEAST_REMAINING, _MOST_REMAINING)
            time_constant[falling] = (1 - lag) / np.log(remaining[falling])
            falling &= remaining > 0.5
            lag *= 2
        # No residual loses its correlation faster than the first lag shows.
        time_constant = np.maximum(time_constant, -1 / np.log(np.maximum(first, TINY)))
        return Wanders(share=persists * first * np.exp(1 / time_constant), time_constant=time_constant)

    def count_independent(self) -> None:
        self.independent = max(
            float(self.kept.any(axis=0).sum() * _worth(np.median(self.persistence()))), 1.0
        )

    def fence(self) -> float:
        """`FENCE`, widened as Student's law is for a variance that few independent windows support."""
        return -float(special.stdtrit(self.independent + _PRIOR_WINDOWS, special.ndtr(-FENCE)))

    def errors(self) -> Errors:
        """Those of a regression on X, allowing for persistence."""
        x, _, variance = self.predict()
        weight = self.kept / variance * _worth(self.persistence())
        centre = _average(x, weight)
        total = np.maximum(weight.sum(axis=1, keepdims=True), 1e-100)
        gain = 1 / (total * np.maximum(_average((x - centre) ** 2, weight), 1e-100))
        return Errors(gain=np.sqrt(gain)[:, 0], offset=np.sqrt(1 / total + centre**2 * gain)[:, 0])

    def gain_corrections(self) -> Corrections:
        """By a regression of each sensor's residual on X.

        The errors are from what the regression leaves, since a wrong gain makes the residual itself wide and slow.
        """
        x, residual, variance = self.predict()
        weight = self.kept / variance
        x = x - _average(x, weight)
        residual = residual - _average(residual, weight)
        spread = np.maximum(_average(x**2, weight), 1e-100)
        slope = _average(residual * x, weight) / spread
        left = residual - slope * x
        ratio = np.maximum(_average(left**2, weight), self.least) / spread
        windows = np.maximum(self.kept.sum(axis=1, keepdims=True), 1)
        persistence = self._lag_correlation(left * np.sqrt(weight))
        independent = np.maximum(windows * _worth(persistence), _PRIOR_WINDOWS)
        return Corrections(
            slope=slope[:, 0],
            error=np.sqrt(ratio / independent)[:, 0],
            negligible=(slope**2 < ratio * np.maximum(_NEGLIGIBLE, SIGNIFICANT**2 / windows))[:, 0],
        )

    def correlation(self) -> Floats:
        """Between each sensor's means and X."""
        signal = self.gain**2 * self.x_variance
        return np.sqrt(signal / (signal + self.held + _average(self.blur, self.kept) + TINY))[:, 0]

    def rescale(self, shift: float, scale: float) -> None:
        """Call X what was (X − shift) / scale."""
        self.offset = self.offset + self.gain * shift
        self.gain = self.gain * scale
        self.x_mean = (self.x_mean - shift) / scale
        self.x_variance = self.x_variance / scale**2

    def reject(self, fence: float) -> None:
        """Leave out the worst mean of each window, again and again, until the rest agree."""
        self.kept = self.usable.copy()
        spared = np.broadcast_to(self.spared, self.kept.shape)
        rows = np.arange(len(self.index))
        while len(rows):
            scores = abs(self.scores(rows)) * ~spared[:, rows]
            beyond = scores.max(axis=0) > fence
            rows = rows[beyond]
            self.kept[scores.argmax(axis=0)[beyond], rows] = False
        if self.truth is None:
            # The last sensor standing has won no vote.
            self.kept &= (self.kept.sum(axis=0) > 1) | (self.usable.sum(axis=0) == 1)

    def bends(self) -> Flags:
        """The means that were left out, though they may only show that a sensor's line bends.

        They are off by a small share of the distance from X to the nearest X at which that sensor is mostly kept.
        """
        # The median does not depend on which side of a split was left out.
        own = (np.where(self.usable, self.mean, np.nan) - self.offset) / np.where(
            self.gain == 0, np.nan, self.gain
        )
        x = np.nan_to_num(median(own)) if self.truth is None else self.truth
        residual = self.mean - self.offset - self.gain * x
        distance = np.zeros(residual.shape)
        for sensor in np.flatnonzero(self.kept.any(axis=1)):
            order = np.flatnonzero(self.usable[sensor])[np.argsort(x[self.usable[sensor]])]
            kept_nearby = ndimage.uniform_filter1d(1.0 * self.kept[sensor, order], _NEARBY)
            known = x[order[kept_nearby >= min(kept_nearby.max(), 0.75)]]
            after = np.searchsorted(known, x)
            neighbours = known[np.clip([after - 1, after], 0, len(known) - 1)]
            distance[sensor] = abs(neighbours - x).min(axis=0)
        return self.usable & ~self.kept & (abs(residual) <= AGREEMENT * abs(self.gain) * distance)

    def step(self, free_gain: bool, free_offset: bool, by_median: bool) -> float:
        """Improve the parameters. Gives how far they moved, in residual deviations."""
        _, residual, variance = self.predict()
        weight = self.kept / variance
        if by_median:
            held = _middle(residual**2, self.usable) / _MEDIAN_SQUARE
            held -= _middle(variance - self.held, self.usable)
        else:
            held = self.held + _average(residual**2 - variance, weight / variance)
        if self.truth is None:
            held = self._shrunk(np.maximum(held, 0.0))
        held = np.maximum(held, self.least)
        typical = np.maximum(_average(variance, weight), self.least)

        move = abs(held - self.held) / typical
        if free_offset:
            move += np.sqrt(self._regress(free_gain) / typical)
        self.held = (self.held + held) / 2
        self._fit_prior()
        return float(move.max())

    def _regress(self, free_gain: bool) -> Floats:
        """Move each line to the regression on the posterior of X. Gives the mean square of its move."""
        x, doubt = self.fused()
        weight = self.kept / self.variance
        centre = _average(x, weight)
        residual = self.mean - self.offset - self.gain * x
        spread = np.maximum(_average((x - centre) ** 2 + doubt, weight), 1e-9 * self.x_variance)
        slope = free_gain * _average(residual * (x - centre) - self.gain * doubt, weight) / spread
        shift = _average(residual, weight)
        self.gain = self.gain + slope
        self.offset = self.offset + shift - slope * centre
        return slope**2 * spread + shift**2

    def _shrunk(self, held: Floats) -> Floats:
        """Two sensors cannot show whose error it is, and more can be fooled by errors that some share."""
        power = np.maximum(self.gain**2, 1e-200)
        typical = np.median(held / power) * power
        if len(held) == 2:
            return typical
        # Uncapped, the added noise would explain a weak signal away.
        typical = np.minimum(typical, power * self.x_variance / 4)
        return held + np.maximum(typical - held, 0.0) * _PRIOR_WINDOWS / (self.independent + _PRIOR_WINDOWS)

    def _fit_prior(self) -> None:
        heard = self.kept.any(axis=0)
        if heard.any():
            x, variance = (part[heard] for part in self.fused())
            self.x_mean = float(x.mean())
            self.x_variance = max(float(x.var() + variance.mean()), 1e-60)


def _standardise(mean: Floats, usable: Flags, robust: bool) -> tuple[Floats, Floats]:
    """Each row's centre and spread, as columns."""
    centre = _middle(mean, usable) if robust else _average(mean, usable)
    squares = (mean - centre) ** 2
    spread = (
        _middle(squares, usable & (squares > 0)) / _MEDIAN_SQUARE if robust else _average(squares, usable)
    )
    return centre, np.sqrt(np.where(spread > 0, spread, np.median(spread) or spread.max() or 1.0))


def _common_direction(scores: Floats) -> Floats:
    """The first principal component, by power iteration. Its signs say which sensors move together."""
    direction = np.ones(len(scores))
    nudge = 1e-3 * np.cos(np.arange(len(scores)))  # In case the start is at right angles to it.
    for _ in range(30):
        direction = scores @ ((direction + nudge) @ scores)
        direction /= max(abs(direction).max(), TINY)
    return direction


def _shared_move(moves: Floats) -> Floats:
    """How far more than half of the sensors move, in each window. NaN is no reading."""
    heard = np.sum(~np.isnan(moves), axis=0)
    ordered = np.sort(moves, axis=0)  # NaN sorts last.
    windows = np.arange(len(heard))
    return np.clip(0.0, ordered[np.maximum(heard - 1, 0) // 2, windows], ordered[heard // 2, windows])


def _first_guess(means: Means, robust: bool, gain: Floats | None, offset: Floats | None) -> Lines:
    """Lines that match each sensor's centre and spread with those of X."""
    truth = means.truth
    usable = means.usable if truth is None else means.usable & ~np.isnan(truth)
    centre, spread = _standardise(means.mean, usable, robust)
    scores = np.clip((means.mean - centre) / spread, -2, 2) * usable

    if truth is not None:
        x_mean, x_spread = (part.item() for part in _standardise(truth[None], ~np.isnan(truth)[None], True))
        truth = np.where(np.isnan(truth), x_mean, truth)
    elif gain is not None:
        x_mean = float(np.median((centre - (0.0 if offset is None else offset)) / gain))
        x_spread = float(np.median(spread / abs(gain)))
    else:
        x_mean = 0.0
        x_spread = 1.0

    free = gain is None
    if gain is None:
        direction = (
            _common_direction(scores)
            if truth is None
            else scores @ np.clip((truth - x_mean) / x_spread, -2, 2)
        )
        gain = np.where(direction < 0, -1, 1)[:, None] * spread / x_spread

    # An X that mostly stays at one level gives every sensor the spread of its noise. Its visits to other levels
    # would pass for outliers, though all sensors see them, and they are what shows the gains.
    seen = np.where(usable, means.mean - centre, np.nan)
    x = _shared_move(seen / gain) if truth is None else np.where(usable.any(axis=0), truth - x_mean, np.nan)
    swing = float(np.sqrt(np.nanmean(x**2))) if usable.any() else 0.0
    if swing > _EXCURSION * x_spread:
        away = abs(x) >= swing
        x_spread = swing
        if free:
            ratio = median((seen[:, away] / x[away]).T)[:, None]
            gain = np.where(abs(ratio) > 0, ratio, gain)
    return Lines(
        index=means.index,
        mean=means.mean,
        usable=usable,
        blur=means.blur,
        least=np.maximum(means.least, (_EXACT * spread) ** 2),
        truth=truth,
        gain=gain,
        offset=centre - gain * x_mean if offset is None else offset,
        held=spread**2 / 4,
        kept=usable,
        x_mean=x_mean,
        x_variance=x_spread**2,
    )


def fit_lines(means: Means, robust: bool, gain: Floats | None = None, offset: Floats | None = None) -> Lines:
    """Fit against the truth, or else against each other, which leaves the scale and the origin of X open.

    A `gain` that is given is fixed, and so is an `offset` that is given with it.
    """
    lines = _first_guess(means, robust, gain, offset)
    free = {"free_gain": gain is None, "free_offset": offset is None}
    _settle(lines, robust, first_step=-_START_STEPS if robust else 0, **free)
    if robust and (bends := lines.bends()).any():
        # The others in such a window are no more to blame.
        lines.spared = bends | (lines.kept & bends.any(axis=0))
        _settle(lines, robust, first_step=0, **free)
    return lines


def _settle(lines: Lines, robust: bool, first_step: int, free_gain: bool, free_offset: bool) -> None:
    """Steps before 0 are by medians."""
    for step in range(first_step, _STEPS):
        starting = step < 0
        if step < _OPEN_STEPS:
            lines.count_independent()
            if robust:
                lines.reject(_START_FENCE if starting else lines.fence())
        move = lines.step(free_gain, free_offset, by_median=starting)
        lines.settled = move < _SETTLED and not starting
        if lines.settled:
            break
