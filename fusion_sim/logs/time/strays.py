"""Telling a stray timestamp from a real gap."""

import numpy as np
from numpy.typing import NDArray

from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.time.parsing import DAY

_DECADE = 3650.0 * DAY


def body_of(times: NDArray[np.int64], remarks: Remarks) -> tuple[int, int]:
    """The first and last time that is not a stray.

    Strays lie at either end, beyond a gap longer than both ten years and the body of the log, and are few:
    at most three distinct times or 1% of them.
    """
    times = np.sort(times)
    times = times[np.append(True, times[1:] != times[:-1])]
    gaps = np.diff(times.astype(np.float64))
    edges = np.concatenate([[0], np.flatnonzero(gaps > _DECADE) + 1, [len(times)]])
    largest = int(np.diff(edges).argmax())
    low = edges[largest]
    high = edges[largest + 1]
    span = gaps[low : high - 1].sum()
    few = min(max(3, len(times) // 100), high - low - 1)
    first = max((i for i in edges[1 : largest + 1] if i <= few and gaps[i - 1] > span), default=0)
    ends = (i for i in edges[largest + 1 : -1] if len(times) - i <= few and gaps[i - 1] > span)
    end = min(ends, default=len(times))
    kept = gaps[first : end - 1]
    if len(kept) > 2 and kept.max() > max(DAY, 0.9 * kept.sum()):
        remarks.note(
            f"One gap of {kept.max() / DAY:,.0f} days takes up most of the log. "
            "If the times on one side of it are wrong, leave them out with --from or --until."
        )
    return int(times[first]), int(times[end - 1])
