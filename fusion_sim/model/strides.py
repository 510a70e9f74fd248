"""How X moves over any stretch of time, be it a million steps or a fraction of one.

A *position* counts `UNIT`ths of a step from time 0. In a simulation X keeps its value between steps, so all positions
are whole steps. In real readings it moves *smoothly*, along A^t, where A has a real logarithm.
"""

import math
import warnings
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from fusion_sim import limits
from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.clock import exact
from fusion_sim.compiled import compiled, inner
from fusion_sim.model.motion import Motion, square_root
from fusion_sim.model.packed import Packed, variance_of
from fusion_sim.model.plant import Inputs, Plant

_FRACTION_BITS = 20
UNIT = 2**_FRACTION_BITS
_BITS = 63
_VAST = 1e100
"""The powers of an unstable A stop here, so that no product overflows."""
_VAGUE = 1e12
"""Times the error of the crudest sensor. A root that is wider still would lose all its digits to that sensor."""


class Timing(NamedTuple):
    """In nanoseconds."""

    step: float
    window: float
    hop: float
    smooth: bool


class Powers(NamedTuple):
    """The motion over 2^j positions is x′ = `transition[j]`·x + `forcing[j]`·(u, 1) + `root[j]`·N(0, I)."""

    transition: Floats
    forcing: Floats
    root: Floats


@inner
def position_at(time: float, step: float, smooth: bool) -> int:
    """A step's time is rounded down to a nanosecond, and must not pass for the end of the step before."""
    steps = min((time + 1) / step * (1 + 1e-15), 2.0 ** (_BITS - _FRACTION_BITS - 1))
    return math.floor(steps * UNIT) if smooth else math.floor(steps) * UNIT


@inner
def next_stride(inputs: Inputs, timing: Timing, position: int, target: int) -> tuple[int, int]:
    """The longest stride of 2^j positions toward `target` in which u stays the same.

    Gives j, and the row of `inputs` that holds, which is −1 before the first.
    """
    low = 0
    high = len(inputs.since)
    while low < high:
        middle = (low + high) // 2
        if position_at(inputs.since[middle], timing.step, timing.smooth) <= position:
            low = middle + 1
        else:
            high = middle
    if low < len(inputs.since):
        target = min(target, position_at(inputs.since[low], timing.step, timing.smooth))
    power = 0
    while (target - position) >> (power + 1):
        power += 1
    return power, low - 1


@inner
def move_mean(powers: Powers, power: int, inputs: Inputs, row: int, mean: Floats, scratch: Floats) -> None:
    """Take the first components of `mean` through one stride."""
    size, forces = powers.forcing.shape[1:]
    for i in range(size):
        scratch[i] = powers.forcing[power, i, forces - 1]
        for k in range(forces - 1 if row >= 0 else 0):
            scratch[i] += powers.forcing[power, i, k] * inputs.values[row, k]
        for k in range(size):
            scratch[i] += powers.transition[power, i, k] * mean[k]
    for i in range(size):
        mean[i] = min(max(scratch[i], -_VAST), _VAST)


@inner
def coast(
    powers: Powers, inputs: Inputs, timing: Timing, position: int, target: int, mean: Floats, scratch: Floats
) -> None:
    """Take the first components of `mean` from one position to another."""
    while position < target:
        power, in_force = next_stride(inputs, timing, position, target)
        move_mean(powers, power, inputs, in_force, mean, scratch)
        position += 1 << power


@compiled
def _fill_forced(
    powers: Powers, inputs: Inputs, timing: Timing, first: Ints, last: Ints, scratch: Floats, forced: Floats
) -> None:
    for row, position in enumerate(first):
        coast(powers, inputs, timing, position, last[row], forced[row], scratch)


@compiled
def _fill_positions(times: Floats, step: float, smooth: bool, positions: Ints) -> None:
    for row, time in enumerate(times):
        positions[row] = position_at(time, step, smooth)


@compiled
def _fill_mean_offsets(
    readings: Packed, variances: Floats, timing: Timing, centres: Ints, offsets: Floats, moves: Flags
) -> None:
    for window, centre in enumerate(centres):
        for sensor, usual in enumerate(variances):
            precision = 0.0
            latest = 0
            for place in range(readings.first[window, sensor], readings.stop[window, sensor]):
                if not math.isnan(readings.values[place]):
                    offset = position_at(readings.stamps[place], timing.step, timing.smooth) - centre
                    weight = usual / variance_of(readings, place, usual)
                    moves[window, sensor] |= precision > 0 and offset != latest
                    offsets[window, sensor] += weight * offset
                    precision += weight
                    latest = offset
            offsets[window, sensor] /= precision or 1.0


def _mean_floor(start: Floats, length: float) -> Floats:
    """The mean of ⌊t⌋ over each [start, start + length), for 0 ≤ start < 1."""
    end = start + length
    whole = np.floor(end)
    return (whole * (whole - 1) / 2 + whole * (end - whole)) / length


