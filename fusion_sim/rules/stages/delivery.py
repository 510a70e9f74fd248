"""Is a sensor's channel being meddled with? A chain of two states for each, fed by how many of its samples arrive.

What the channel does by itself is learnt from calm windows, as the chance of each `outcome` in each *situation*:
after a window with some outcome, or after so long a silence. That covers loss, bursts, delays and slow sensors alike.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.compiled import compiled
from fusion_sim.model.windows import Windows, in_lanes

_SILENT = 0
_SHARES = (0.0, 0.25, 0.5, 0.75, 0.9, 1 - 1e-9, 2 - 1e-9)
"""The outcomes are the ranges between these shares of a sensor's slots. The first is silence, and the last a flood."""
_OUTCOMES = len(_SHARES) + 1
_FULL = _OUTCOMES - 2
_SITUATIONS = _OUTCOMES + 40
"""One for each outcome, and one for each doubling of a silence."""

_END = 0.05
"""The chance a window that meddling ends."""
_SILENCED = 0.5
_KEPT_SILENT = 0.95
"""The chance that a meddler silences a window: after one that was heard, and after one that was not."""
_RAREST = 1e-4
"""No outcome is taken to be rarer than this, since a real channel can do what its model never did."""


class _History(NamedTuple):
    """Of each (lane, sensor)."""

    outcome: Ints
    silence: Ints
    """Windows since the last one that was heard."""

    @classmethod
    def at_start(cls, lanes: int, sensors: int) -> "_History":
        return cls(
            outcome=np.full((lanes, sensors), _FULL), silence=np.zeros((lanes, sensors), dtype=np.int64)
        )


@compiled
def _fill_situations(
    lanes: Ints, history: _History, outcomes: Ints, excused: Flags, situations: Ints
) -> None:
    for window, lane in enumerate(lanes):
        for sensor, outcome in enumerate(outcomes[window]):
            silence = history.silence[lane, sensor]
            doublings = 0
            while silence >> doublings:
                doublings += 1
            situations[window, sensor] = _OUTCOMES + doublings if silence else history.outcome[lane, sensor]
            if not excused[window, sensor]:
                history.outcome[lane, sensor] = outcome
                history.silence[lane, sensor] = silence + 1 if outcome == _SILENT else 0


class _Arrivals(NamedTuple):
    """Each is (window, sensor)."""

    situation: Ints
    outcome: Ints


def _arrivals(windows: Windows, slots: Ints, excused: Flags, history: _History) -> _Arrivals:
    outcomes = np.ascontiguousarray(np.searchsorted(_SHARES, windows.counts / slots))
    situations = np.empty_like(outcomes)
    _fill_situations(*in_lanes(windows.index, history), outcomes, excused, situations)
    return _Arrivals(situation=situations, outcome=outcomes)


class Channels(NamedTuple):
    """What the design has learnt."""

    slots: Ints
    group: Ints
    """For each sensor. Like sensors are learnt together."""
    ratios: Floats
    """P(outcome | meddling) / P(outcome | none), as (group, situation, outcome)."""

    @classmethod
    def learnt(
        cls, calm_runs: Iterable[Iterable[Windows]], slots: Ints, alike: tuple[Ints, ...], lanes: int
    ) -> "Channels":
        group = np.empty(len(slots), dtype=np.int64)
        for number, members in enumerate(alike):
            group[members] = number

        seen = np.zeros((len(alike), _SITUATIONS, _OUTCOMES))
        for run in calm_runs:
            history = _History.at_start(lanes, len(slots))
            for windows in run:
                arrivals = _arrivals(windows, slots, np.zeros(windows.counts.shape, dtype=bool), history)
                np.add.at(seen, (group, arrivals.situation, arrivals.outcome), 1)

        # Each situation gets one more window, with the channel's usual outcomes. A silence may be of a kind that the
        # design never saw, so there it is half as likely to have any.
        usual = seen.sum(axis=1, keepdims=True) / seen.sum(axis=(1, 2), keepdims=True)
        in_silence = np.arange(_SITUATIONS) >= _OUTCOMES
        seen += np.where(in_silence[:, None], (usual + 1 / _OUTCOMES) / 2, usual)
        calm = np.maximum(seen / seen.sum(axis=2, keepdims=True), _RAREST)

        silenced = np.where(in_silence, _KEPT_SILENT, _SILENCED)
        meddled = (1 - silenced)[:, None] * (calm + 1 / _OUTCOMES) / 2
        meddled[:, :, _SILENT] += silenced
        return cls(slots=slots, group=group, ratios=meddled / calm)


class _Suspicion(NamedTuple):
    odds: Floats
    """Of meddling, as (lane, sensor)."""


@compiled
def _follow(lanes: Ints, suspicion: _Suspicion, ratios: Floats, onset: float, result: Floats) -> None:
    """Fill in the odds of meddling after each window. `suspicion` moves on in place."""
    odds = suspicion.odds
    for window, lane in enumerate(lanes):
        for sensor, ratio in enumerate(ratios[window]):
            before = odds[lane, sensor]
            predicted = (onset + before * (1 - _END)) / (1 - onset + before * _END)
            odds[lane, sensor] = result[window, sensor] = predicted * ratio


class DeliveryWatch:
    """Follows the channels through one replication. `onset` is the chance a window that meddling starts."""

    def __init__(self, channels: Channels, onset: float, lanes: int) -> None:
        self._channels = channels
        self._onset = onset
        self._history = _History.at_start(lanes, len(channels.slots))
        self._suspicion = _Suspicion(odds=np.zeros((lanes, len(channels.slots))))

    def odds(self, windows: Windows, excused: Flags) -> Floats:
        """Of meddling, as (window, sensor). A window that is `excused` counts as one that nobody meddled with."""
        channels = self._channels
        arrivals = _arrivals(windows, channels.slots, excused, self._history)
        ratios = channels.ratios[channels.group, arrivals.situation, arrivals.outcome]
        result = np.empty(ratios.shape)
        _follow(
            *in_lanes(windows.index, self._suspicion), np.where(excused, 0.0, ratios), self._onset, result
        )
        return result
