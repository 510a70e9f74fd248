"""The Kalman filter that steps from stamp to stamp, so that each reading counts at its own time.

A window's answer is X averaged over it. Where X moves within the window, the filter carries that running average as
further components, which the later readings go on improving.

A distance is made linear about the prediction. Where the window's readings then move X so far that this line is off,
the window is taken again, about the places that they point to.
"""

import math
from typing import NamedTuple

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.compiled import compiled, inner
from fusion_sim.inference.chi_squared import normal_score
from fusion_sim.inference.sorting import sort
from fusion_sim.inference.square_root import absorb, project, triangulate
from fusion_sim.model.packed import Packed, variance_of
from fusion_sim.model.plant import Inputs
from fusion_sim.model.ranges import FULL_STEPS, MOST_LINEARISATIONS, SETTLED, Ranges, anchor_of, length_of
from fusion_sim.model.strides import UNIT, Powers, Timing, coast, move_mean, next_stride, position_at
from fusion_sim.model.windows import CLEAN, OFF_MODEL

PATIENCE = 20
"""By default, the windows for which a sensor is refused before an understudy takes over."""
CONSISTENT = 3.0
"""The normal score of χ² up to which readings agree with an understudy."""
OPEN_MINDED = 100.0
"""An understudy starts so many times less sure than it would take to accept the reading that was left out."""
MOST_SURPRISE = 1e16
_LEAST_SPARE = 1e-6
_MAIN = 0
_UNDERSTUDY = 1
_DEAF = 2
_SAVED = 0
_TRIED = 1
_LINE = 0
_UNMOVED = 1


class Sensors(NamedTuple):
    rows: Floats
    """The gains."""
    ranges: Ranges
    has_ranges: bool
    zero: Floats
    noise: Floats
    """The offset and the variance of a reading, as (state, sensor): clean, and then compromised."""
    reach: Floats
    """How far noise takes each h·x of a stable plant from where its inputs alone would put it."""
    vague: Floats
    """For each component, the standard deviation at which nothing is known of it any more."""


class Tracks(NamedTuple):
    """All that is carried on. The first axis is the lane, and the second is the filter and then its *understudy*.

    A gate can lock a filter out. So once a reading is left out, an understudy forgets the past and takes in everything.
    If all readings agree with it while the filter goes on refusing that sensor, it is the past that was wrong.

    A sensor with a fault of its own would contradict every understudy. So each one that fails *excuses* the sensor that
    fitted it worst, and the next does without that. Only a minority is excused, and none that the filter accepts.
    """

    mean: Floats
    """It has a third row, for where the inputs alone would put X."""
    root: Floats
    position: Ints
    suspect: Ints
    """(lane,): the sensor for which the understudy was started, or −1."""
    refusals: Ints
    excused: Flags
    """(lane, sensor)."""


class InnovationGate(NamedTuple):
    limit: float
    """On a reading's squared innovation, in standard deviations. ∞ lets all in."""
    patience: int
    """How many windows of refusals it takes for the understudy to take over."""


class Tracked(NamedTuple):
    """The first axis is the window."""

    mean: Floats
    variances: Floats
    variance: Floats
    """Their sum."""
    chi_squared: Floats
    """Σ ν²/S over the readings, and so χ² with as many degrees of freedom."""
    residuals: Floats
    """Each sensor's largest ν/√S, against the prediction for its time."""
    heard: Ints
    """How many readings there are."""
    abstained: Flags
    """Whether none passed the gate."""


class Scratch(NamedTuple):
    order: Ints
    passes: Flags
    """These two have room for the readings of a window."""
    vector: Floats
    residuals: Floats
    misfits: Floats
    """For the understudy: each sensor's largest squared residual against all other readings, in standard errors."""
    left_out: Flags
    """The sensors that the filter in hand does not hear."""
    row: Floats
    """That of the reading in hand."""
    moved: Floats
    """The sum of all that the window's readings have added to the mean."""
    kept: Floats
    """Room for that."""
    lines: Floats
    """For each distance, two offsets from its anchor: where it is made linear, and the prediction less `moved`."""
    means: Floats
    roots: Floats
    """Room for two more states."""


class _Window(NamedTuple):
    """`scratch.order` has its readings by position. Each is (position − first)·stride + sensor·slots + slot."""

    row: int
    first: int
    """The position of its first value of X."""
    start: int
    end: int
    """The positions of its edges."""
    heard: int
    stride: int
    averages: bool


