"""Applies a plan to the readings of a group of like sensors, simulated or recorded."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.attacks import effects
from fusion_sim.attacks.base import View
from fusion_sim.attacks.plan import Plan
from fusion_sim.clock import SECOND, Grid, ticks
from fusion_sim.errors import InputError
from fusion_sim.model.laws import Law, Noise
from fusion_sim.model.network import Network
from fusion_sim.model.priors import InverseChiSquared
from fusion_sim.model.windows import OFF_MODEL
from fusion_sim.streams import Streams, Tape


@dataclass(frozen=True)
class Readings:
    """Consecutive samples of a group, from row `first` on. Arrays broadcast to (row, sensor)."""

    first: int
    time: Ints
    signal: Floats
    """The reading without noise. A recording has only the reading itself."""
    value: Floats
    stretch: Floats | None = None
    """√X, if X is a variance."""


def with_noise(signal: Floats, noise: Floats, law: Noise, stretch: Floats | None) -> Floats:
    """A reading made of `signal` and a draw of `law`."""
    if stretch is None:
        return signal + noise
    mean = getattr(law, "mean", 0.0)
    return signal + mean + stretch * (noise - mean)


class Feed(ABC):
    """Random access to the honest readings of the sensors `members`."""

    def __init__(self, members: slice, slots: int, window: float, streams: Streams) -> None:
        self.members, self._slots, self._windows, self._streams = members, slots, Grid(window), streams
        self._tapes: dict[Any, Tape] = {}

    @abstractmethod
    def read(self, first: int, stop: int) -> Readings:
        """Rows first … stop − 1."""

    @abstractmethod
    def due(self, rows: Ints) -> Ints:
        """When these rows are scheduled."""

    @abstractmethod
    def rows_before(self, time: Ints) -> Ints:
        """How many rows are scheduled before each time."""

    def noise(self, name: str, law: Noise, first: int, stop: int) -> Floats:
        """Draws of `law` for these rows, from the stream `name`. Each row always gets the same ones."""
        key, count = (name, id(law)), self.members.stop - self.members.start
        if key not in self._tapes:
            shape = (count,) if isinstance(law, Law) else (count, self._slots)
            self._tapes[key] = Tape(self._streams / name, law.sample, *shape)
        if isinstance(law, Law):
            return self._tapes[key].rows(first, stop)
        rows = np.arange(first, stop)
        window = self._windows.index(self.due(rows))
        slot = np.minimum(rows - self.rows_before(self._windows.at(window)), self._slots - 1)
        return self._tapes[key].rows(int(window[0]), int(window[-1]) + 1)[window - window[0], :, slot]

    def latest(self, time: Ints, column: Ints) -> Floats:
        """Each given sensor's last honest reading before each time, or its very first."""
        rows = np.maximum(self.rows_before(time) - 1, 0)
        distinct, result = np.unique(rows), np.empty(len(rows))
        for run in np.split(distinct, np.flatnonzero(np.diff(distinct) > 1024) + 1):
            inside = (rows >= run[0]) & (rows <= run[-1])
            result[inside] = self.read(int(run[0]), int(run[-1]) + 1).value[
                rows[inside] - run[0], column[inside]
            ]
        return result


def check_effect(effect: effects.Effect | None, network: Network) -> None:
    """Refuse an effect that has no meaning for the network's source."""
    if isinstance(network.prior, InverseChiSquared) and isinstance(
        effect, effects.Collude | effects.GainChange
    ):
        raise InputError(
            f"the {effect.kind} effect does not support the inverse-chi2 prior, which has no gains"
        )
    if isinstance(effect, effects.Collude):
        target = effect.shift if effect.value is None else effect.value
        if np.array(target).shape != network.gain.shape[1:]:
            raise InputError("the collude effect needs one number for each component of X")


def _altered(
    feed: Feed, view: View, readings: Readings, code: int, time: Ints, onset: Ints, hit: Any
) -> Floats:
    """What the samples `hit` read under one effect."""
    network, effect, sensor = view.network, view.effects[code], feed.members.start
    value, stop = readings.value, readings.first + len(readings.value)
    gain, offset = network.gain[sensor], network.offset[sensor]
    check_effect(effect, network)

    def noisy(name: str, law: Noise | None, signal: Floats) -> Floats:
        assert law is not None
        return with_noise(signal, feed.noise(name, law, readings.first, stop), law, readings.stretch)[hit]

    match effect:
        case None:
            return noisy("attack", network.compromised.laws[sensor], readings.signal)
        case effects.OtherNoise():
            return noisy("attack", effect.law, readings.signal)
        case effects.Bias():
            return value[hit] + effect.size
        case effects.Ramp():
            return value[hit] + effect.rate * (time - onset) / SECOND
        case effects.GainChange():
            return (value + (effect.factor - 1) * (readings.signal - offset))[hit]
        case effects.Stuck():
            return feed.latest(onset, hit[1]) if effect.value is None else np.full(len(time), effect.value)
        case effects.Replay():
            return feed.latest(feed.due(readings.first + hit[0]) - ticks(effect.lag) + 1, hit[1])
        case effects.Collude() if effect.value is None:
            return value[hit] + np.dot(gain, np.array(effect.shift))
        case effects.Collude():
            return noisy("noise", network.clean.laws[sensor], np.dot(gain, np.array(effect.value)) + offset)
    raise InputError(f"unknown effect {type(effect).__name__}")


def tamper(feed: Feed, view: View, readings: Readings, plan: Plan, onsets: Ints) -> tuple[Floats, Ints]:
    """The readings as the sensors report them, and the true state of each."""
    planned, shape = plan.codes[:, feed.members], readings.value.shape
    if not planned.any():
        return readings.value, np.zeros(shape, dtype=np.int8)
    segment = plan.segment(readings.time)
    codes = planned[segment[:, 0]] if segment.shape[1] == 1 else np.take_along_axis(planned, segment, axis=0)
    value = readings.value.copy()
    for code in np.unique(planned[planned > 0]).tolist():
        hit = np.nonzero(codes == code)
        if len(hit[0]):
            at = (hit[0], hit[1] if segment.shape[1] > 1 else 0)
            onset = onsets[segment[at], feed.members.start + hit[1]]
            value[hit] = _altered(feed, view, readings, code, readings.time[at], onset, hit)
    return value, np.minimum(codes, OFF_MODEL).astype(np.int8)
