"""The sum over who is attacked, when more than K attacked sensors are unlikely.

Sensor l has the weight a_l if it is attacked, and f_l if it is free. A set S of attacked sensors has the weight

    Π_{l∈S} a_l · Π_{l∉S} f_l · η^max(|S| − K, 0).

Without this cap, the filter can settle on "every sensor is noisy". The sum takes O(mK).
"""

import math

from fusion_sim.arrays import Floats
from fusion_sim.compiled import inner

EXCESS = 1e-3
"""η: how much less likely each attacked sensor beyond K is."""
_TINY = 1e-100


@inner
def log_total(attacked: Floats, free: Floats, most: int, counts: Floats) -> float:
    """The log of the sum over all sets.

    It fills `counts`, which is (sensor + 1, K + 1). Row l is in proportion to the sums over the first l sensors, by
    how many are attacked. Column `most` is for K or more.
    """
    counts[0] = 0.0
    counts[0, 0] = 1.0
    log_scale = 0.0
    total = 1.0
    for sensor in range(len(free)):
        before = counts[sensor]
        after = counts[sensor + 1]
        after[0] = before[0] * free[sensor]
        total = after[0]
        for count in range(1, most + 1):
            after[count] = before[count] * free[sensor] + before[count - 1] * attacked[sensor]
            total += after[count]
        beyond = before[most] * attacked[sensor] * EXCESS
        after[most] += beyond
        total += beyond

        if not _TINY < total < 1 / _TINY:
            log_scale += math.log(total)
            for count in range(most + 1):
                after[count] /= total
            total = 1.0
    return log_scale + math.log(total)


@inner
def fill_room(attacked: Floats, free: Floats, most: int, counts: Floats, later: Floats, room: Floats) -> None:
    """Fill in the factor, from η to 1, that the other sensors put on each sensor's odds of being attacked.

    `counts` is from `log_total`. `later[k]` is used for the sum over the later sensors, given k earlier ones.
    """
    later[:] = 1.0
    for sensor in range(len(free) - 1, -1, -1):
        before = counts[sensor]
        if_free = before[most] * later[most]
        if_attacked = if_free * EXCESS
        for count in range(most):
            if_free += before[count] * later[count]
            if_attacked += before[count] * later[count + 1]
        # Both underflow only if hundreds of sensors beyond K are attacked.
        room[sensor] = if_attacked / if_free if if_free > 0 else EXCESS

        # Take this sensor in. The first entry is the greatest, and stays at 1.
        scale = 1 / (later[0] * free[sensor] + (later[1] if most else later[0] * EXCESS) * attacked[sensor])
        for count in range(most):
            later[count] = (later[count] * free[sensor] + later[count + 1] * attacked[sensor]) * scale
        later[most] *= (free[sensor] + attacked[sensor] * EXCESS) * scale
