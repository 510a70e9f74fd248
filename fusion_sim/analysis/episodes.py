"""Attack episodes, and how long each rule took over them.

An episode is a longest stretch of time in which the same sensors, and at least one, are attacked.
"""

from dataclasses import dataclass

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints, expand, set_keys
from fusion_sim.attacks.plan import Plan
from fusion_sim.clock import NEVER, SECOND
from fusion_sim.fusion.center import Batch

_ALARM, _ISOLATED, _QUIET = range(3)
_BLIND_ERROR, _BLIND_WINDOWS, _ERROR, _WINDOWS, _CHANCES = range(5)


@dataclass(frozen=True)
class Episodes:
    """Finished episodes. Times are nanoseconds; each rule's columns are seconds or errors, NaN for "none"."""

    number: Ints
    start: Ints
    end: Ints
    sensors: Flags
    rules: dict[str, dict[str, Floats]]


def _per(total: Floats, count: Floats) -> Floats:
    return total / np.where(count > 0, count, np.nan)


class EpisodeTracker:
    """Follows one replication, holding only the episodes that later windows can still affect."""

    def __init__(self, rules: list[str], sensors: int, grace: int) -> None:
        self._rules, self._grace = rules, grace
        self._seen, self._key, self._finished = 0, 0, 0
        self._start, self._end = np.zeros((2, 0), dtype=np.int64)
        self._sensors = np.zeros((0, sensors), dtype=bool)
        self._times = np.zeros((len(rules), 3, 0), dtype=np.int64)
        self._sums = np.zeros((len(rules), 5, 0))
        self._able = np.zeros((len(rules), 2), dtype=bool)

    def _extend(self, plan: Plan) -> None:
        attacked = plan.codes > 0
        keys = set_keys(attacked)
        changes = np.flatnonzero(keys != np.append(self._key, keys[:-1]))
        self._key, self._seen = int(keys[-1]), plan.end
        times, begins = plan.starts[changes], keys[changes] != 0
        if len(times):
            self._end = np.minimum(self._end, times[0])
        self._start = np.append(self._start, times[begins])
        self._end = np.append(self._end, np.append(times[1:], NEVER)[: len(times)][begins])
        self._sensors = np.vstack([self._sensors, attacked[changes[begins]]])
        room = ((0, 0), (0, 0), (0, int(begins.sum())))
        self._times, self._sums = np.pad(self._times, room, constant_values=NEVER), np.pad(self._sums, room)

    def add(self, batch: Batch, plan: Plan, errors: dict[str, Floats]) -> Episodes:
        """Take in a batch, the plan since the last one, and each rule's squared errors (NaN if unknown)."""
        self._extend(plan)
        following, decided = np.append(self._start[1:], NEVER)[: len(self._start)], batch.end + self._grace

        def pairs(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
            return expand(first, np.maximum(stop - first, 0))

        window, episode = pairs(
            np.searchsorted(batch.end, self._start, "right"), np.searchsorted(batch.start, self._end)
        )
        after, ended = pairs(
            np.searchsorted(batch.end, self._end, "right"), np.searchsorted(batch.end, following, "right")
        )
        keys, size = set_keys(self._sensors), len(self._start)
        for name, times, sums, able in zip(self._rules, self._times, self._sums, self._able, strict=True):
            decisions, error = batch.decisions[name], errors[name][window]
            able[:] = (
                decisions.alarm is not None,
                decisions.flagged is not None and batch.truth.attacked is not None,
            )
            if decisions.alarm is not None:
                hit = (decisions.alarm & batch.truth.under_attack)[window]
                np.minimum.at(times[_ALARM], episode[hit], decided[window[hit]])
                chance = decided[after] > times[_ALARM][ended]
                quiet = chance & ~decisions.alarm[after]
                np.minimum.at(times[_QUIET], ended[quiet], decided[after[quiet]])
                sums[_CHANCES] += np.bincount(ended[chance], minlength=size)
            if able[1]:
                right = (set_keys(decisions.flagged)[window] == keys[episode]) & batch.truth.under_attack[
                    window
                ]
                np.minimum.at(times[_ISOLATED], episode[right], decided[window[right]])
            known = error == error
            for row, keep in (
                (_BLIND_ERROR, known & (decided[window] < times[_ALARM][episode])),
                (_ERROR, known),
            ):
                sums[row] += np.bincount(episode[keep], error[keep], size)
                sums[row + 1] += np.bincount(episode[keep], minlength=size)
        return self._release(int(np.count_nonzero(following <= batch.start[-1])))

    def finish(self) -> Episodes:
        """The remaining episodes. One that is still going on ends with the last window."""
        return self._release(len(self._start))

    def _release(self, count: int) -> Episodes:
        start, end, rules = self._start[:count], np.minimum(self._end[:count], self._seen), {}
        for name, times, sums, able in zip(
            self._rules, self._times[..., :count], self._sums[..., :count], self._able, strict=True
        ):
            waits = np.where(times < NEVER, (times - np.stack([start, start, end])) / SECOND, np.nan)
            alarms, isolates = np.where(able, 1.0, np.nan)
            rules[name] = {
                "detected": (times[_ALARM] < NEVER) * alarms,
                "detection_delay": waits[_ALARM],
                "isolated": (times[_ISOLATED] < NEVER) * isolates,
                "isolation_delay": waits[_ISOLATED],
                "recovered": np.where(sums[_CHANCES] > 0, times[_QUIET] < NEVER, np.nan),
                "recovery_time": waits[_QUIET],
                "windows_undetected": sums[_BLIND_WINDOWS] * alarms,
                "error_while_undetected": _per(sums[_BLIND_ERROR], sums[_BLIND_WINDOWS]) * alarms,
                "mse": _per(sums[_ERROR], sums[_WINDOWS]),
            }
        done = Episodes(self._finished + np.arange(count), start, end, self._sensors[:count], rules)
        self._finished += count
        self._start, self._end, self._sensors = self._start[count:], self._end[count:], self._sensors[count:]
        self._times, self._sums = self._times[..., count:], self._sums[..., count:]
        return done
