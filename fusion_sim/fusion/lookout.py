"""One rule's alarms, ahead of the fusion center.

An adversary that reacts needs them every few windows, and a call costs as much as dozens of windows do. So a lookout
works out only those at each stop. The center decides the same windows later, a full batch at a time.
"""

from collections.abc import Iterator
from copy import copy

from fusion_sim.arrays import Flags
from fusion_sim.fusion.center import Center
from fusion_sim.rules.base import Rule
from fusion_sim.rules.catalogue import is_built_in

_SHORTEST_BATCH = 256
"""With shorter batches, a window holds so many samples that testing it twice costs more than the calls do."""


class Lookout:
    """Runs a twin of `rule` on the samples that `center` is given from now on."""

    def __init__(self, center: Center, rule: Rule) -> None:
        self._windower = center.windower.branch()
        self._next_window = center.next_window
        self._batch_length = center.batch_length
        self._twin = copy(rule)
        self._twin.start(rule.streams)

    @staticmethod
    def can_serve(center: Center, rule: Rule) -> bool:
        """A user's rule, or subclass, may keep a state that a twin would share. An oracle needs the truth."""
        return is_built_in(rule) and not rule.needs_truth and center.batch_length >= _SHORTEST_BATCH

    def look_until(self, stop: int) -> Iterator[Flags]:
        """Whether each of the next windows alarms, up to number `stop`, a batch at a time."""
        while self._next_window < stop:
            first = self._next_window
            self._next_window = min(first + self._batch_length, stop)
            windows = self._windower.close(first, self._next_window).windows
            yield self._twin.alarms(windows)