@inner
def _let_go(mean: Floats, root: Floats, columns: int, vague: Floats) -> None:
    """An unstable X that has not been seen for long is simply unknown."""
    for i, limit in enumerate(vague):
        variance = 0.0
        for k in range(columns):
            variance += root[i, k] ** 2
        if variance > 4 * limit**2:
            root[i, :columns] = 0.0
            root[i, i] = limit
            mean[i] = mean[i] if abs(mean[i]) < limit else 0.0


@inner
def _advance(
    powers: Powers,
    inputs: Inputs,
    timing: Timing,
    vague: Floats,
    mean: Floats,
    root: Floats,
    size: int,
    position: int,
    target: int,
    vector: Floats,
) -> None:
    """m ← A·m + B·u + b, and L ← [A·L, √Q]."""
    components = len(vague)
    while position < target:
        power, in_force = next_stride(inputs, timing, position, target)
        move_mean(powers, power, inputs, in_force, mean, vector)
        for k in range(size):
            for i in range(components):
                vector[i] = 0.0
                for j in range(components):
                    vector[i] += powers.transition[power, i, j] * root[j, k]
            for i in range(components):
                root[i, k] = vector[i]
        for i in range(size):
            for k in range(components):
                root[i, size + k] = powers.root[power, i, k] if i < components else 0.0
        _let_go(mean, root, size + components, vague)
        triangulate(root, size, size + components)
        position += 1 << power


@inner
def _line_up(readings: Packed, row: int, index: int, timing: Timing, scratch: Scratch) -> _Window:
    """Readings without stamps count as taken at the window's start."""
    start = position_at(index * timing.hop, timing.step, True)
    end = max(position_at(index * timing.hop + timing.window, timing.step, True), start + 1)
    first = start if timing.smooth else start // UNIT * UNIT
    slots = readings.slots
    stride = slots * readings.first.shape[1]
    count = 0
    for sensor in range(readings.first.shape[1]):
        for slot in range(readings.stop[row, sensor] - readings.first[row, sensor]):
            place = readings.first[row, sensor] + slot
            if not math.isnan(readings.values[place]):
                position = (
                    position_at(readings.stamps[place], timing.step, timing.smooth)
                    if len(readings.stamps)
                    else 0
                )
                scratch.order[count] = max(position - first, 0) * stride + sensor * slots + slot
                count += 1
    sort(scratch.order[:count])
    averages = end > first + UNIT or (count > 0 and scratch.order[count - 1] >= stride)
    return _Window(row, first, start, end, count, stride, averages)


@inner
def _copy_state(mean: Floats, root: Floats, widening: float, new_mean: Floats, new_root: Floats) -> None:
    for i in range(len(mean)):
        new_mean[i] = mean[i]
        for k in range(root.shape[1]):
            new_root[i, k] = widening * root[i, k]


class _Innovation(NamedTuple):
    sensor: int
    value: float
    """ν; NaN for a reading that is left out, or known to be off the model."""
    variance: float
    noise: float


@inner
def _place(readings: Packed, window: _Window, number: int, scratch: Scratch) -> tuple[int, int, int]:
    """A reading's sensor, its slot, and where it is packed."""
    sensor, slot = divmod(scratch.order[number] % window.stride, readings.slots)
    return sensor, slot, readings.first[window.row, sensor] + slot


@inner
def _draw_lines(
    sensors: Sensors,
    readings: Packed,
    window: _Window,
    numbers: range,
    anew: bool,
    mean: Floats,
    scratch: Scratch,
) -> None:
    """Note where the prediction puts the distances of one instant, and make them linear there if that is `anew`."""
    for number in numbers:
        sensor, _, place = _place(readings, window, number, scratch)
        for axis, component in enumerate(sensors.ranges.of[sensor]):
            offset = 0.0
            if component >= 0:
                offset = mean[component] - anchor_of(sensors.ranges, sensor, readings.own, place, axis)
            scratch.lines[number, _UNMOVED, axis] = offset - scratch.moved[component] * (component >= 0)
            if anew:
                scratch.lines[number, _LINE, axis] = offset


@inner
def _along_line(sensors: Sensors, sensor: int, number: int, scratch: Scratch) -> float:
    """A reading's distance at the present mean, as its line has it. It adds that line's gradient to `scratch.row`."""
    line = scratch.lines[number, _LINE]
    length = length_of(line, sensors.ranges.height[sensor])
    distance = length
    for axis, component in enumerate(sensors.ranges.of[sensor]):
        if component >= 0:
            offset = scratch.lines[number, _UNMOVED, axis] + scratch.moved[component]
            distance += line[axis] / length * (offset - line[axis])
            scratch.row[component] += line[axis] / length
    return distance


