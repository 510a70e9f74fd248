"""What each sensor read in each window, from whichever table of a result tells the most."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_sim.results.stored import Stored


class SensorRows(NamedTuple):
    """What a result holds of single sensors.

    Attributes
    ----------
    chunks
        With the columns `window`, `sensor`, `mean` and `silent`.
    remark
        Sentences on what the reader should not expect of them, or "".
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


def _from_samples(result: Stored) -> Iterator[pd.DataFrame]:
    """The means of the samples that came in time. Of sliding windows, each gets only the hop at its middle."""
    summary = result.summary
    hop = summary["hop"]
    sums = []
    for chunk in result.chunks("samples", ["time", "sensor", "value", "arrival"]):
        # Rounding keeps a sample that was taken on a window's edge out of the window before.
        window = np.floor(np.round((chunk["time"] - (summary["window"] - hop) / 2) / hop, 6))
        in_time = chunk["arrival"] <= window * hop + summary["window"] + summary["grace"]
        samples = chunk.assign(window=window, value=chunk["value"].where(in_time))
        sums.append(samples.groupby(["window", "sensor"])["value"].agg(["sum", "count"]))
    if sums:
        rows = pd.concat(sums).groupby(level=["window", "sensor"]).sum().reset_index()
        yield rows.assign(mean=rows["sum"] / rows["count"], silent=False)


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
    remarks = []
    if has_samples and result.summary["hop"] != result.summary["window"]:
        remarks.append("Here the readings come from samples.csv, and each is the mean over only one hop.")
    if lacking:
        remarks.append(
            f"This result does not hold {', or '.join(lacking)}; a new one with output.sensors on would."
        )
    return SensorRows(chain(*sources), has_means=has_samples, remark=" ".join(remarks))
