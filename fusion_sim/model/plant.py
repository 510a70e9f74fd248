"""A model as a control engineer writes it, and the known inputs that drive it."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fusion_sim.arrays import Floats, Ints, carried
from fusion_sim.errors import InputError
from fusion_sim.spec import LARGEST


class Plant(NamedTuple):
    """x′ = A·x + B·u + b + w, and y = H·x + offset + v. A scalar X has one component."""

    A: Floats
    B: Floats
    """It has no columns if there is no input."""
    Q: Floats
    """The covariance of w."""
    H: Floats
    """For a sensor that reads a distance, its row at the prior's mean."""
    R: Floats
    """The variance of v for each sensor, as a vector."""
    b: Floats
    offset: Floats
    mean: Floats
    cov: Floats
    """These two are the law of x at time 0."""
    step: float | None
    """The seconds between steps; None if x never changes."""
    holds: bool
    """Whether x keeps its value between steps even in real readings."""

    @property
    def crudest_error(self) -> Floats:
        """For each component, the error of the worst sensor that sees it, or else of any."""
        rows = np.abs(self.H)
        errors = np.divide(np.sqrt(self.R)[:, None], rows, out=np.zeros(rows.shape), where=rows > 0).max(
            axis=0
        )
        return np.where(errors > 0, errors, errors.max() or 1.0).clip(max=1e30)

    @property
    def is_stable(self) -> bool:
        return bool(np.abs(np.linalg.eigvals(self.A)).max() < 1 - 1e-9)


class Inputs(NamedTuple):
    """u is `values[i]` for whatever X does after the nanosecond `since[i]`, and 0 before the first."""

    since: Ints
    values: Floats
    """(change, input)."""

    def before(self, time: Ints) -> Floats:
        """The u that brought X to each of these times, as (time, input)."""
        latest = np.searchsorted(self.since, time) - 1
        if not len(self.since):
            return np.zeros((len(time), self.values.shape[1]))
        return np.where(latest[:, None] >= 0, self.values[latest], 0.0)


NO_INPUTS = Inputs(since=np.zeros(0, dtype=np.int64), values=np.zeros((0, 0)))
NO_INPUT_IN_MODEL = "X has no input; give source.dynamics the kind `linear`, and an `input`"


def checked_input(u: ArrayLike, size: int) -> Floats:
    """A user's u, for a plant with so many inputs."""
    if not size:
        raise InputError(NO_INPUT_IN_MODEL)
    try:
        value = np.asarray(u, dtype=float).reshape(size)
    except (TypeError, ValueError):
        raise InputError(f"u must be {size} number{'s' * (size > 1)}, not {u!r:.80}") from None
    if not all(abs(number) <= LARGEST for number in value.tolist()):
        raise InputError(f"u must be finite, and at most {LARGEST:g} in size, not {u!r:.80}")
    return value


class InputLog:
    """Collects the changes of u."""

    def __init__(self, size: int) -> None:
        self._since = np.empty(16, dtype=np.int64)
        self._values = np.empty((16, size))
        self.inputs = Inputs(self._since[:0], self._values[:0])

    @classmethod
    def of(cls, time: Ints, values: Floats) -> "InputLog":
        """From the rows of a log, in order of time. Where an input is NaN, it stays as it was."""
        values = carried(values, ~np.isnan(values), before=np.zeros(values.shape[1]))
        is_last = np.diff(time, append=time[-1] + 1) > 0
        time = time[is_last]
        values = values[is_last]
        changes = np.diff(values, axis=0, prepend=0.0).any(axis=1)
        log = cls(values.shape[1])
        log.inputs = Inputs(time[changes], values[changes])
        return log

    def forget(self, before: int) -> None:
        """Drop the changes that have no bearing from this time on, once they are the most."""
        since, values = self.inputs
        stale = bisect_left(since, before) - 1
        if 2 * stale > len(since):
            self._since = np.concatenate([since[stale:], since])
            self._values = np.concatenate([values[stale:], values])
            self.inputs = Inputs(self._since[: len(since) - stale], self._values[: len(since) - stale])

    def set(self, since: int, value: Floats) -> None:
        """This takes the place of any change at that time, or later."""
        count = len(self.inputs.since)
        if count and since <= self._since[count - 1]:
            count = bisect_left(self._since, since, hi=count)
        if count == len(self._since):
            self._since = np.concatenate([self._since, self._since])
            self._values = np.concatenate([self._values, self._values])
        self._since[count] = since
        self._values[count] = value
        self.inputs = Inputs(self._since[: count + 1], self._values[: count + 1])
