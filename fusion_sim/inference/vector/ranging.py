"""The sensors' window means of distances, made linear about some X."""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.compiled import compiled
from fusion_sim.model.course import Sight
from fusion_sim.model.network import Network
from fusion_sim.model.packed import Packed, variance_of
from fusion_sim.model.ranges import AXES, Ranges, anchor_of, length_of
from fusion_sim.model.windows import Windows


class Ranging(NamedTuple):
    """For some windows. The last two are as in a `Sight`, with a single window if that stands for all."""

    ranges: Ranges
    variances: Floats
    readings: Packed
    position_rows: Floats
    position_shift: Floats

    @classmethod
    def of(cls, network: Network, sight: Sight, windows: Windows) -> "Ranging | None":
        if network.ranges is None:
            return None
        rows = np.ascontiguousarray(sight.position_rows).reshape(-1, *sight.position_rows.shape[-3:])
        shift = np.ascontiguousarray(sight.position_shift).reshape(rows.shape[:-1])
        return cls(network.ranges, network.clean.sigma**2, windows.packed, rows, shift)


@compiled
def linearise(
    ranging: Ranging, window: int, x: Floats, scratch: Floats, rows: Floats, values: Floats
) -> None:
    """With d a sensor's mean distance at `x`, and g its gradient, add g to `rows` and g·x − d to `values`."""
    ranges, variances, readings, position_rows, position_shift = ranging
    layer = window if len(position_rows) > 1 else 0
    position = scratch[0]
    offset = scratch[1]
    direction = scratch[2]
    for sensor, usual in enumerate(variances):
        if ranges.of[sensor, 0] < 0:
            continue
        for axis in range(AXES):
            direction[axis] = 0.0
            position[axis] = position_shift[layer, sensor, axis]
            for i, value in enumerate(x):
                position[axis] += position_rows[layer, sensor, axis, i] * value

        precision = 0.0
        distance = 0.0
        for place in range(readings.first[window, sensor], readings.stop[window, sensor]):
            if math.isnan(readings.values[place]):
                continue
            for axis in range(AXES):
                anchor = anchor_of(ranges, sensor, readings.own, place, axis)
                offset[axis] = position[axis] - anchor if ranges.of[sensor, axis] >= 0 else 0.0
            length = length_of(offset, ranges.height[sensor])
            weight = 1 / variance_of(readings, place, usual)
            precision += weight
            distance += weight * length
            for axis in range(AXES):
                direction[axis] += weight * offset[axis] / length

        for i, value in enumerate(x if precision else x[:0]):
            gradient = 0.0
            for axis in range(AXES):
                gradient += direction[axis] / precision * position_rows[layer, sensor, axis, i]
            rows[sensor, i] += gradient
            values[sensor] += gradient * value
        values[sensor] -= distance / precision if precision else 0.0
