"""The filter that steps from stamp to stamp, for a rule's model."""

import math
from typing import Any

import numpy as np
from scipy import linalg

from fusion_sim import limits
from fusion_sim.arrays import Floats, Ints
from fusion_sim.compiled import of_fixed_types
from fusion_sim.inference.tracker import InnovationGate, Scratch, Sensors, Tracked, Tracks, track_windows
from fusion_sim.inference.votes import VOTE_WIDTH
from fusion_sim.model.motion import square_root
from fusion_sim.model.ranges import AXES, Ranges
from fusion_sim.model.windows import Windows, in_lanes
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.context import Context
from fusion_sim.rules.stages.memory import Lanes

OPEN = InnovationGate(limit=math.inf, patience=0)
_NO_STATES = np.zeros((0, 0, 0), dtype=np.int8)
_track_windows = of_fixed_types(track_windows)


def reach_of_noise(context: Context) -> Floats:
    """How far each h·x strays from where the inputs alone would put it. Only a stable, linear plant has a limit."""
    plant = context.plant
    if context.network.ranges or not plant.is_stable:
        return np.full(len(plant.H), np.inf)
    covariance = linalg.solve_discrete_lyapunov(plant.A, plant.Q)
    return VOTE_WIDTH * np.sqrt(np.abs(((plant.H @ covariance) * plant.H).sum(axis=1)) + plant.R)


def _sensors(context: Context) -> Sensors:
    plant = context.plant
    network = context.network
    return Sensors(
        rows=np.ascontiguousarray(network.gain_rows),
        ranges=network.ranges or Ranges.none(len(plant.H)),
        has_ranges=network.ranges is not None,
        zero=np.array([plant.offset, network.offset + network.compromised.centre]),
        noise=np.array([plant.R, network.compromised.sigma**2]),
        reach=reach_of_noise(context),
        vague=context.world.strides.vague,
    )


class Tracker:
    """Follows X through one replication."""

    def __init__(self, context: Context, gate: InnovationGate = OPEN) -> None:
        plant = context.plant
        self._strides = context.world.strides
        self._sensors = context.shared("tracked sensors", lambda: _sensors(context))
        self._gate = gate
        self._is_vector = bool(context.network.x_shape)

        size = len(plant.A)
        lanes = Lanes(context).count
        self._tracks = Tracks(
            mean=np.zeros((lanes, 3, 2 * size)),
            root=np.zeros((lanes, 2, 2 * size, 3 * size)),
            position=np.zeros(lanes, dtype=np.int64),
            suspect=np.full(lanes, -1),
            refusals=np.zeros(lanes, dtype=np.int64),
            excused=np.zeros((lanes, len(plant.H)), dtype=bool),
        )
        self._tracks.mean[:, :, :size] = plant.mean
        deviations = np.sqrt(plant.cov.diagonal())
        shrinking = self._sensors.vague / np.maximum(deviations, self._sensors.vague)
        self._tracks.root[:, 0, :size, :size] = shrinking[:, None] * square_root(plant.cov)
        self._scratch = self._room_for(0)

    @staticmethod
    def is_needed(context: Context) -> bool:
        """A stationary scalar has a filter for any laws, and many components one that takes a window at once."""
        shape = context.network.x_shape
        if not shape:
            return not context.world.stationary
        return shape[0] <= limits.FEW_COMPONENTS or context.network.ranges is not None

    def _room_for(self, readings: int) -> Scratch:
        sensors, size = self._sensors.rows.shape
        return Scratch(
            order=np.empty(readings, dtype=np.int64),
            passes=np.empty(readings, dtype=bool),
            vector=np.empty(2 * size),
            residuals=np.empty(sensors),
            misfits=np.empty(sensors),
            left_out=np.empty(sensors, dtype=bool),
            row=np.empty(size),
            moved=np.empty(size),
            kept=np.empty(size),
            lines=np.empty((readings if self._sensors.has_ranges else 0, 2, AXES)),
            means=np.empty((2, 2 * size)),
            roots=np.empty((2, 2 * size, 3 * size)),
        )

    def run(self, windows: Windows, states: Ints = _NO_STATES) -> Tracked:
        """With `states`, each sample follows the law of its own, and one that is off the model is left out."""
        count = len(windows)
        sensors, size = self._sensors.rows.shape
        readings = windows.packed
        if len(self._scratch.order) < sensors * readings.slots:
            self._scratch = self._room_for(sensors * readings.slots)
        result = Tracked(
            mean=np.empty((count, size)),
            variances=np.empty((count, size)),
            variance=np.empty(count),
            chi_squared=np.empty(count),
            residuals=np.empty((count, sensors)),
            heard=np.empty(count, dtype=np.int64),
            abstained=np.empty(count, dtype=bool),
        )
        index = np.ascontiguousarray(windows.index, dtype=np.int64)
        model = (self._strides.powers, self._strides.timing(windows.recorded), self._sensors, self._gate)
        given = (windows.inputs, readings, np.ascontiguousarray(states), index)
        _track_windows(*model, *given, *in_lanes(index, self._tracks), self._scratch, result)
        return result

    def decisions(self, tracked: Tracked, **more: Any) -> Decisions:
        """The estimates as a rule gives them, with `more` of its own."""
        return Decisions(
            estimate=tracked.mean if self._is_vector else tracked.mean[:, 0],
            variance=tracked.variance,
            variances=tracked.variances if self._is_vector else None,
            abstained=tracked.abstained,
            **more,
        )
