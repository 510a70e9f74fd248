"""Stage 1, Theorem 5: the Neyman-Pearson test of "some sensor is attacked"."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fusion_sim.arrays import Flags, Floats
from fusion_sim.errors import InputError
from fusion_sim.model.windows import Windows
from fusion_sim.rules.context import Context
from fusion_sim.rules.settings import Settings
from fusion_sim.streams import Streams
from fusion_sim.text import Note

_WANTED_ALARMS = 2000
"""False alarms in a design by default, which puts the standard error at 2.2% of their rate."""
_FEWEST_BY_DEFAULT = 30
_FEWEST_ALARMS = 5
_FEWEST_EXTRAPOLATED = 1000
"""Windows, for the filter on ranges. It takes them one at a time."""
_MOST_SHOWN = 0.1
_NOTABLE_ERROR = 0.05
"""A standard error above this share of the rate gets a note."""
_GROSS_ERROR = 0.25
"""Above this share, the rules' false alarms cannot be taken for equal, so the terminal prints the note too."""


class Level(NamedTuple):
    """How often a test may alarm without cause."""

    rate: float
    """The share of windows that alarm, or else that `start` an alarm."""
    start: bool
    """Whether only an alarm that follows `hold_off` quiet windows counts."""
    hold_off: int = 1

    @classmethod
    def of(cls, settings: Settings, interval: float | None) -> "Level":
        """α, or the rate that gives one false alarm in `interval` seconds.

        Windows that share no samples alarm independently, so there the two are the same thing: α = hop/interval.
        """
        if interval is None:
            return cls(rate=settings.alpha, start=False)
        return cls(rate=settings.step / interval, start=settings.overlap > 1, hold_off=settings.hold_off)


class Test(Hashable, Protocol):
    """Gives each window a number that is high under attack, such as log f̂(Y)/f₀(Y). Equal tests share a design."""

    def statistic(self, windows: Windows) -> Floats: ...


class FilterTest(ABC):
    """A test whose statistic rests on the past, so that its rule must give it to `Detector.judge`."""

    @abstractmethod
    def calm_statistics(self, count: int) -> Floats:
        """Of so many windows, in whole runs."""

    def statistic(self, windows: Windows) -> Floats:
        raise NotImplementedError("only the filter has it")


class Detection(NamedTuple):
    """The test's outcome, for each window."""

    alarm: Flags
    statistic: Floats


def _start_rate(null: Floats, thresholds: Floats, hold_off: int) -> Floats:
    """For each threshold γ, P(s_w > γ | s_{w−1}, …, s_{w−hold_off} ≤ γ) over the consecutive statistics `null`."""
    highest_before = sliding_window_view(null[:-1], hold_off).max(axis=1)
    highest_since = np.maximum(highest_before, null[hold_off:])
    quiet = np.searchsorted(np.sort(highest_before), thresholds, side="right")
    stayed_quiet = np.searchsorted(np.sort(highest_since), thresholds, side="right")
    return (quiet - stayed_quiet) / np.maximum(quiet, 1)


