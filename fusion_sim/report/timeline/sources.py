"""A timeline's numbers as Bokeh's columns, which its glyphs and the page's script both read.

A column is named by numbers alone, as `estimate_0_2` is for component 0 and rule 2, so no user's text is ever a name.
What all the rules share, such as the truth, has the number 0 in the place of a rule's.
"""

from typing import Any

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.report.timeline.series import Extremes, Series

Columns = dict[str, Any]


def _edges(series: Series) -> Floats:
    return series.history.clock.position(series.time(series.bins.boundaries))


def point_columns(series: Series) -> Columns:
    """The lines. A series that has no value at all is left out."""
    edges = _edges(series)
    middle = (edges[:-1] + edges[1:]) / 2
    lines = {"mean": series.means, "error": series.error}
    for place, component in enumerate(series.components):
        lines |= {f"truth_{place}": component.truth, f"estimate_{place}": component.estimate}

    columns = {"x": series.bins.points(middle, middle)}
    for name, found in lines.items():
        for number in _known(found):
            columns[f"{name}_{number}"] = series.bins.points(found.low[:, number], found.high[:, number])
    # A statistic spans many decades, and both signs.
    statistic = series.statistic
    for number in sorted({*_known(statistic)} & {*series.alarming}):
        line = series.bins.points(statistic.low[:, number], statistic.high[:, number])
        columns[f"statistic_{number}"] = np.arcsinh(line)
    return columns


def _known(found: Extremes) -> list[int]:
    return np.flatnonzero(~np.isnan(found.low).all(axis=0)).tolist()


def _percent(counts: Floats, windows: Floats) -> Any:
    """Only none of the windows is 0, and only all of them is 100."""
    share = counts / np.maximum(windows, 1)
    between = np.clip(np.round(100 * share), 1, 99)
    return np.select([share == 0, share >= 1], [0, 100], between).astype(np.uint8)


def bin_columns(series: Series) -> Columns:
    """The bands, and the percentage of each bin's windows that has each mark. A mark that none has is left out."""
    edges = _edges(series)
    columns: Columns = {
        "left": edges[:-1],
        "right": edges[1:],
        "windows": series.windows.astype(np.int32),
        "first_point": series.bins.first_point.astype(np.int32),
    }
    bands = {"range": series.mean_range}
    bands |= {f"band_{place}": component.band for place, component in enumerate(series.components)}
    for name, found in bands.items():
        for number in _known(found):
            columns[f"{name}_{number}_low"] = np.ascontiguousarray(found.low[:, number])
            columns[f"{name}_{number}_high"] = np.ascontiguousarray(found.high[:, number])

    marks = {"attack": series.attacks} | {f"alarm_{rule}": counts for rule, counts in series.alarms.items()}
    marks |= {f"abstained_{rule}": counts for rule, counts in series.abstentions.items()}
    by_lane = series.states | {f"flag_{rule}": counts for rule, counts in series.flags.items()}
    by_lane |= {f"gate_{rule}": counts for rule, counts in series.gates.items()}
    by_lane |= {f"stage_{rule}": counts for rule, counts in series.stages.items()}
    for name, counts in by_lane.items():
        marks |= {f"{name}_{lane}": own for lane, own in enumerate(counts.T)}
    return columns | {
        name: _percent(counts, series.windows) for name, counts in marks.items() if counts.any()
    }
