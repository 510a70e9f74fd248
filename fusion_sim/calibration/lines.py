"""Each sensor's gain, offset and held variance, from its window means. Arrays are (sensor, window).

This is factor analysis with one factor, X, by expectation-maximisation. It allows for the error in X, which
biases a regression on the other sensors' readings toward zero.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fusion_sim.arrays import Flags, Floats, Ints, median

FENCE = 4.0
"""A robust fit leaves out what lies more standard deviations than this from its prediction."""
_START_FENCE, _START_STEPS, _STEPS = 2.5, 20, 500
_OPEN_STEPS = 60
"""After these, what is left out is final, since a mean on the fence could go in and out forever."""
_MEDIAN_SQUARE = 0.4549
_PRIOR_WINDOWS = 4
"""A sensor is believed to be better than the typical one only against this many independent windows."""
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


@dataclass
class Lines:
    """mean = gain·X + offset + an error of variance `held` + `blur`. Parameters are columns."""

    index: Ints
    mean: Floats
    usable: Flags
    blur: Floats
    """The variance that jitter gives to each mean."""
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

    @property
    def variance(self) -> Floats:
        return self.held + self.blur

    def _information(self, rows: Ints | slice) -> tuple[Floats, Floats]:
        weight = self.kept[:, rows] * self.gain / (self.held + self.blur[:, rows])
        return weight * self.gain, weight * (self.mean[:, rows] - self.offset - self.gain * self.x_mean)

    def fused(self) -> tuple[Floats, Floats]:
        """The posterior mean and variance of X in each window."""
        if self.truth is not None:
            return self.truth, np.zeros(len(self.truth))
        precision, pull = (part.sum(axis=0) for part in self._information(slice(None)))
        variance = 1 / (precision + 1 / self.x_variance)
        return self.x_mean + pull * variance, variance

    def predict(self, rows: Ints | slice = slice(None)) -> tuple[Floats, Floats, Floats]:
        """X as the other sensors see it, each sensor's residual from that, and the residual's variance."""
        if self.truth is None:
            precision, pull = (part.sum(axis=0) - part for part in self._information(rows))
            doubt = 1 / (np.maximum(precision, 0.0) + 1 / self.x_variance)
            x = self.x_mean + pull * doubt
        else:
            x, doubt = self.truth[None, rows], np.zeros(1)
        residual = self.mean[:, rows] - self.offset - self.gain * x
        return x, residual, self.held + self.blur[:, rows] + self.gain**2 * doubt

    def scores(self, rows: Ints | slice = slice(None)) -> Floats:
        """The standardised residuals; 0 where a mean is left out."""
        _, residual, variance = self.predict(rows)
        return self.kept[:, rows] * residual / np.sqrt(variance)

    def persistence(self) -> Floats:
        """The correlation of each sensor's residual from one window to the next, as a column."""
        scores, pairs = self.scores(), self.kept[:, 1:] & self.kept[:, :-1] & (np.diff(self.index) == 1)
        later, earlier = scores[:, 1:], scores[:, :-1]
        power = np.maximum(_average((later**2 + earlier**2) / 2, pairs), 1e-300)
        return np.clip(_average(later * earlier, pairs) / power, 0.0, 0.999)

    def count_independent(self) -> None:
        self.independent = max(
            float(self.kept.any(axis=0).sum() * _worth(np.median(self.persistence()))), 1.0
        )

    def fence(self) -> float:
        """`FENCE`, widened as Student's law is for a variance that few independent windows support."""
        return -float(special.stdtrit(self.independent + _PRIOR_WINDOWS, special.ndtr(-FENCE)))

    def errors(self) -> tuple[Floats, Floats]:
        """The standard errors of the gains and the offsets, allowing for persistence."""
        x, _, variance = self.predict()
        weight = self.kept / variance * _worth(self.persistence())
        centre, total = _average(x, weight), np.maximum(weight.sum(axis=1, keepdims=True), 1e-100)
        gain = 1 / (total * np.maximum(_average((x - centre) ** 2, weight), 1e-100))
        return np.sqrt(gain)[:, 0], np.sqrt(1 / total + centre**2 * gain)[:, 0]

    def correlation(self) -> Floats:
        """Between each sensor's means and X."""
        signal = self.gain**2 * self.x_variance
        return np.sqrt(signal / (signal + self.held + _average(self.blur, self.kept) + 1e-300))[:, 0]

    def rescale(self, shift: float, scale: float) -> None:
        """Call X what was (X − shift) / scale."""
        self.offset, self.gain = self.offset + self.gain * shift, self.gain * scale
        self.x_mean, self.x_variance = (self.x_mean - shift) / scale, self.x_variance / scale**2

    def reject(self, fence: float) -> None:
        """Leave out the worst mean of each window, again and again, until the rest agree."""
        self.kept, rows = self.usable.copy(), np.arange(len(self.index))
        while len(rows):
            scores = abs(self.scores(rows))
            beyond = scores.max(axis=0) > fence
            rows = rows[beyond]
            self.kept[scores.argmax(axis=0)[beyond], rows] = False
        if self.truth is None:
            # The last sensor standing has won no vote.
            self.kept &= (self.kept.sum(axis=0) > 1) | (self.usable.sum(axis=0) == 1)

    def step(self, free: bool, by_median: bool, least: Floats) -> float:
        """Improve the parameters. Gives how far they moved, in residual deviations."""
        x, residual, variance = self.predict()
        weight, move = self.kept / variance, np.zeros(self.gain.shape)
        if by_median:
            held = _middle(residual**2, self.usable) / _MEDIAN_SQUARE
            held -= _middle(variance - self.held, self.usable)
        else:
            held = self.held + _average(residual**2 - variance, weight / variance)
        held = self._shrunk(np.maximum(held, 0.0)) if self.truth is None else held
        held, typical = np.maximum(held, least), np.maximum(_average(variance, weight), least)
        if free:
            (x, doubt), weight = self.fused(), self.kept / self.variance
            centre, residual = _average(x, weight), self.mean - self.offset - self.gain * x
            spread = np.maximum(_average((x - centre) ** 2 + doubt, weight), 1e-9 * self.x_variance)
            slope = _average(residual * (x - centre) - self.gain * doubt, weight) / spread
            shift = _average(residual, weight)
            self.gain, self.offset = self.gain + slope, self.offset + shift - slope * centre
            move = (slope**2 * spread + shift**2) / typical
        move, self.held = np.sqrt(move) + abs(held - self.held) / typical, (self.held + held) / 2
        self.fit_prior()
        return float(move.max())

    def _shrunk(self, held: Floats) -> Floats:
        """Two sensors cannot show whose error it is, and more can be fooled by errors that some share."""
        power = np.maximum(self.gain**2, 1e-200)
        typical = np.median(held / power) * power
        if len(held) == 2:
            return typical
        # Uncapped, the added noise would explain a weak signal away.
        typical = np.minimum(typical, power * self.x_variance / 4)
        return held + np.maximum(typical - held, 0.0) * _PRIOR_WINDOWS / (self.independent + _PRIOR_WINDOWS)

    def fit_prior(self) -> None:
        if (heard := self.kept.any(axis=0)).any():
            x, variance = (part[heard] for part in self.fused())
            self.x_mean, self.x_variance = float(x.mean()), max(float(x.var() + variance.mean()), 1e-60)