class Strides:
    """For a plant that is seen through windows of these seconds."""

    def __init__(self, plant: Plant, window: float, hop: float) -> None:
        self.plant = plant
        self._size = len(plant.A)
        step = float(exact(plant.step)) if plant.step else math.inf
        self._stepwise = Timing(step, float(exact(window)), float(exact(hop)), smooth=False)

        # One step of (x, u, 1), with u held.
        forcing = np.column_stack([plant.B, plant.b])
        self._whole_step = np.eye(self._size + forcing.shape[1])
        self._whole_step[: self._size] = np.hstack([plant.A, forcing])

    @cached_property
    def logarithm(self) -> Floats | None:
        """Of one step of (x, u, 1). None where X cannot be placed between its steps."""
        eigenvalues = np.linalg.eigvals(self.plant.A)
        is_negative = (eigenvalues.imag == 0) & (eigenvalues.real < 1e-12)
        if self._size > limits.FEW_COMPONENTS or is_negative.any():
            return None
        with warnings.catch_warnings(action="ignore"):
            logarithm = np.real(linalg.logm(self._whole_step))
        is_accurate = np.allclose(linalg.expm(logarithm), self._whole_step, rtol=1e-6, atol=1e-9)
        return logarithm if is_accurate else None

    def timing(self, recorded: bool) -> Timing:
        if recorded and not self.plant.holds and self.logarithm is not None:
            return Timing(*self._stepwise[:-1], smooth=True)
        return self._stepwise

    def positions(self, times: Floats, recorded: bool) -> Ints:
        timing = self.timing(recorded)
        positions = np.empty(len(times), dtype=np.int64)
        _fill_positions(np.ascontiguousarray(times, dtype=float), timing.step, timing.smooth, positions)
        return positions

    def centres(self, index: Ints, recorded: bool) -> Ints:
        """The mean position of each window: that of X at the window's start, and after each step from there."""
        timing = self.timing(recorded)
        first = self.positions(index * timing.hop, recorded)
        within = np.zeros(len(index)) if timing.smooth else index * timing.hop / timing.step - first / UNIT
        steps = _mean_floor(np.maximum(within, 0.0), timing.window / timing.step)
        if self.logarithm is None:
            return first + UNIT * np.floor(steps + 0.5 + 1e-9).astype(np.int64)
        return first + np.rint(UNIT * steps).astype(np.int64)

    def mean_offsets(self, readings: Packed, centres: Ints, recorded: bool) -> tuple[Ints, Flags]:
        """The mean position of each sensor's readings less their window's centre, and whether they have several."""
        offsets = np.zeros(readings.first.shape)
        moves = np.zeros(offsets.shape, dtype=bool)
        _fill_mean_offsets(readings, self.plant.R, self.timing(recorded), centres, offsets, moves)
        return np.rint(offsets).astype(np.int64), moves

    @cached_property
    def vague(self) -> Floats:
        """For each component, the standard deviation at which nothing is known of it any more."""
        return _VAGUE * self.plant.crudest_error

    def fractions(self, steps: Floats) -> Floats:
        """The first rows of the matrices that take (x, u, 1) on by so many steps each, or back."""
        assert self.logarithm is not None
        return linalg.expm(steps[:, None, None] * self.logarithm)[:, : self._size]

    def _noise_over(self, share: float) -> Floats:
        """Q is taken to enter in the middle of a step, and so is each part of it in the middle of its own time."""
        back = self.fractions(np.array([(share - 1) / 2]))[0, :, : self._size]
        return share * back @ self.plant.Q @ back.T

    @cached_property
    def powers(self) -> Powers:
        size = self._size
        moves = np.tile(np.eye(size, len(self._whole_step)), (_BITS, 1, 1))
        roots = np.zeros((_BITS, size, size))
        if self.logarithm is not None:
            shares = 2.0 ** np.arange(-_FRACTION_BITS, 0)
            moves[:_FRACTION_BITS] = self.fractions(shares)
            roots[:_FRACTION_BITS] = [square_root(self._noise_over(share)) for share in shares]

        whole = self._whole_step
        root = square_root(self.plant.Q)
        for power in range(_FRACTION_BITS, _BITS):
            moves[power] = whole[:size]
            roots[power] = root
            twice = np.hstack([whole[:size, :size] @ root, root])
            root = linalg.qr(twice.T, mode="r")[0][:size].T.clip(-_VAST, _VAST)
            whole = (whole @ whole).clip(-_VAST, _VAST)
        return Powers(*map(np.ascontiguousarray, (moves[:, :, :size], moves[:, :, size:], roots)))

    def motion(self, positions: int) -> Motion:
        """Over so many, with no input."""
        steps, rest = divmod(positions, UNIT)
        whole = Motion(self.plant.A, self.plant.b, self.plant.Q).repeated(steps)
        if not rest:
            return whole
        move = self.fractions(np.array([rest / UNIT]))[0]
        with np.errstate(over="ignore", invalid="ignore"):
            return whole.then(Motion(move[:, : self._size], move[:, -1], self._noise_over(rest / UNIT)))

    def forced(self, inputs: Inputs, first: Ints, last: Ints, recorded: bool) -> Floats:
        """What b and u add to X from each position `first` to `last`, as (stretch, component)."""
        forced = np.zeros((len(first), self._size))
        _fill_forced(self.powers, inputs, self.timing(recorded), first, last, np.empty(self._size), forced)
        return forced
