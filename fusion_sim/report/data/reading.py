"""The tables of a run or a replay, streamed as arrays with a column for each rule."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fusion_sim.analysis.metrics.error import NORMAL_95
from fusion_sim.analysis.stages import stage_of
from fusion_sim.arrays import Flags, Floats, Ints, known_sum
from fusion_sim.errors import InputError
from fusion_sim.report.wording import short_listing
from fusion_sim.results.about import earlier_time_undetected, is_earlier
from fusion_sim.results.stored import Stored
from fusion_sim.results.summary import written_rows

_ROWS = 100_000
_NAMES = 20_000_000
"""A row can name every sensor, so a chunk is short enough to hold no more names than this."""
_CELLS = 3_000_000
"""In a chunk, however many components X has."""
_SETS = ("isolated", "gated")
_LATER_COLUMNS = {"jammed": "", "lowest_mean": np.nan, "highest_mean": np.nan}
"""Those of `windows.csv` that the first release lacks, and what stands for their cells."""


@dataclass(frozen=True)
class Block:
    """Windows in time order. The axes are (window, rule, component), as far as they apply; NaN is "none"."""

    replication: Ints
    window: Ints
    start: Floats
    end: Floats
    under_attack: Floats
    attacked: Any
    truth: Floats
    """With one column, for all rules."""
    estimate: Floats
    variance: Floats
    alarm: Floats
    abstained: Floats
    statistic: Floats
    threshold: Floats
    isolated: Any
    gated: Any
    jammed: Any
    mean_range: Floats
    """The lowest and the highest of the sensors' means, as (window, 2)."""
    control: Floats
    """The plant's input u, as (window, input)."""

    def take(self, rows: Flags) -> "Block":
        return Block(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def squared_error(self) -> Floats:
        with np.errstate(over="ignore"):
            return known_sum((self.estimate - self.truth) ** 2)

    @property
    def error(self) -> Floats:
        """The estimate less the truth or, for a vector X, the distance between them."""
        if self.estimate.shape[2] > 1:
            return np.sqrt(self.squared_error)
        return (self.estimate - self.truth)[:, :, 0]

    @property
    def stage(self) -> Ints:
        """Each rule's `Stage`. It needs the attacked sensors to be known, and a rule that alarms."""
        return stage_of(
            under_attack=self.under_attack[:, None] == 1,
            alarm=self.alarm == 1,
            named_exactly=self.isolated == self.attacked[:, None],
            some_gated=self.gated != "",
        )

    @property
    def reach(self) -> Floats:
        """Half the width of the 95% band that a rule's own variance gives about its estimate."""
        return NORMAL_95 * np.sqrt(np.maximum(self.variance, 0))


def _by_rule(
    result: Stored, name: str, common: Sequence[str], own: Sequence[str]
) -> Iterator[dict[str, Any]]:
    """Chunks of a table that has a row for each rule in turn, with each column as (case, rule).

    The `common` columns are the same for all rules, and the first two of them identify a case.
    """
    rules = list(result.summary["rules"])
    columns = [*common, *own]
    cases = max(min(_ROWS, _CELLS // len(columns), _NAMES // len(result.summary["sensors"])) // len(rules), 1)
    rows = cases * len(rules)
    if result.condition(name).verified or _is_in_order(result, name, common[:2], rows):
        chunks = result.chunks(name, ["rule", *columns], rows)
    else:
        table = _put_in_order(result, name, common, own)
        chunks = (table[start : start + rows] for start in range(0, len(table), rows))
    for chunk in chunks:
        if len(chunk):
            yield {column: chunk[column].to_numpy().reshape(-1, len(rules)) for column in columns}


def _is_in_order(result: Stored, name: str, keys: Sequence[str], rows: int) -> bool:
    """Whether the cases of a table rise, each with a row for every rule in turn."""
    rules = list(result.summary["rules"])
    last = pd.DataFrame()
    for chunk in result.chunks(name, ["rule", *keys], rows):
        if chunk["rule"].tolist() != rules * (len(chunk) // len(rules)):
            return False
        cases = chunk[list(keys)][:: len(rules)]
        if not np.array_equal(chunk[list(keys)], np.repeat(cases.to_numpy(), len(rules), axis=0)):
            return False
        index = pd.MultiIndex.from_frame(pd.concat([last, cases]))
        if not (index.is_monotonic_increasing and index.is_unique):
            return False
        last = cases[-1:]
    return True


def _put_in_order(result: Stored, name: str, common: Sequence[str], own: Sequence[str]) -> pd.DataFrame:
    """A table whose rows the user has sorted or deleted, in its first order. A deleted row has no values."""
    rules = list(result.summary["rules"])
    keys = list(common[:2])
    table = pd.concat(result.chunks(name, ["rule", *common, *own])).dropna(subset=keys)
    table = table.astype(dict.fromkeys(keys, int))
    if table.duplicated([*keys, "rule"]).any() or not table["rule"].isin(rules).all():
        raise InputError(f"{result.folder / name}.csv has repeated rows, or rules that summary.json lacks")
    cases = table[list(common)].drop_duplicates(keys).sort_values(keys)
    every_row = cases.merge(pd.DataFrame({"rule": rules}), how="cross")
    table = every_row.merge(table[[*keys, "rule", *own]], how="left", on=[*keys, "rule"])
    return table.fillna({column: "" for column in own if column in _SETS})


def _positions(result: Stored, rules: Sequence[str]) -> list[int]:
    return [list(result.summary["rules"]).index(rule) for rule in rules]


def components(summary: Mapping[str, Any]) -> list[str]:
    """What the components of X are called. Without names they are numbered."""
    return summary.get("components") or [str(axis + 1) for axis in range(summary["dimensions"])]


def blocks(result: Stored, rules: Sequence[str]) -> Iterator[Block]:
    """All of `windows.csv`, for these rules."""
    chosen = _positions(result, rules)
    header = next(result.chunks("windows", rows=1)).columns
    suffixes = [f"_{name}" for name in components(result.summary)]
    if len(suffixes) == 1 and "truth_1" not in header:
        suffixes = [""]
    common = ["replication", "window", "start", "end", "under_attack", "attacked"]
    own = ["alarm", "abstained", "statistic", "threshold", "isolated", "gated"]
    truth = [f"truth{suffix}" for suffix in suffixes]
    estimate = [f"estimate{suffix}" for suffix in suffixes]
    variance = [f"variance{suffix}" for suffix in suffixes]
    if not set(variance) <= set(header):
        variance = []
    later = [name for name in _LATER_COLUMNS if name in header]
    inputs = [name for name in header if re.fullmatch(r"control(_\d+)?", name)]
    for chunk in _by_rule(
        result, "windows", [*common, *truth, *later, *inputs], [*own, *estimate, *variance]
    ):
        for name, blank in _LATER_COLUMNS.items():
            chunk.setdefault(name, np.full((len(chunk["window"]), 1), blank))
        estimates = np.stack([chunk[name][:, chosen] for name in estimate], axis=2)
        variances = [chunk[name][:, chosen] for name in variance]
        yield Block(
            **{name: chunk[name][:, 0] for name in common},
            **{name: chunk[name][:, chosen] for name in own},
            truth=np.stack([chunk[name][:, :1] for name in truth], axis=2),
            estimate=estimates,
            variance=np.stack(variances, axis=2) if variances else np.full(estimates.shape, np.nan),
            jammed=chunk["jammed"][:, 0],
            mean_range=np.column_stack([chunk["lowest_mean"][:, 0], chunk["highest_mean"][:, 0]]),
            control=np.hstack([np.zeros((len(estimates), 0)), *(chunk[name][:, :1] for name in inputs)]),
        )


class Extent(NamedTuple):
    origin: float
    """When window 0 starts."""
    stretches: list[range]
    """The numbers of the windows. A replay leaves out those in a log's long gaps."""

    @property
    def stop(self) -> int:
        """How many windows there would be if a log had no gaps."""
        return self.stretches[-1].stop


def extent(result: Stored) -> Extent:
    if result.summary["kind"] == "run":
        return Extent(origin=0.0, stretches=[range(result.summary["windows"])])
    parts = [chunk["window"].dropna().unique() for chunk in result.chunks("windows", ["window"])]
    numbers = np.unique(np.concatenate(parts)).astype(int)
    unbroken = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    first = next(result.chunks("windows", ["window", "start"], rows=1)).iloc[0]
    return Extent(
        origin=float(first["start"] - first["window"] * result.summary["hop"]),
        stretches=[range(part[0], part[-1] + 1) for part in unbroken],
    )


def faults(result: Stored, rule: str) -> pd.DataFrame | None:
    """The faults that a replay's rule found. None if the result has no such table."""
    if not result.has("faults"):
        return None
    return pd.concat(chunk[chunk["rule"] == rule] for chunk in result.chunks("faults"))


def episodes(result: Stored, rules: Sequence[str]) -> pd.DataFrame:
    """A row for each attack episode: `replication`, `start`, `end`, `sensors`, a short `label`, and its `harm`.

    Harm is the mean over the rules of the squared error or, with no truth, of the time undetected.
    """
    chosen = _positions(result, rules)
    label = lru_cache(4096)(lambda names: short_listing(names.split(";")))
    common = ["replication", "start", "end"]
    shared = ["replication", "episode", "start", "end", "sensors"]
    earlier = is_earlier(result.summary)
    own = ["mse", "detected", "detection_delay"] if earlier else ["mse", "time_undetected"]
    scored = any(result.summary["rules"][rule]["mse"]["value"] is not None for rule in rules)
    # If the summary counts episodes, a missing table is an error, and not a run without attacks.
    expected = written_rows(result.summary, "episodes") or result.has("episodes")
    frames = []
    for chunk in _by_rule(result, "episodes", shared, own) if expected else ():
        undetected = earlier_time_undetected(chunk) if earlier else chunk["time_undetected"]
        frame = pd.DataFrame({name: chunk[name][:, 0] for name in common})
        frame["sensors"] = pd.Series(chunk["sensors"][:, 0], dtype=object)
        frame["label"] = pd.Series([label(names) for names in chunk["sensors"][:, 0]], dtype=object)
        frame["harm"] = pd.DataFrame((chunk["mse"] if scored else undetected)[:, chosen]).mean(axis=1)
        frames.append(frame)
    if not frames:
        return pd.DataFrame(columns=[*common, "sensors", "label", "harm"], dtype=float)
    return pd.concat(frames, ignore_index=True)
