"""One adversary in one replication, run as far ahead as causality allows."""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Flags, Ints
from fusion_sim.attacks.base import Adversary, never_alarms, watched_rule
from fusion_sim.attacks.tampering import Stretch
from fusion_sim.attacks.view import Alarm, Commitment, Move, Sighting, View
from fusion_sim.clock import NEVER, SECOND, ticks
from fusion_sim.compiled import compiled
from fusion_sim.errors import InputError
from fusion_sim.fusion.batch import Batch
from fusion_sim.fusion.center import Center, Decided
from fusion_sim.fusion.lookout import Lookout
from fusion_sim.model.attack_plan import Plan
from fusion_sim.rules.base import Decisions, Rule

_MOST_IDLE_MOVES = 10_000
_MOST_CODES = 2**20
"""A stretch ends once its plan holds this many numbers."""
_CODES_A_MOVE = 64
"""What a move costs in memory besides its codes, in the same unit."""


@compiled
def _find_onsets(starts: Ints, codes: Ints, last_code: Ints, last_onset: Ints, onsets: Ints) -> None:
    """Fill `onsets` with when each sensor's state in each segment began. The two `last` arrays move on in place."""
    for segment in range(len(starts)):
        for sensor in range(codes.shape[1]):
            if codes[segment, sensor] != last_code[sensor]:
                last_code[sensor] = codes[segment, sensor]
                last_onset[sensor] = starts[segment]
            onsets[segment, sensor] = last_onset[sensor]


