"""How a rule responded to each episode: when it detected it, isolated it and recovered from it.

An episode gets no credit for an alarm that something else may have caused. An alarm is *in doubt*:

- if its window is *shared*, holding part of another episode too;
- for a rule that remembers, if it has been on since before the episode, or flags a sensor of the episode before.

An alarm in doubt counts only if it flags a *fresh* sensor: one of the episode's own that no other episode attacks in
that window, and that was not flagged already. Flags come cheap once an alarm is on, so if the episode has windows to
itself, one of those must detect it as well.

An episode that no alarm could have been credited to is *inherited*, and is scored neither as detected nor as missed.
That is settled by its past and its timing alone, never by its own samples.
"""

from typing import NamedTuple

import numpy as np

from fusion_sim.analysis.episodes import Episodes, Overlaps, Pairs, appended, rows_of
from fusion_sim.analysis.outcome import Outcome
from fusion_sim.arrays import Flags, Floats, Ints, set_keys
from fusion_sim.clock import NEVER, SECOND
from fusion_sim.fusion.batch import Batch
from fusion_sim.fusion.calendar import Calendar


class Response(NamedTuple):
    """One rule's response to finished episodes. Times are seconds, flags 0 or 1, and NaN is "does not apply"."""

    detected: Floats
    detection_delay: Floats
    isolated: Floats
    isolation_delay: Floats
    recovered: Floats
    recovery_time: Floats
    error_while_undetected: Floats
    mse: Floats
    inherited: Floats
    time_undetected: Floats
    windows_undetected: Floats
    """The windows behind `error_while_undetected`."""
    chances: Floats
    """The windows in which any alarm would have counted, times the share of false alarms that are not in doubt."""


class _Progress(NamedTuple):
    """What is known so far of each open episode. Times are those of decisions, in nanoseconds, or NEVER."""

    first_position: Ints
    already_flagged: Flags
    """(episode, sensor): flagged in the window before its first."""
    judgeable: Flags
    chances: Ints
    """The attacked windows that it has to itself."""
    confirmed: Flags
    """One of those detected it."""
    detected_at: Ints
    isolated_at: Ints
    cleared_at: Ints
    out_of_sight_at: Ints
    """The first decision whose window holds none of it."""
    could_clear: Flags
    error: Floats
    windows: Ints
    error_undetected: Floats
    windows_undetected: Ints

    @classmethod
    def blank(cls, count: int, sensors: int) -> "_Progress":
        return cls(
            first_position=np.full(count, NEVER),
            already_flagged=np.zeros((count, sensors), dtype=bool),
            judgeable=np.zeros(count, dtype=bool),
            chances=np.zeros(count, dtype=np.int64),
            confirmed=np.zeros(count, dtype=bool),
            detected_at=np.full(count, NEVER),
            isolated_at=np.full(count, NEVER),
            cleared_at=np.full(count, NEVER),
            out_of_sight_at=np.zeros(count, dtype=np.int64),
            could_clear=np.zeros(count, dtype=bool),
            error=np.zeros(count),
            windows=np.zeros(count, dtype=np.int64),
            error_undetected=np.zeros(count),
            windows_undetected=np.zeros(count, dtype=np.int64),
        )

    def without_unconfirmed(self) -> "_Progress":
        """With an episode missed after all, if only shared windows detected it although it had others."""
        missed = (self.chances > 0) & ~self.confirmed
        return self._replace(
            detected_at=np.where(missed, NEVER, self.detected_at),
            isolated_at=np.where(missed, NEVER, self.isolated_at),
            cleared_at=np.where(missed, NEVER, self.cleared_at),
            could_clear=self.could_clear & ~missed,
            error_undetected=np.where(missed, self.error, self.error_undetected),
            windows_undetected=np.where(missed, self.windows, self.windows_undetected),
        )


def _per(total: Floats, count: Ints) -> Floats:
    return total / np.where(count > 0, count, np.nan)


