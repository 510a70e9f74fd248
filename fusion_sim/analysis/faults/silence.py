"""Telling a silent sensor from one that is slow or loses samples, and from an outage of the whole log."""

import math
from collections.abc import Iterator

import numpy as np

from fusion_sim.analysis.faults.fault import Fault
from fusion_sim.arrays import Ints
from fusion_sim.scenario.sensor import Sensor

PERIODS = 10
"""A silence lasts at least this many of the sensor's periods…"""
WITNESSES = 4
"""…and other sensors are heard in at least this many of its windows."""
CHANCE = 0.001
"""The chance that a sensor's ordinary loss passes for a silence anywhere in a log."""
_HABIT = 10
"""With this many gaps, a sensor shows what is ordinary for it. Fewer might all be faults."""


def tolerated_gap(heard: Ints, sensor: Sensor, hop: float, stand_in_windows: int) -> float:
    """The fewest windows in a row without a reading that make a silence. `heard` numbers the windows with one.

    Ordinary gaps are taken to be exponential, so one of n exceeds scale·ln(n/CHANCE) with that chance. Their scale is
    the greatest that the sensor's loss, its bursts or its gaps in this log give.
    """
    if stand_in_windows:
        return max(stand_in_windows + 1, WITNESSES)
    period = sensor.period / hop
    channel = sensor.channel
    scales = [_scale_of_gaps(np.diff(heard) - 1)]
    if 0 < channel.loss < 1:
        scales.append(period / -math.log(channel.loss))
    if channel.burst:
        scales.append(channel.burst.mean_bad / hop)
    return max(PERIODS * period, WITNESSES, max(scales) * math.log(max(len(heard), 1) / CHANCE))


def _scale_of_gaps(gaps: Ints) -> float:
    """From a quantile that leaves out the longest few, which may be faults; 0 if all of them may be."""
    missed = gaps[gaps > 0]
    is_slow = len(missed) > max(len(gaps) / 2, 2)
    if len(missed) < _HABIT and not is_slow:
        return 0.0
    beyond = float(np.clip(_HABIT / 2 / len(missed), 0.1, 0.5))
    return float(np.quantile(missed, 1 - beyond)) / -math.log(beyond)


def silences(sensor: int, rows: Ints, live_rows: Ints, index: Ints, tolerated: float) -> Iterator[Fault]:
    """The silences of a sensor that is heard in `rows`. Some sensor is heard in each of the `live_rows`.

    `index` gives the number of each row's window. However long an outage of the whole log is, it adds no more to a
    silence than one of its `WITNESSES` does.
    """
    steps = np.minimum(np.diff(index[live_rows], prepend=-1), tolerated / WITNESSES)
    elapsed = np.append(0.0, np.cumsum(steps))
    # Gap g has the live rows from `after[g]` up to `before[g]`.
    places = np.searchsorted(live_rows, rows)
    after = np.append(0, places + 1)
    before = np.append(places, len(live_rows))
    first = np.append(0, rows + 1)
    last = np.append(rows, len(index)) - 1
    for gap in np.flatnonzero(elapsed[before] - elapsed[after] >= tolerated * (1 - 1e-9)):
        yield Fault(
            sensor=sensor,
            first=int(first[gap]),
            last=int(last[gap]),
            windows=int(last[gap] - first[gap]) + 1,
            kind="silent",
        )
