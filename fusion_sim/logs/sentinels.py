"""Pointing out the numbers that a logger may have written in place of a reading."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fusion_sim.arrays import Floats
from fusion_sim.logs.names import listing
from fusion_sim.logs.remarks import Remarks

_NINES = (-999.0, -999.9, -999.99, -9999.0, -99999.0, -999999.0, -7999.0, -6999.0, 9999.0, 99999.0)
"""So usual that they are pointed out wherever they lie."""
_USUAL = (
    *(
        -99.0,
        -99.9,
        -99.99,
        -200.0,
        -888.0,
        -888.88,
        -8888.0,
        -9999.9,
        -9999.99,
        999.0,
        999.9,
        9999.9,
        999999.0,
    ),
    # The ends of 8, 16 and 32 bits, also in tenths and hundredths.
    *(255.0, -128.0, 32767.0, -32767.0, -32768.0, 65535.0, 2.0**31 - 1, -(2.0**31), 2.0**32 - 1),
    *(3276.7, -3276.8, 6553.5, 327.67, -327.68, 655.35),
    # A DS18B20 that is unplugged or has just started, in °C and °F, and absolute zero.
    *(-127.0, 85.0, -196.6, 185.0, -273.15),
)
_OVERFLOW = 1e30
"""Instruments write 9.9e37 or the largest float for an overload."""
_LEAST_REPEATS = 5
_LEAST_OTHERS = 10
_FAR = 3.0
"""Any value is suspect that recurs exactly, this many ranges beyond at least so many others."""
_MOST_NOTES = 10


def _suspects(values: Floats) -> dict[float, int]:
    """The likely sentinels among one sensor's readings, with their counts."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    suspect = np.isin(distinct, _NINES) | (np.abs(distinct) > _OVERFLOW)
    usual = np.isin(distinct, _USUAL)
    rest = distinct[~suspect & ~usual]
    if not rest.size:
        suspect |= usual
    else:
        # A usual sentinel is a reading like any other unless it lies clear of them.
        margin = (rest[3 * len(rest) // 4] - rest[len(rest) // 4]) / 4 if len(rest) >= _LEAST_OTHERS else 10
        suspect |= usual & ((distinct < rest[0] - margin) | (distinct > rest[-1] + margin))
    others = np.flatnonzero(~suspect)
    if len(others) > _LEAST_OTHERS + 1:
        reach = _FAR * (distinct[others[-2]] - distinct[others[1]])
        for end, neighbour in (others[[0, 1]], others[[-1, -2]]):
            suspect[end] = counts[end] >= _LEAST_REPEATS and abs(distinct[end] - distinct[neighbour]) > reach
    return dict(zip(distinct[suspect].tolist(), counts[suspect].tolist(), strict=True))


def note_sentinels(value: Floats, sensor: NDArray[np.int32], names: Sequence[str], remarks: Remarks) -> None:
    """A note for each likely sentinel, with the sensors that have it. `sensor` indexes `names`."""
    found: dict[float, dict[str, int]] = {}
    for index, values in pd.Series(value, copy=False).groupby(sensor):
        for sentinel, count in _suspects(values.to_numpy()).items():
            found.setdefault(sentinel, {})[names[index]] = count
    for sentinel in sorted(found, key=lambda sentinel: -sum(found[sentinel].values()))[:_MOST_NOTES]:
        text = repr(sentinel).removesuffix(".0")
        where = listing(f"{name} ({count:,} ×)" for name, count in found[sentinel].items())
        remarks.note(
            f'{text} looks like a sentinel in {where}. If it means "no reading", give --missing {text}.'
        )
