"""A batch of windows: what a rule is given."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints, Rows, carried
from fusion_sim.clock import SECOND
from fusion_sim.model.packed import OWN_COLUMNS, Moments, Packed
from fusion_sim.model.plant import NO_INPUTS, Inputs

T = TypeVar("T")
State = TypeVar("State", bound=tuple[Any, ...])

CLEAN = 0
"""The true state of a sample that follows g⁰."""
COMPROMISED = 1
"""The true state of a sample that follows g¹."""
OFF_MODEL = 2
"""The true state of a sample that follows a law that the model does not hold."""


def _are_alternatives(index: Ints) -> bool:
    return len(index) > 1 and index[0] == index[-1]


def in_lanes(index: Ints, state: State) -> tuple[Ints, State]:
    """The lane of each of these windows, and the state for them to move on in place.

    A state is a record of arrays whose first axis is the lane, and window i is in lane i mod their number. Alternatives
    get a copy, with a lane for each.
    """
    lanes = index % len(state[0])
    if not _are_alternatives(index):
        return lanes, state
    return np.arange(len(index)), type(state)(*(part[lanes] for part in state))


class Windows:
    """The readings of a batch of windows.

    Parameters
    ----------
    values : ndarray of shape (window, sensor, sample)
        `values[w, l, r]` is sample r of sensor l in window w, or NaN.
    index : ndarray of shape (window,)
        The number of each window.
    """

    quarantined: Ints | int = 0
    """How many samples the center itself left out, as (window, sensor)."""
    inputs: Inputs = NO_INPUTS
    """All the changes of u so far."""
    recorded: bool = False
    """Whether these are real readings. Their links, and X between its steps, need not do as in a simulation."""
    start_of: Callable[[Ints], Ints] | None = None
    """Gives the nanosecond at which windows start."""

    def __init__(self, values: Floats | Packed, index: Ints) -> None:
        self.index = index
        self._memo: dict[Hashable, Any] = {}
        # The form that is not given is worked out if it is asked for.
        if isinstance(values, Packed):
            self.packed = values
        else:
            self.values = values

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def values(self) -> Floats:
        """The readings, with every sensor padded with NaN to the length of the busiest."""
        values = self.packed.padded(self.packed.values, np.nan)
        values.flags.writeable = False  # Every rule must see the same readings.
        return values

    @cached_property
    def packed(self) -> Packed:
        """The readings without the padding."""
        return Packed.of_padded(self.values)

    @cached_property
    def moments(self) -> Moments:
        """Each sensor's count, mean and sum of squared deviations, as (sensor, window)."""
        return self.packed.moments()

    @cached_property
    def counts(self) -> Ints:
        """The number of samples, as (window, sensor)."""
        return self.moments.count.T.astype(np.int64)

    @cached_property
    def times(self) -> Floats:
        """The stamp of each of `values`, in seconds from the start of window 0; NaN where there is none."""
        if not len(self.packed.stamps):
            return np.full(self.values.shape, np.nan)
        return self.packed.padded(self.packed.stamps / SECOND, np.nan)

    @cached_property
    def _own(self) -> Floats:
        if not len(self.packed.own):
            return np.full((*self.values.shape, OWN_COLUMNS), np.nan)
        return self.packed.padded(self.packed.own, np.nan)

    @property
    def std(self) -> Floats:
        """The standard deviation that each of `values` brought; NaN where it brought none."""
        return self._own[..., 0]

    @property
    def anchors(self) -> Floats:
        """Likewise its anchor, with a last axis of three."""
        return self._own[..., 1:]

    @cached_property
    def control(self) -> Floats | None:
        """The input u that brought X to the start of each window, as (window, input); None if the model has none."""
        if self.start_of is None or not self.inputs.values.shape[1]:
            return None
        return self.inputs.before(self.start_of(self.index))

    def with_readings(self, packed: Packed, rows: Rows = slice(None)) -> "Windows":
        """Some of these windows, with other readings."""
        windows = Windows(packed, self.index[rows])
        windows.quarantined = 0 if isinstance(self.quarantined, int) else self.quarantined[rows]
        windows.start_of = self.start_of
        windows.inputs = self.inputs
        windows.recorded = self.recorded
        return windows

    def with_values(self, values: Floats) -> "Windows":
        """The same windows with other `values`, in the same places."""
        return self.with_readings(self.packed.with_padded(values))

    def take(self, rows: Rows) -> "Windows":
        """Some of the windows."""
        return self.with_readings(self.packed.take(rows), rows)

    def only(self, keep: Flags) -> "Windows":
        """The same windows with only the samples flagged in `keep`, which broadcasts against `values`."""
        if np.ndim(keep) == 3 and np.shape(keep)[2] == 1:
            return self.with_readings(self.packed.only(keep[:, :, 0]))
        return self.with_values(np.where(keep, self.values, np.nan))

    @property
    def are_alternatives(self) -> bool:
        """Whether these are several versions of one window, such as the lies that an attacker weighs.

        A built-in rule judges each from its present state, and leaves that as it is; see `in_lanes`.
        """
        return _are_alternatives(self.index)

    def standing(self, values: Floats, fresh: Flags, last: Floats) -> Floats:
        """Each sensor's latest value that is `fresh`, as (window, sensor). `last` has those so far, and moves on."""
        if self.are_alternatives:
            return np.where(fresh, values, last)
        standing = values if fresh.all() else carried(values, fresh, before=last)
        last[:] = standing[-1]
        return standing

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute something once for this batch, for all the rules that ask.

        Rules with different models see the same batch, so `key` must hold all else that the result depends on.
        """
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]