@dataclass(frozen=True)
class Detector:
    """Alarms if the statistic is above `threshold`, and with probability `tie` (ϱ) if it is equal."""

    test: Test
    threshold: float
    tie: float = 0.0
    design_windows: int = 0
    alpha: float = 0.0
    """The share of the design's windows that alarm."""
    alpha_error: float = 0.0
    """Its standard error."""
    extrapolated: bool = False
    """Whether the design was too short to show α."""

    @staticmethod
    def design_size(context: Context, level: Level) -> int:
        """How many windows the design simulates."""
        if level.rate == 1:
            return 0
        if context.network.ranges:
            return context.affordable(_WANTED_ALARMS / level.rate, least=_FEWEST_EXTRAPOLATED, kept=1)
        count = context.affordable(
            _WANTED_ALARMS / level.rate,
            least=_FEWEST_BY_DEFAULT / level.rate,
            kept=1 if level.start else 0,  # Counting the starts takes several copies of the statistics.
        )
        if count * level.rate < _FEWEST_ALARMS:
            needed = np.ceil(_FEWEST_ALARMS / level.rate)
            amount = f"{needed:,.9g}" if np.isfinite(needed) else f"{_FEWEST_ALARMS}/α"
            raise InputError(f"fusion.design_windows must be at least {amount} for α = {level.rate:g}")
        return count

    @classmethod
    def design(cls, context: Context, level: Level, test: Test | None) -> "Detector":
        """The detector that holds `level` under the model's own source and channels."""
        count = cls.design_size(context, level) if test else 0
        if not test or not count:
            return cls(test or context.estimator, threshold=-math.inf)
        shown = min(_FEWEST_BY_DEFAULT / count, _MOST_SHOWN)
        if context.network.ranges and level.rate < shown:
            # P(log ratio > γ) falls at least as fast as e^−γ.
            measured = cls._simulate(context, test, level._replace(rate=shown), count)
            threshold = measured.threshold + math.log(shown / level.rate)
            return cls(test, threshold, design_windows=count, alpha=level.rate, extrapolated=True)
        key = ("detector", test, level, count)
        return context.shared(key, lambda: cls._simulate(context, test, level, count))

    @classmethod
    def _simulate(cls, context: Context, test: Test, level: Level, count: int) -> "Detector":
        def statistics() -> Floats:
            if isinstance(test, FilterTest):
                return test.calm_statistics(count)
            batches = context.clean_sequence(count) if level.start else context.clean_windows(count)
            return np.concatenate([test.statistic(batch) for batch in batches])

        null = context.shared(("null statistics", test, level.start, count), statistics)
        ordered = np.sort(null)

        # One alarm of sliding windows spans several of them, so α is higher than the rate at which alarms start.
        alpha = level.rate
        if level.start:
            too_low = np.flatnonzero(_start_rate(null, ordered, level.hold_off) > level.rate)
            alpha = (len(null) - 2 - too_low.max(initial=-1)) / len(null)

        # The threshold is a quantile. Ties at it are split so as to spend exactly α.
        allowed = alpha * len(null)
        threshold = float(ordered[-int(allowed) - 1])
        tie = (allowed - np.count_nonzero(null > threshold)) / np.count_nonzero(null == threshold)
        error = math.sqrt(level.rate * (1 - level.rate) / len(null)) * (alpha / level.rate)
        return cls(
            test,
            threshold=threshold,
            tie=float(tie),
            design_windows=len(null),
            alpha=float(alpha),
            alpha_error=error,
        )

    def detect(self, windows: Windows, streams: Streams) -> Detection:
        return self.judge(self.test.statistic(windows), windows, streams)

    def judge(self, statistic: Floats, windows: Windows, streams: Streams) -> Detection:
        """A window in which no vulnerable sensor was heard never alarms."""
        alarm = statistic > self.threshold
        tied = statistic == self.threshold
        if tied.any():
            alarm |= tied & (statistic > -np.inf) & (streams.uniform(windows.index) < self.tie)
        return Detection(alarm=alarm, statistic=statistic)

    def details(self) -> dict[str, Any]:
        return {
            "threshold": self.threshold,
            "design_windows": self.design_windows,
            "alpha": self.alpha if self.design_windows else None,
            "alpha_error": self.alpha_error,
        }

    def notes(self) -> list[str]:
        if self.extrapolated:
            return [
                f"The threshold for α = {self.alpha:.3g} is extrapolated, so false alarms may be rarer than that. "
                "Raise fusion.design_windows to measure it."
            ]
        if self.alpha_error <= _NOTABLE_ERROR * self.alpha:
            return []
        text = (
            f"The alarm threshold holds α = {self.alpha:.3g} to ±{self.alpha_error:.2g} (one standard error). "
            "Raise fusion.design_windows for more."
        )
        return [text if self.alpha_error > _GROSS_ERROR * self.alpha else Note.on("design", text)]
