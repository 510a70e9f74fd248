"""The base of the rules that gather evidence about each sensor over time, and whose alarms last."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

from fusion_sim.rules.builtin import AlarmKeys, BuiltInRule
from fusion_sim.rules.context import Context

_WANTED_ALARMS = 200
"""False alarms in a design by default, which puts the standard error at 7% of their interval."""
_FEWEST_ALARMS = 40
_VECTOR_WORK = 4000
"""A vector X is followed one window at a time, which costs as much as so many samples."""


class LatchingRule(AlarmKeys, BuiltInRule):
    """Each sensor has a score, a log likelihood ratio. Its threshold is set by the false-alarm interval."""

    ignores_subsets: ClassVar[bool] = True

    def design_size(self, context: Context) -> int:
        wait = context.settings.alarm_interval / context.settings.step
        wanted = max(_WANTED_ALARMS * wait, 10_000)
        work = _VECTOR_WORK if context.network.x_shape else 0
        return context.affordable(
            wanted, least=10 * _FEWEST_ALARMS, kept=len(context.network.names), work=work
        )

    @abstractmethod
    def measure_threshold(self, windows: int, wait: float) -> float:
        """The threshold for a mean `wait` until a false alarm, from so many calm `windows`."""

    def design_threshold(self, scores: int) -> None:
        """Set `threshold`, for so many `scores`. It is measured for as long a wait as the design can show."""
        settings = self.context.settings
        self._wait = settings.alarm_interval / settings.step
        self._design_windows = self.design_size(self.context)
        self._measured_wait = min(self._wait, self._design_windows / _FEWEST_ALARMS)
        self.threshold = self.measure_threshold(self._design_windows, self._measured_wait)

        if self._wait > self._measured_wait and self.threshold < 0:
            # Nothing can be extrapolated from below zero. At this threshold the wait is at least that asked for.
            self.threshold = math.log(max(scores, 1) * self._wait)
        else:
            # Beyond what the design can measure, the mean wait grows as e^threshold.
            self.threshold += math.log(self._wait / self._measured_wait)

    def details(self) -> dict[str, Any]:
        return {
            "threshold": self.threshold,
            "false_alarm_interval": self.context.settings.alarm_interval,
            "design_windows": self._design_windows,
            "interval_relative_error": math.sqrt(self._measured_wait / self._design_windows),
            "extrapolated": self._measured_wait < self._wait,
        }

    def design_notes(self) -> list[str]:
        if self._measured_wait == self._wait:
            return []
        return [
            f"The threshold of {self.name} is extrapolated or bounded, so its false alarms may be rarer than asked. "
            "Raise fusion.design_windows to measure it."
        ]

    def designed_false_alarms(self) -> float | None:
        return 1 / self._wait