class Campaign:
    """An adversary's plan so far, and the alarms that it may see."""

    def __init__(self, adversary: Adversary, view: View, rules: Sequence[Rule]) -> None:
        self.view = view
        self.time = 0
        """Everything before this has been handed out."""
        self._moves = deepcopy(adversary).moves(view)
        self._commitment = view.hold(0)
        watched = watched_rule(adversary, rules)
        self._watched = next((rule for rule in rules if rule.name == watched), None)
        self._news_lag = view.calendar.grace + ticks(getattr(adversary, "delay", None) or 0.0)
        load = adversary.foreseen_load(view)
        self._backdates = load.backdates
        self._foreseen_packets = load.packets_a_sample
        self._reads_flags = adversary.reads_flags
        self._windows_heard = 0
        self._codes = self._commitment.plan.codes[0].copy()
        self._onsets = np.zeros(len(view.network.names), dtype=np.int64)
        self._counted_until = 0
        self._moves_counted = 0
        self._last_move = -1

    @property
    def waiting(self) -> bool:
        """Whether the next move depends on a window that is not decided yet."""
        if self._watched is None or self.time < self._commitment.plan.end or self._commitment.blind:
            return False
        return self.view.calendar.end(self._windows_heard) + self._news_lag <= self.time

    @property
    def _unforeseen_packets(self) -> int:
        """By what factor a user's adversary has come to forge more packets than the batches were cut for."""
        return max(self.view.packets_a_sample // self._foreseen_packets, 1)

    def next_commitment(self, now: int) -> Commitment:
        """Ask the adversary what it does from `now` on."""
        self.view.tick = now
        self.count_move(now)
        for _ in range(_MOST_IDLE_MOVES):
            move = next(self._moves, None)
            if move is None:
                return self.view.hold(NEVER)
            if not isinstance(move, Move | Commitment):
                raise InputError(f"an adversary must yield `Move`s, not {type(move).__name__}")
            commitment = self.view.commitment(move) if isinstance(move, Move) else move
            if commitment.plan.end > now:
                return commitment
        raise InputError(f"the adversary keeps making moves of no length at {self.view.now} s")

    def count_move(self, now: int) -> None:
        """A user's attacks cannot be foreseen, so their pace is checked as they go. An instant counts once."""
        if now == self._last_move:
            return
        self._last_move = now
        if now >= self._counted_until:
            self._counted_until = now + ticks(self.view.window)
            self._moves_counted = 0
        self._moves_counted += 1
        # Twice the limit, since that is on the mean, and a random adversary is sometimes quicker.
        if self._moves_counted > 2 * limits.SWITCHES_A_WINDOW:
            raise InputError(
                f"at {now / SECOND} s the adversary is above the limit of {limits.SWITCHES_A_WINDOW:,} "
                "switches a window"
            )

    def advance(self, until: int) -> Stretch:
        """The plan from `time` toward `until`. It stops short where it is `waiting`, or would grow large."""
        parts = []
        size = 0
        while self.time < until and not self.waiting and size < _MOST_CODES:
            if self._commitment.plan.end <= self.time:
                packets_before = self._unforeseen_packets
                self._commitment = self.next_commitment(self.time)
                if self._unforeseen_packets > packets_before:
                    until = min(until, self.time + 1)  # So that `play` goes on in shorter blocks.
            committed = self._commitment.plan
            part = committed.between(self.time, min(committed.end, until))
            parts.append(part)
            self.time = part.end
            size += part.codes.size + _CODES_A_MOVE
        plan = Plan.join(parts)

        onsets = np.empty(plan.codes.shape, dtype=np.int64)
        _find_onsets(plan.starts, plan.codes, self._codes, self._onsets, onsets)
        return Stretch(plan=plan, onsets=onsets)

    @property
    def watched(self) -> str | None:
        """The name of the rule whose alarms the adversary sees."""
        return self._watched.name if self._watched else None

    def hear(self, batch: Batch) -> None:
        """Take note of the watched rule's decisions."""
        if self._watched:
            self.hear_latest(batch.decisions[self._watched.name], len(batch))

    def hear_latest(self, decisions: Decisions, windows: int = 1) -> None:
        """The same for the last few `windows` of its `decisions`."""
        if decisions.alarm is None:
            raise never_alarms(str(self.watched))
        self._queue(
            decisions.alarm[-windows:], None if decisions.flagged is None else decisions.flagged[-windows:]
        )

    def _queue(self, alarms: Flags, flags: Flags | None) -> None:
        """Queue the alarms of the next windows, each to be seen after the grace period and the delay."""
        first = self._windows_heard
        self._windows_heard += len(alarms)
        names = self.view.network.names
        for row in alarms.nonzero()[0].tolist():
            flagged = [] if flags is None else flags[row].nonzero()[0].tolist()
            end = self.view.calendar.end(first + row)
            alarm = Alarm(time=end / SECOND, sensors=tuple([names[sensor] for sensor in flagged]))
            self.view.inbox.append(Sighting(visible=end + self._news_lag, alarm=alarm))

    def play(
        self, center: Center, windows: int, send: Callable[[Stretch], None], block: int | None = None
    ) -> Iterator[Decided]:
        """Take turns with `center` until it has decided `windows` windows.

        `send` must give the center the samples of a stretch, which is at most `block` windows long.
        """
        calendar = center.calendar
        last_end = calendar.end(windows - 1)
        center.windower.end = last_end
        lookout = None
        if self._watched and not self._reads_flags and Lookout.can_serve(center, self._watched):
            lookout = Lookout(center, self._watched)

        while center.next_window < windows:
            batch = max(center.batch_length // self._unforeseen_packets, 1)
            if self.time < last_end:
                length = block or batch
                block_end = (calendar.ended(self.time) // length + 1) * length
                send(self.advance(min(calendar.end(block_end - 1), last_end)))

            # A window has all its samples at its end, unless later ones can be backdated into it.
            complete = calendar.due(self.time) if self._backdates else calendar.ended(self.time)
            full_batches = complete - (complete - center.next_window) % batch
            if self.time >= last_end:
                complete = full_batches = windows

            # Windows wait for a full batch, unless the adversary is waiting for them.
            news_until = complete if self.waiting else full_batches
            if lookout:
                for alarms in lookout.look_until(news_until):
                    self._queue(alarms, flags=None)
                yield from center.decide_until(full_batches)
            else:
                for decided in center.decide_until(news_until):
                    self.hear(decided.batch)
                    yield decided
