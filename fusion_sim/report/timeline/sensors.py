"""What each sensor read in each window, from whichever table of a result tells the most."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_sim.arrays import Ints, expand
from fusion_sim.results.stored import Stored

_SAMPLES_A_CHUNK = 500_000


class SensorRows(NamedTuple):
    """What a result holds of single sensors.

    Attributes
    ----------
    chunks
        With the columns `window`, `sensor`, `mean` and `silent`.
    remark
        A sentence on what the reader should not expect of them, or "".
    """

    chunks: Iterator[pd.DataFrame]
    has_means: bool
    remark: str = ""


def _of_replication(
    result: Stored, table: str, columns: list[str], replication: int
) -> Iterator[pd.DataFrame]:
    in_order = result.condition(table).verified
    for chunk in result.chunks(table, ["replication", "window", "sensor", *columns]):
        if in_order and chunk["replication"].min() > replication:
            return
        yield chunk[chunk["replication"] == replication]


def _from_means(result: Stored, replication: int) -> Iterator[pd.DataFrame]:
    for chunk in _of_replication(result, "sensor_means", ["mean"], replication):
        yield chunk.assign(silent=chunk["mean"].isna())


def _from_counts(result: Stored, replication: int) -> Iterator[pd.DataFrame]:
    first_rule = next(iter(result.summary["rules"]))
    for chunk in _of_replication(result, "sensors", ["rule", "used"], replication):
        rows = chunk[chunk["rule"] == first_rule]
        yield rows.assign(mean=np.nan, silent=rows["used"] == 0)


def _first_window_after(time: pd.Series, hop: float) -> Ints:
    """The first window to start later than each time. Rounding makes a time on a window's edge count as that edge."""
    return np.maximum(np.floor(np.round(time.to_numpy() / hop, 6)) + 1, 0).astype(int)


def _from_samples(result: Stored) -> Iterator[pd.DataFrame]:
    """The means of the samples that came in time. A sample counts in every window that holds it."""
    hop = result.summary["hop"]
    window = result.summary["window"]
    sums = []
    rows = max(int(_SAMPLES_A_CHUNK * min(hop / window, 1)), 1)
    for chunk in result.chunks("samples", ["time", "sensor", "value", "arrival"], rows):
        arrived = chunk.dropna()
        first = _first_window_after(arrived["time"] - window, hop)
        stop = _first_window_after(arrived["time"], hop)
        spanned = expand(first, stop - first)
        samples = arrived.iloc[spanned.owners].assign(window=spanned.members)
        lateness = samples["arrival"] - (samples["window"] * hop + window + result.summary["grace"])
        in_time = samples[np.round(lateness / hop, 6) <= 0]
        sums.append(in_time.groupby(["window", "sensor"])["value"].agg(["sum", "count"]))
    if sums:
        totals = pd.concat(sums).groupby(level=["window", "sensor"]).sum().reset_index()
        yield totals.assign(mean=totals["sum"] / totals["count"], silent=False)


def sensor_rows(result: Stored, replication: int) -> SensorRows:
    if result.has("sensor_means"):
        return SensorRows(_from_means(result, replication), has_means=True)

    # The first release stored no means, but it may have counted the samples, or exported them.
    sources = []
    lacking = []
    has_samples = replication == 0 and result.has("samples")
    if has_samples:
        sources.append(_from_samples(result))
    else:
        lacking.append("what each sensor read")
    if result.has("sensors"):
        sources.append(_from_counts(result, replication))
    else:
        lacking.append("when a sensor was silent")
    remark = f"This result does not hold {', or '.join(lacking)}; a new one with output.sensors on would."
    return SensorRows(chain(*sources), has_means=has_samples, remark=remark if lacking else "")