def _standardise(mean: Floats, usable: Flags, robust: bool) -> tuple[Floats, Floats]:
    centre = _middle(mean, usable) if robust else _average(mean, usable)
    squares = (mean - centre) ** 2
    spread = (
        _middle(squares, usable & (squares > 0)) / _MEDIAN_SQUARE if robust else _average(squares, usable)
    )
    return centre, np.sqrt(np.where(spread > 0, spread, 1.0))


def fit_lines(
    index: Ints,
    mean: Floats,
    usable: Flags,
    blur: Floats,
    robust: bool,
    truth: Floats | None = None,
    given: tuple[Floats, Floats] | None = None,
) -> Lines:
    """Fit against `truth`, which is NaN where unknown, or else against each other.

    `given` fixes the gains and offsets. With neither, the median gain is 1 and the mean of X is the median of
    the sensors' mean readings.
    """
    if truth is not None:
        usable = usable & (truth == truth)
    centre, spread = _standardise(mean, usable, robust)
    scores = np.clip((mean - centre) / spread, -2, 2) * usable
    if truth is None:
        direction = np.ones(len(mean))
        for _ in range(30):
            direction = scores @ ((direction + 1e-3 * np.cos(np.arange(len(mean)))) @ scores)
            direction /= max(abs(direction).max(), 1e-300)
        x_mean, x_spread = 0.0, 1.0
    else:
        x_mean, x_spread = (part.item() for part in _standardise(truth[None], (truth == truth)[None], True))
        truth = np.where(truth == truth, truth, x_mean)
        direction = scores @ np.clip((truth - x_mean) / x_spread, -2, 2)
    gain = np.where(direction < 0, -1, 1)[:, None] * spread / x_spread
    gain, offset = given or (gain, centre - gain * x_mean)
    if given:
        x_mean, x_spread = float(np.median((centre - offset) / gain)), float(np.median(spread / abs(gain)))
    lines = Lines(index, mean, usable, blur, truth, gain, offset, spread**2 / 4, usable, x_mean, x_spread**2)
    for step in range(-_START_STEPS if robust else 0, _STEPS):
        if step < _OPEN_STEPS:
            lines.count_independent()
            if robust:
                lines.reject(_START_FENCE if step < 0 else lines.fence())
        lines.settled = lines.step(not given, step < 0, (_EXACT * spread) ** 2) < 5e-4 and step >= 0
        if lines.settled:
            break
    if truth is None and not given:
        sign = -1 if np.sign(lines.gain).sum() + np.sign(lines.gain[0, 0]) / 2 < 0 else 1
        scale = sign / max(float(np.median(abs(lines.gain))), 1e-100)
        level = float(np.median(lines.offset + lines.gain * lines.x_mean))
        lines.rescale(lines.x_mean - level * scale, scale)
    return lines