@inner
def _redraw_lines(
    sensors: Sensors, readings: Packed, window: _Window, share: float, scratch: Scratch
) -> bool:
    """Move each line by this `share` of the way to where the window has put X. Gives whether any was far off."""
    is_off = False
    for number in range(window.heard):
        sensor, _, place = _place(readings, window, number, scratch)
        if sensors.ranges.of[sensor, 0] < 0:
            continue
        by_line = _along_line(sensors, sensor, number, scratch)
        line = scratch.lines[number, _LINE]
        offset = scratch.lines[number, _UNMOVED]
        for axis, component in enumerate(sensors.ranges.of[sensor]):
            offset[axis] += scratch.moved[component] * (component >= 0)
            line[axis] += share * (offset[axis] - line[axis])
        error = length_of(offset, sensors.ranges.height[sensor]) - by_line
        is_off |= error**2 > SETTLED**2 * variance_of(readings, place, sensors.noise[CLEAN, sensor])
    return is_off


@inner
def _innovation(
    sensors: Sensors,
    readings: Packed,
    states: Ints,
    window: _Window,
    number: int,
    mean: Floats,
    root: Floats,
    size: int,
    scratch: Scratch,
) -> _Innovation:
    """That of a window's reading. It leaves Lᵀ·h in `scratch.vector`."""
    sensor, slot, place = _place(readings, window, number, scratch)
    state = states[window.row, sensor, slot] if len(states) else CLEAN
    if state == OFF_MODEL or scratch.left_out[sensor]:
        return _Innovation(sensor, math.nan, math.nan, math.nan)
    value = readings.values[place] - sensors.zero[state, sensor]
    for i, gain in enumerate(sensors.rows[sensor]):
        value -= gain * mean[i]
        scratch.row[i] = gain
    if sensors.ranges.of[sensor, 0] >= 0:
        value -= _along_line(sensors, sensor, number, scratch)
    noise = sensors.noise[state, sensor]
    if state == CLEAN:
        noise = variance_of(readings, place, noise)
    return _Innovation(sensor, value, project(root, size, scratch.row, scratch.vector) + noise, noise)


@inner
def _absorb_all(
    sensors: Sensors,
    readings: Packed,
    states: Ints,
    window: _Window,
    numbers: range,
    passed: bool,
    mean: Floats,
    root: Floats,
    size: int,
    scratch: Scratch,
) -> float:
    """Update by the readings that have `passed` the gate, or by those that have not. Gives their χ²."""
    chi_squared = 0.0
    for number in numbers:
        if scratch.passes[number] != passed:
            continue
        seen = _innovation(sensors, readings, states, window, number, mean, root, size, scratch)
        if not math.isnan(seen.value):
            for i in range(len(scratch.moved)):
                scratch.moved[i] -= mean[i]
            absorb(mean, root, size, scratch.vector, seen.value, seen.variance, seen.noise)
            for i in range(len(scratch.moved)):
                scratch.moved[i] += mean[i]
            chi_squared += seen.value**2 / seen.variance
    return chi_squared


@inner
def _take_in(
    sensors: Sensors,
    readings: Packed,
    states: Ints,
    window: _Window,
    numbers: range,
    limit: float,
    mean: Floats,
    root: Floats,
    size: int,
    scratch: Scratch,
) -> float:
    """Test some readings of one instant against the prediction, and update by those that pass. Gives the χ² of all."""
    all_pass = True
    for number in numbers:
        seen = _innovation(sensors, readings, states, window, number, mean, root, size, scratch)
        residual = seen.value / math.sqrt(seen.variance)
        scratch.passes[number] = residual**2 <= limit
        all_pass &= scratch.passes[number]
        if not abs(residual) <= abs(scratch.residuals[seen.sensor]) and not math.isnan(residual):
            scratch.residuals[seen.sensor] = residual

    chi_squared = _absorb_all(sensors, readings, states, window, numbers, True, mean, root, size, scratch)
    if all_pass:
        return chi_squared
    # The others share the prediction's error, so they are taken in too, but by a copy.
    tried = scratch.means[_TRIED]
    for i, moved in enumerate(scratch.moved):
        scratch.kept[i] = moved
    _copy_state(mean, root, 1.0, tried, scratch.roots[_TRIED])
    chi_squared += _absorb_all(
        sensors, readings, states, window, numbers, False, tried, scratch.roots[_TRIED], size, scratch
    )
    for i in range(len(scratch.moved)):
        scratch.moved[i] = scratch.kept[i]
    return chi_squared