class Responder:
    """Follows one rule through the episodes of one replication."""

    def __init__(self, calendar: Calendar, remembers: bool, suspects: Flags) -> None:
        """`suspects` are the sensors that the rule takes to be open to attack. If it names none, all are."""
        self._calendar = calendar
        self._remembers = remembers
        self._suspects = suspects if suspects.any() else ~suspects
        self._progress = _Progress.blank(0, len(suspects))
        self._position = 0
        self._alarms = False
        self._isolates = False

    def add(self, batch: Batch, outcome: Outcome, episodes: Episodes, overlaps: Overlaps) -> None:
        """Take in a batch. `episodes` are all those that are open."""
        new = len(episodes.number) - len(self._progress.windows)
        self._progress = appended(self._progress, _Progress.blank(new, len(self._suspects)))
        decisions = outcome.decisions
        self._alarms = decisions.alarm is not None
        self._isolates = decisions.flagged is not None and batch.truth.attacked is not None
        decided_at = self._calendar.deadline(batch.index)
        if self._alarms:
            self._note_what_stood(outcome, overlaps.during)
            self._note_detections(batch, outcome, episodes, overlaps)
            self._note_recoveries(outcome, decided_at, overlaps.after)
        self._note_errors(outcome, decided_at, overlaps.during)
        self._position += len(batch)

    def _note_what_stood(self, outcome: Outcome, during: Pairs) -> None:
        """For the episodes whose first window this is, note what the rule had flagged before."""
        progress = self._progress
        past = outcome.past
        assert past is not None
        is_first = (np.diff(during.episode, prepend=-1) != 0) & (
            progress.first_position[during.episode] == NEVER
        )
        window = during.window[is_first]
        episode = during.episode[is_first]
        progress.first_position[episode] = self._position + window
        if self._remembers:
            # An alarm that names no sensors could be about any of them.
            named = past.flagged_before if self._isolates else None
            progress.already_flagged[episode] = (
                past.alarm_before[window, None] if named is None else named[window]
            )

    def _note_detections(
        self, batch: Batch, outcome: Outcome, episodes: Episodes, overlaps: Overlaps
    ) -> None:
        progress = self._progress
        decisions = outcome.decisions
        window, episode = overlaps.during
        assert decisions.alarm is not None
        assert batch.truth.under_attack is not None
        assert outcome.past is not None

        own = episodes.sensors[episode]
        unflagged = own & ~progress.already_flagged[episode]
        fresh = unflagged & ~overlaps.others
        flagged = (
            decisions.flagged[window] if self._isolates and decisions.flagged is not None else own & False
        )

        # Could an alarm have been credited to the episode?
        shared_window = overlaps.others.any(axis=1)
        creditable = unflagged.any(axis=1) & (~shared_window | (fresh.any(axis=1) & self._isolates))
        progress.judgeable[episode[creditable]] = True
        attacked = creditable & batch.truth.under_attack[window]
        np.add.at(progress.chances, episode[attacked & ~shared_window], 1)
        np.maximum.at(progress.out_of_sight_at, episode, self._calendar.deadline(batch.index[window] + 1))

        # Was one?
        in_doubt = shared_window
        if self._remembers:
            standing = outcome.past.last_quiet[window] < progress.first_position[episode] - 1
            in_doubt = in_doubt | standing | (flagged & episodes.just_left[episode]).any(axis=1)
        credited = attacked & (~in_doubt | (flagged & fresh).any(axis=1))
        decided_at = self._calendar.deadline(batch.index[window])
        detects = credited & decisions.alarm[window]
        np.minimum.at(progress.detected_at, episode[detects], decided_at[detects])
        progress.confirmed[episode[detects & ~shared_window]] = True
        isolates = credited & (set_keys(flagged) == set_keys(own))
        np.minimum.at(progress.isolated_at, episode[isolates], decided_at[isolates])

    def _note_recoveries(self, outcome: Outcome, decided_at: Ints, after: Pairs) -> None:
        progress = self._progress
        assert outcome.decisions.alarm is not None
        since_detection = decided_at[after.window] > progress.detected_at[after.episode]
        progress.could_clear[after.episode[since_detection]] = True
        quiet = since_detection & ~outcome.decisions.alarm[after.window]
        np.minimum.at(progress.cleared_at, after.episode[quiet], decided_at[after.window[quiet]])

    def _note_errors(self, outcome: Outcome, decided_at: Ints, during: Pairs) -> None:
        progress = self._progress
        count = len(progress.windows)
        error = outcome.error[during.window]
        known = ~np.isnan(error)
        progress.error[:] += np.bincount(during.episode[known], error[known], count)
        progress.windows[:] += np.bincount(during.episode[known], minlength=count)
        undetected = known & (decided_at[during.window] < progress.detected_at[during.episode])
        progress.error_undetected[:] += np.bincount(during.episode[undetected], error[undetected], count)
        progress.windows_undetected[:] += np.bincount(during.episode[undetected], minlength=count)

    def _share_not_in_doubt(self, episodes: Episodes) -> Floats | float:
        """Of the false alarms during each episode, if they fall evenly on the suspects."""
        if not (self._remembers and self._isolates):
            return 1.0
        return 1 - episodes.just_left[:, self._suspects].mean(axis=1)

    def release(self, episodes: Episodes) -> Response:
        """The response to the first of the open episodes, which are finished."""
        count = len(episodes.number)
        done = rows_of(self._progress, slice(count)).without_unconfirmed()
        self._progress = rows_of(self._progress, slice(count, None))

        def seconds(since: Ints, until: Ints) -> Floats:
            return np.where(until < NEVER, (until - since) / SECOND, np.nan)

        def if_judged(values: Floats, able: bool = True) -> Floats:
            return np.where(done.judgeable & able, values, np.nan)

        # A miss lasts until the episode is out of sight, which is later than any alarm on it could have come.
        undetected_until = np.minimum(done.detected_at, done.out_of_sight_at)
        return Response(
            detected=if_judged(done.detected_at < NEVER),
            detection_delay=seconds(episodes.start, done.detected_at),
            isolated=if_judged(done.isolated_at < NEVER, self._isolates),
            isolation_delay=seconds(episodes.start, done.isolated_at),
            recovered=np.where(done.could_clear, done.cleared_at < NEVER, np.nan),
            recovery_time=seconds(episodes.end, done.cleared_at),
            error_while_undetected=if_judged(_per(done.error_undetected, done.windows_undetected)),
            mse=_per(done.error, done.windows),
            inherited=np.where(self._alarms, ~done.judgeable, np.nan),
            time_undetected=if_judged(seconds(episodes.start, undetected_until)),
            windows_undetected=if_judged(done.windows_undetected),
            chances=if_judged(done.chances * self._share_not_in_doubt(episodes)),
        )
