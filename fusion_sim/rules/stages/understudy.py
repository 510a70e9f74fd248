"""A way back for a filter over windows that has locked itself out.

When a filter distrusts a sensor, its own past may be what is wrong. So an *understudy* forgets that past, and trusts
every reading. It lasts while they all agree with it and the *suspect* stays distrusted, and in the end takes over.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats
from fusion_sim.inference.chi_squared import normal_score
from fusion_sim.inference.tracker import CONSISTENT, MOST_SURPRISE, OPEN_MINDED
from fusion_sim.inference.vector.conditioning import Readings, Updates
from fusion_sim.model.motion import Motion, State
from fusion_sim.model.windows import Windows
from fusion_sim.rules.context import Context
from fusion_sim.rules.stages.memory import Lanes
from fusion_sim.rules.stages.tracking import reach_of_noise

_SETTLED = 3
"""After so many refusals, an understudy is a serious rival."""
_SMALL = 1e-12


class _Understudy(NamedTuple):
    state: State
    suspect: int
    refusals: int
    """In how many windows the suspect has been distrusted."""
    lean: float
    """The sum of the suspect's standardised residuals. It would grow if other sensors contradicted an offset."""


def _started(state: State, readings: Readings, distrusted: Flags) -> _Understudy | None:
    if not np.count_nonzero(distrusted):
        return None
    readings = readings.near(state.mean)
    squares = np.where(distrusted, readings.weight * (readings.value - readings.rows @ state.mean) ** 2, -1.0)
    widening = OPEN_MINDED * min(max(squares.max(), 1.0), MOST_SURPRISE)
    return _Understudy(
        State(state.mean, widening * state.covariance), int(squares.argmax()), refusals=1, lean=0.0
    )


def _continued(
    last: _Understudy, prediction: State, readings: Readings, distrusted: Flags
) -> _Understudy | None:
    """None once it is contradicted, or no longer needed."""
    suspect = last.suspect
    is_heard = bool(readings.weight[suspect])
    if is_heard and not distrusted[suspect]:
        return None
    updates = Updates()
    (mean, _), readings = readings.settled(prediction.mean, partial(updates.conditioned, prediction))
    update = updates.of(prediction.covariance, readings)
    root_weight = np.sqrt(readings.weight)
    residuals = root_weight * (readings.value - readings.rows @ mean)
    innovations = root_weight * (readings.value - readings.rows @ prediction.mean)

    chi_squared = max(float(innovations @ residuals), float(residuals @ residuals))
    if normal_score(chi_squared, int(np.count_nonzero(readings.weight))) > CONSISTENT:
        return None
    spare = max(1 - readings.weight[suspect] * update.signal_variance[suspect], _SMALL)
    lean = last.lean + residuals[suspect] / math.sqrt(spare)
    refusals = last.refusals + is_heard
    if lean**2 > CONSISTENT**2 * refusals:
        return None
    return _Understudy(State(mean, update.covariance), suspect, refusals, lean)


class Reviewed(NamedTuple):
    state: State
    took_over: bool = False
    doubt: Floats | float = 0.0
    """What to add to the variances that are reported, while either of the two may be right."""


class Understudies:
    """Those of one replication's lanes. One takes over after `patience` refusals."""

    def __init__(self, context: Context, patience: int) -> None:
        self._course = context.world.course
        self._reach = context.shared("reach of noise", lambda: reach_of_noise(context))
        self._patience = patience
        self._by_lane: list[_Understudy | None] = [None] * Lanes(context).count
        self._deaf_means = [context.plant.mean] * len(self._by_lane)
        """Where the inputs alone would put X."""

    def review(
        self, windows: Windows, row: int, motion: Motion, state: State, readings: Readings, distrusted: Flags
    ) -> Reviewed:
        """Of the filter's `state` after a window. `readings` are all that could be trusted."""
        lane = windows.index[row] % len(self._by_lane)
        deaf_mean = self._deaf_means[lane]
        if math.isfinite(self._reach[0]):
            deaf_mean = motion.transition @ deaf_mean + motion.shift
        last = self._by_lane[lane]
        if last is None:
            understudy = _started(state, readings, distrusted)
        else:
            understudy = _continued(last, self._course.predict(motion, last.state), readings, distrusted)

        reviewed = Reviewed(state)
        if (
            understudy
            and understudy.refusals >= min(_SETTLED, self._patience)
            and self._is_plausible(understudy, readings, deaf_mean)
        ):
            if understudy.refusals < self._patience:
                reviewed = Reviewed(state, doubt=(understudy.state.mean - state.mean) ** 2 / 2)
            else:
                reviewed = Reviewed(understudy.state, took_over=True)
        if not windows.are_alternatives:
            self._by_lane[lane] = None if reviewed.took_over else understudy
            self._deaf_means[lane] = deaf_mean
        return reviewed

    def _is_plausible(self, understudy: _Understudy, readings: Readings, deaf_mean: Floats) -> bool:
        distance = readings.rows[understudy.suspect] @ (understudy.state.mean - deaf_mean)
        return bool(abs(distance) <= self._reach[understudy.suspect])