@inner
def _note_misfits(
    sensors: Sensors,
    readings: Packed,
    states: Ints,
    window: _Window,
    numbers: range,
    mean: Floats,
    root: Floats,
    size: int,
    scratch: Scratch,
) -> None:
    """After the update, a reading's residual has the variance R − h·P·hᵀ."""
    for number in numbers:
        seen = _innovation(sensors, readings, states, window, number, mean, root, size, scratch)
        misfit = seen.value**2 / max(2 * seen.noise - seen.variance, _LEAST_SPARE * seen.noise)
        if misfit > scratch.misfits[seen.sensor]:
            scratch.misfits[seen.sensor] = misfit


@inner
def _pass_through(
    powers: Powers,
    inputs: Inputs,
    timing: Timing,
    sensors: Sensors,
    readings: Packed,
    states: Ints,
    window: _Window,
    limit: float,
    mean: Floats,
    root: Floats,
    position: int,
    is_first: bool,
    is_understudy: bool,
    scratch: Scratch,
) -> tuple[float, int]:
    """Take one filter through a window once. Gives the χ² of the readings, and the position that it has reached."""
    components = len(sensors.vague)
    size = 2 * components if window.averages else components
    mean[components:] = 0.0
    root[components:] = 0.0
    root[:, components:] = 0.0
    scratch.residuals[:] = math.nan
    scratch.moved[:] = 0.0
    if is_understudy:
        scratch.misfits[:] = 0.0

    chi_squared = 0.0
    point = window.first  # The next value of X that is part of the average.
    number = 0
    while number < window.heard or point < window.end:
        read_at = window.first + scratch.order[number] // window.stride if number < window.heard else point
        is_point = point <= read_at and point < window.end
        target = point if is_point else read_at
        _advance(powers, inputs, timing, sensors.vague, mean, root, size, position, target, scratch.vector)
        position = max(position, target)

        if is_point:
            share = (min(point + UNIT, window.end) - max(point, window.start)) / (window.end - window.start)
            for i in range(size - components):
                mean[components + i] += share * mean[i]
                for k in range(size):
                    root[components + i, k] += share * root[i, k]
            point += UNIT
        else:
            stop = number + 1
            while stop < window.heard and scratch.order[stop] // window.stride == read_at - window.first:
                stop += 1
            numbers = range(number, stop)
            if sensors.has_ranges:
                _draw_lines(sensors, readings, window, numbers, is_first, mean, scratch)
            chi_squared += _take_in(
                sensors, readings, states, window, numbers, limit, mean, root, size, scratch
            )
            if is_understudy:
                _note_misfits(sensors, readings, states, window, numbers, mean, root, size, scratch)
            number = stop
    return chi_squared, position


@inner
def _report(mean: Floats, root: Floats, window: _Window, result: Tracked) -> None:
    """Give the window's average."""
    components = result.mean.shape[1]
    first = components if window.averages else 0
    result.variance[window.row] = 0.0
    for i in range(components):
        result.mean[window.row, i] = mean[first + i]
        result.variances[window.row, i] = 0.0
        for k in range(first + components):
            result.variances[window.row, i] += root[first + i, k] ** 2
        result.variance[window.row] += result.variances[window.row, i]


@inner
def _is_plausible(sensors: Sensors, sensor: int, means: Floats) -> bool:
    """Whether the plant can be where a lane's understudy has it."""
    distance = 0.0
    for i, gain in enumerate(sensors.rows[sensor]):
        distance += gain * (means[_UNDERSTUDY, i] - means[_DEAF, i])
    return abs(distance) <= sensors.reach[sensor]


@inner
def _copy(tracks: Tracks, lane: int, source: int, target: int, widening: float) -> None:
    means = tracks.mean[lane]
    roots = tracks.root[lane]
    _copy_state(means[source], roots[source], widening, means[target], roots[target])


@inner
def _agrees(readings: Packed, window: _Window, chi_squared: float, scratch: Scratch) -> bool:
    """Whether the readings that a filter has heard are consistent with it."""
    heard = 0
    for number in range(window.heard):
        sensor, _, _ = _place(readings, window, number, scratch)
        heard += not scratch.left_out[sensor]
    return not normal_score(chi_squared, heard) > CONSISTENT


@inner
def _excuse_worst(gate: InnovationGate, excused: Flags, scratch: Scratch) -> None:
    """Where that sensor may not be excused, all start afresh."""
    worst = 0
    count = 1
    for sensor, misfit in enumerate(scratch.misfits):
        count += excused[sensor]
        if misfit > scratch.misfits[worst]:
            worst = sensor
    excused[worst] = True
    if 2 * count >= len(excused) or not scratch.residuals[worst] ** 2 > gate.limit:
        excused[:] = False


