"""The course of an X with linear dynamics, for the rules that take each sensor's mean in a window.

A window's X is that at its *centre*, the mean of the values that it takes there. A sensor's mean counts as one reading
at the mean time of its samples, δ steps from the centre, and so sees X through the row h·A^δ.
"""

from collections.abc import Iterator

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.errors import InputError
from fusion_sim.model.course import Course, Sight
from fusion_sim.model.motion import Motion, State
from fusion_sim.model.network import Network
from fusion_sim.model.strides import UNIT, Strides
from fusion_sim.model.windows import Windows

_KEPT_MOTIONS = 64


class LinearCourse(Course):
    stationary = False

    def __init__(self, strides: Strides, network: Network) -> None:
        plant = strides.plant
        super().__init__(State(plant.mean, plant.cov), network)
        plain = self._plain_sight
        self._rows = plain.rows[:, None]
        """All that each sensor sees of X, as (sensor, row, component): its gain, and then any position."""
        if network.ranges:
            self._rows = np.concatenate([self._rows, plain.position_rows], axis=1)
        self._strides = strides
        self._unknown = State(np.zeros(len(plant.A)), np.diag(strides.vague**2))
        self._motions: dict[int, Motion] = {}

    def _motion(self, positions: int) -> Motion:
        if positions not in self._motions:
            if len(self._motions) == _KEPT_MOTIONS:
                self._motions.clear()
            self._motions[positions] = self._strides.motion(positions)
        return self._motions[positions]

    def predict(self, motion: Motion, state: State) -> State:
        """A component that has spread beyond all use is simply unknown, so that nothing overflows."""
        with np.errstate(over="ignore", invalid="ignore"):
            mean, covariance = motion.predict(state)
        vague = self._strides.vague
        is_known = covariance.diagonal() < 4 * vague**2
        if is_known.all() and np.isfinite(mean).all():
            return State(mean, covariance)
        is_known &= np.isfinite(mean)
        return State(
            mean=np.where(is_known | (np.abs(mean) < vague), mean, 0.0),
            covariance=np.where(is_known & is_known[:, None], covariance, self._unknown.covariance),
        )

    def priors(self, windows: Windows) -> list[State]:
        """A rule that judges each window alone does not follow the inputs. If there are any, it knows nothing."""
        if self._strides.plant.B.size:
            return [self._unknown] * len(windows)
        priors = []
        state = self.start
        position = 0
        for centre in self._strides.centres(windows.index, windows.recorded).tolist():
            if centre < position:
                state = self.start
                position = 0
            state = self.predict(self._motion(centre - position), state)
            position = centre
            priors.append(state)
        return priors

    def _refuse_bent_windows(self) -> None:
        """A mean over a window is X at the mean time only while X runs straight, and inputs can bend it at will."""
        timing = self._strides.timing(recorded=False)
        if self._strides.plant.B.size and timing.window > timing.step:
            raise InputError(
                "a rule on window means cannot follow a plant that inputs move several times in a window. Make "
                "fusion.window no longer than source.dynamics.every, or use only kalman, informed and innovation"
            )

    def _stretches(self, earlier: Ints, windows: Windows) -> tuple[Ints, Ints]:
        """The positions from which and to which X moves."""
        first = np.where(earlier < 0, 0, self._strides.centres(np.maximum(earlier, 0), windows.recorded))
        return first, self._strides.centres(windows.index, windows.recorded)

    def motions(self, earlier: Ints, windows: Windows) -> Iterator[Motion]:
        self._refuse_bent_windows()
        first, last = self._stretches(earlier, windows)
        motions = map(self._motion, (last - first).tolist())
        if not (self._strides.plant.B.size and len(windows.inputs.since)):
            return motions
        forced = self._strides.forced(windows.inputs, first, last, windows.recorded)
        return (motion._replace(shift=shift) for motion, shift in zip(motions, forced, strict=True))

    def _in_time(self, windows: Windows) -> Sight:
        self._refuse_bent_windows()
        strides = self._strides
        if not len(windows.packed.stamps) or strides.logarithm is None:
            return self._plain_sight
        centres = strides.centres(windows.index, windows.recorded)
        offsets, moves = strides.mean_offsets(windows.packed, centres, windows.recorded)
        if not offsets.any():
            return self._plain_sight._replace(moves=moves)
        rows = self._rows_at(offsets / UNIT)
        shift = self._shift(windows, centres, offsets, rows)
        return Sight(
            rows=np.ascontiguousarray(rows[:, :, 0]),
            shift=shift[:, :, 0],
            blur=self._blur(windows, offsets),
            moves=moves,
            position_rows=rows[:, :, 1:],
            position_shift=shift[:, :, 1:],
        )

    def _rows_at(self, steps: Floats) -> Floats:
        """h·A^δ, for the `steps` δ of each window and sensor."""
        distinct, which = np.unique(steps, return_inverse=True)
        powers = self._strides.fractions(distinct)[:, :, : self._rows.shape[2]]
        return self._rows @ powers[which.reshape(steps.shape)]

    def _shift(self, windows: Windows, centres: Ints, offsets: Ints, rows: Floats) -> Floats:
        """If b and u add f to X from the window's start on, then X at δ is A^δ·(X − f(0)) + f(δ)."""
        strides = self._strides
        if not (strides.plant.b.any() or len(windows.inputs.since)):
            return np.zeros(rows.shape[:-1])
        positions = np.column_stack([centres, centres[:, None] + offsets])
        first = np.repeat(positions.min(axis=1), positions.shape[1])
        forced = strides.forced(windows.inputs, first, positions.ravel(), windows.recorded)
        forced = forced.reshape(*positions.shape, 1, -1)
        return (self._rows * forced[:, 1:] - rows * forced[:, :1]).sum(axis=3)

    def _blur(self, windows: Windows, offsets: Ints) -> Floats:
        """The noise of X from the mean time of a window's readings to that of each. What they share is no error."""
        heard = windows.counts > 0
        common = offsets.sum(axis=1, keepdims=True) / np.maximum(heard.sum(axis=1, keepdims=True), 1)
        steps = np.where(heard, offsets - common, 0.0) / UNIT
        if not steps.any():
            return steps
        rows = self._rows_at((steps - 1) / 2)
        variances = np.maximum(((rows @ self._strides.plant.Q) * rows).sum(axis=3), 0.0)
        return np.abs(steps) * (variances[:, :, 0] + variances[:, :, 1:].max(axis=2, initial=0.0))
