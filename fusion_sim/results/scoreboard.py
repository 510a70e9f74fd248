"""The metrics of a stored run, replay or sweep, and the differences between them."""

import csv
import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from fusion_sim.analysis.comparisons import Difference, from_intervals
from fusion_sim.analysis.intervals import Estimate
from fusion_sim.analysis.metrics.degradation import Degradation
from fusion_sim.errors import InputError, suggest
from fusion_sim.results.about import about_metrics, about_rules, is_earlier, unrecorded_metrics
from fusion_sim.results.stored import Stored

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = ("", "_low", "_high")
"""Of a metric's columns in `sweep.csv`."""


class Entry(NamedTuple):
    """A rule and, in a sweep, the cell that it ran in."""

    rule: str
    cell: int | None = None

    def __str__(self) -> str:
        return self.rule if self.cell is None else f"{self.rule} in cell {self.cell}"


class _Row(NamedTuple):
    """What `comparisons.csv` says of a pair."""

    difference: Difference
    paired: bool


def _known(value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else float(value)


def estimate_in(row: Any, metric: str) -> Estimate:
    """A metric, from a row that is laid out as those of `sweep.csv`."""
    value, low, high = (_known(row[metric + suffix]) for suffix in SUFFIXES)
    return Estimate(value=value, low=low, high=high)


class Scoreboard:
    """Looks up metrics and their differences, reading each from the files when it is first asked for.

    Attributes
    ----------
    rules, metrics
        What the result says of each, by name.
    floors
        The rules that are told of the attacks, and so are set aside in a ranking, unless there are no others.
    """

    def __init__(self, result: Stored) -> None:
        self._result = result
        self.summary = result.summary
        self.rules = about_rules(self.summary)
        self.metrics = about_metrics(self.summary)
        told = [rule for rule, about in self.rules.items() if about.needs_truth]
        self.floors = told if len(told) < len(self.rules) else []
        self._is_sweep = self.summary["kind"] == "sweep"
        self._estimates: dict[str, dict[Entry, Estimate]] = {}
        self._rows: dict[str, dict[tuple[Entry, Entry], _Row]] = {}

    @cached_property
    def table(self) -> "pd.DataFrame":
        """`sweep.csv`, with empty columns for the metrics that came after it."""
        table = self._result.table("sweep")
        added = [metric + suffix for metric in unrecorded_metrics(self.summary) for suffix in SUFFIXES]
        return table.reindex(columns=list(dict.fromkeys([*table.columns, *added])))

    def _require_columns(self, name: str, table: "pd.DataFrame", columns: Sequence[str]) -> None:
        """An edited table may have lost some."""
        missing = [column for column in columns if column not in table]
        if missing:
            raise InputError(f"{self._result.folder / name}.csv has no column {', '.join(missing)}")

    def _all(self, metric: str) -> dict[Entry, Estimate]:
        if metric not in self._estimates:
            self._estimates[metric] = self._of_cells(metric) if self._is_sweep else self._of_rules(metric)
        return self._estimates[metric]

    def values(self, metric: str) -> dict[Entry, float]:
        """The value of each entry that has one."""
        return {entry: found.value for entry, found in self._all(metric).items() if found.value is not None}

    def _of_rules(self, metric: str) -> dict[Entry, Estimate]:
        stored = {rule: found[metric] for rule, found in self.summary["rules"].items() if metric in found}
        return {
            Entry(rule): Estimate(value=found["value"], low=found["low"], high=found["high"])
            for rule, found in stored.items()
        }

    def _of_cells(self, metric: str) -> dict[Entry, Estimate]:
        columns = ["cell", "rule", *(metric + suffix for suffix in SUFFIXES)]
        self._require_columns("sweep", self.table, columns)
        rows = self.table[columns].to_dict("records")
        return {Entry(row["rule"], row["cell"]): estimate_in(row, metric) for row in rows}

    def estimate(self, metric: str, rule: str, cell: int | None = None) -> Estimate:
        """One without a value, if the rule has none."""
        return self._all(metric).get(Entry(rule, cell), Estimate())

    def is_misleading(self, metric: str, rule: str) -> bool:
        """q is measured against one window's cost, so memory takes it below 1 by smoothing alone."""
        return metric == Degradation.name and bool(self.rules[rule].memory)

    def shown(self, metric: str, rule: str, cell: int | None = None) -> Estimate:
        """`estimate`, but with no value where that would mislead a reader."""
        return Estimate() if self.is_misleading(metric, rule) else self.estimate(metric, rule, cell)

    def having(self, metric: str, cell: int | None = None) -> list[str]:
        """The rules with a value for the metric, from the lowest to the highest."""
        values = {rule: self.estimate(metric, rule, cell).value for rule in self.rules}
        known = {rule: value for rule, value in values.items() if value is not None}
        return sorted(known, key=known.__getitem__)

    def rivals(self, metric: str, cell: int | None = None) -> list[str]:
        """The same without the floors."""
        return [rule for rule in self.having(metric, cell) if rule not in self.floors]

    def _stored(self, metric: str) -> dict[tuple[Entry, Entry], _Row]:
        if metric not in self._rows:
            has_table = not is_earlier(self.summary) and self._result.has("comparisons")
            self._rows[metric] = self._read(metric) if has_table else {}
        return self._rows[metric]

    def _read_as_written(self, metric: str) -> dict[tuple[Entry, Entry], _Row]:
        """A run's own few rows. Loading pandas for them would take a fifth of a short job."""
        rows = {}
        with (self._result.folder / "comparisons.csv").open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                if row["metric"] == metric and row["difference"]:
                    low, high = (float(row[end]) if row[end] else None for end in ("low", "high"))
                    found = Difference(float(row["difference"]), low, high)
                    rows[Entry(row["rule"]), Entry(row["other"])] = _Row(difference=found, paired=True)
        return rows

    def _read(self, metric: str) -> dict[tuple[Entry, Entry], _Row]:
        if not self._is_sweep and self._result.condition("comparisons").verified:
            return self._read_as_written(metric)
        rows = {}
        columns = ["rule", "other", "metric", *Difference._fields]
        if self._is_sweep:
            columns += ["cell", "other_cell", "paired"]
        for chunk in self._result.chunks("comparisons"):
            self._require_columns("comparisons", chunk, columns)
            wanted = chunk[(chunk["metric"] == metric) & chunk["difference"].notna()]
            for row in wanted.itertuples():
                one = Entry(row.rule, row.cell if self._is_sweep else None)
                other = Entry(row.other, row.other_cell if self._is_sweep else None)
                found = Difference(difference=row.difference, low=_known(row.low), high=_known(row.high))
                rows[one, other] = _Row(difference=found, paired=not self._is_sweep or bool(row.paired))
        return rows

    def has_comparison(self, metric: str, one: Entry, other: Entry) -> bool:
        """Whether `comparisons.csv` has the pair."""
        return (one, other) in self._stored(metric)

    def is_paired(self, metric: str, one: Entry, other: Entry) -> bool:
        """Whether `compare` gives a paired difference."""
        return self.has_comparison(metric, one, other) and self._stored(metric)[one, other].paired

    def compare(self, metric: str, one: Entry, other: Entry) -> Difference:
        """`one` less `other`, which both have a value: as stored, or else from their two intervals."""
        if self.has_comparison(metric, one, other):
            return self._stored(metric)[one, other].difference
        return from_intervals(self.estimate(metric, *one), self.estimate(metric, *other))

    def require_comparable(self, metric: str, one: Entry, other: Entry) -> None:
        """Refuse what `compare` cannot take, and say why."""
        kind = self.summary["kind"]
        if kind not in ("run", "replay", "sweep"):
            raise InputError(f"a {kind} has no comparisons")
        if metric not in self.metrics:
            raise InputError(f"this {kind} has no metric {metric!r}; {suggest(str(metric), self.metrics)}")
        for entry in (one, other):
            if entry.rule not in self.rules:
                raise InputError(
                    f"this {kind} has no rule {entry.rule!r}; {suggest(str(entry.rule), self.rules)}"
                )
            if self._is_sweep and entry.cell not in range(self.summary["cells"]):
                raise InputError(f"give a cell from 0 to {self.summary['cells'] - 1}, not {entry.cell!r}")
            if not self._is_sweep and entry.cell is not None:
                raise InputError(f"a {kind} has no cells")
            if self.estimate(metric, *entry).value is None:
                raise InputError(f"{entry} has no value for {metric}")
        if one == other:
            raise InputError(f"there is nothing to compare {one} with; name another rule or cell")