@inner
def _start_understudy(gate: InnovationGate, tracks: Tracks, lane: int, residuals: Floats) -> None:
    """For the sensor that is furthest beyond the gate, of those that are not excused."""
    worst = gate.limit
    for sensor, residual in enumerate(residuals):
        if residual**2 > worst and not tracks.excused[lane, sensor]:
            worst = residual**2
            tracks.suspect[lane] = sensor
    if tracks.suspect[lane] >= 0:
        tracks.refusals[lane] = 1
        _copy(tracks, lane, _MAIN, _UNDERSTUDY, math.sqrt(OPEN_MINDED * min(worst, MOST_SURPRISE)))
    else:
        tracks.excused[lane] = False


@inner
def _review(
    sensors: Sensors,
    gate: InnovationGate,
    tracks: Tracks,
    lane: int,
    scratch: Scratch,
    understudy_agrees: bool,
) -> None:
    """Start the understudy, stop it, or have it take over."""
    residuals = scratch.residuals
    for sensor, residual in enumerate(residuals):
        tracks.excused[lane, sensor] &= not residual**2 <= gate.limit

    suspect = tracks.suspect[lane]
    if suspect < 0:
        _start_understudy(gate, tracks, lane, residuals)
        return

    tracks.refusals[lane] += residuals[suspect] ** 2 > gate.limit
    if residuals[suspect] ** 2 <= gate.limit:
        tracks.suspect[lane] = -1
    elif not understudy_agrees:
        _excuse_worst(gate, tracks.excused[lane], scratch)
        tracks.suspect[lane] = -1
    elif tracks.refusals[lane] >= gate.patience:
        if _is_plausible(sensors, suspect, tracks.mean[lane]):
            _copy(tracks, lane, _UNDERSTUDY, _MAIN, 1.0)
        tracks.suspect[lane] = -1


@compiled
def track_windows(
    powers: Powers,
    timing: Timing,
    sensors: Sensors,
    gate: InnovationGate,
    inputs: Inputs,
    readings: Packed,
    states: Ints,
    index: Ints,
    lanes: Ints,
    tracks: Tracks,
    scratch: Scratch,
    result: Tracked,
) -> None:
    """Fill in `result`. `states` is the true state of each sample, as (window, sensor, slot), or else empty."""
    for row, lane in enumerate(lanes):
        window = _line_up(readings, row, index[row], timing, scratch)
        position = tracks.position[lane]
        agrees = False
        for which in range(_UNDERSTUDY if tracks.suspect[lane] >= 0 else _MAIN, -1, -1):
            mean = tracks.mean[lane, which]
            root = tracks.root[lane, which]
            limit = gate.limit if which == _MAIN else math.inf
            for sensor, is_excused in enumerate(tracks.excused[lane]):
                scratch.left_out[sensor] = is_excused and which == _UNDERSTUDY
            if sensors.has_ranges:
                _copy_state(mean, root, 1.0, scratch.means[_SAVED], scratch.roots[_SAVED])
            for attempt in range(MOST_LINEARISATIONS):
                if attempt:
                    _copy_state(scratch.means[_SAVED], scratch.roots[_SAVED], 1.0, mean, root)
                chi_squared, reached = _pass_through(
                    powers,
                    inputs,
                    timing,
                    sensors,
                    readings,
                    states,
                    window,
                    limit,
                    mean,
                    root,
                    position,
                    not attempt,
                    which == _UNDERSTUDY,
                    scratch,
                )
                share = 1.0 if attempt < FULL_STEPS else 0.5
                if not (sensors.has_ranges and _redraw_lines(sensors, readings, window, share, scratch)):
                    break
            _report(mean, root, window, result)
            if window.averages:
                triangulate(root, len(sensors.vague), 2 * len(sensors.vague))
            agrees |= which == _UNDERSTUDY and _agrees(readings, window, chi_squared, scratch)
            result.chi_squared[row] = chi_squared
            tracks.position[lane] = reached

        if gate.limit < math.inf:
            deaf_mean = tracks.mean[lane, _DEAF]
            coast(powers, inputs, timing, position, tracks.position[lane], deaf_mean, scratch.vector)
        result.heard[row] = window.heard
        result.abstained[row] = True
        for number in range(window.heard):
            result.abstained[row] &= not scratch.passes[number]
        for sensor, residual in enumerate(scratch.residuals):
            result.residuals[row, sensor] = residual
        _review(sensors, gate, tracks, lane, scratch, agrees)
