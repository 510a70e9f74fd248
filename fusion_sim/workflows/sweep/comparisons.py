"""A sweep's `comparisons.csv`: the rules against each other in each cell, and each rule against itself across cells."""

import csv
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from fusion_sim.analysis.comparisons import Difference, Measured, difference
from fusion_sim.analysis.metrics.base import Metric
from fusion_sim.analysis.metrics.catalogue import METRICS
from fusion_sim.results.scoreboard import Entry
from fusion_sim.results.summary import strict
from fusion_sim.workflows.sweep.pairing import are_paired
from fusion_sim.workflows.sweep.scored import Scored

MOST_CELLS_FOR_ALL_PAIRS = 40
"""In a larger sweep, a cell is compared only with its neighbours along each key."""
MOST_CELLS_FOR_ALL_METRICS = 250
"""In a larger sweep, only `_MAIN_METRICS` and a user's own are compared."""
_MAIN_METRICS = ("mse", "detection_delay")
_HEADER = ("cell", "other_cell", "rule", "other", "metric", *Difference._fields, "paired")


class Pairing(NamedTuple):
    """How many pairs of different cells were compared, and how many of those are paired."""

    compared: int
    paired: int


def compared_metrics(metrics: Sequence[Metric], cells: int) -> tuple[str, ...]:
    """The names of the metrics that a sweep of so many cells compares."""
    names = tuple(metric.name for metric in metrics)
    if cells <= MOST_CELLS_FOR_ALL_METRICS:
        return names
    return tuple(name for name in names if name in _MAIN_METRICS or name not in METRICS)


def _later_cells(cell: int, shape: Sequence[int]) -> Iterator[int]:
    """The cells after this one that it is compared with."""
    cells = math.prod(shape)
    if cells <= MOST_CELLS_FOR_ALL_PAIRS:
        yield from range(cell + 1, cells)
        return
    stride = 1
    for steps in reversed(shape):
        place = cell // stride % steps
        if place + 1 < steps:
            yield cell + stride
        stride *= steps


def _row(one: Entry, other: Entry, metric: str, found: Difference, paired: bool) -> list[Any]:
    return [one.cell, other.cell, one.rule, other.rule, metric, *strict(found), int(paired)]


def write_comparisons(
    path: Path, cells: Mapping[int, Scored], shape: Sequence[int], metrics: Sequence[str]
) -> Pairing:
    """Write the table for the `cells` that ran, by their numbers in a grid of this `shape`."""

    @lru_cache(maxsize=4096)
    def measured(entry: Entry) -> dict[str, Measured]:
        assert entry.cell is not None
        stored = cells[entry.cell].measured
        return {metric: Measured.from_data(stored[metric][entry.rule]) for metric in metrics}

    def rows(one: Entry, other: Entry, paired: bool) -> Iterator[list[Any]]:
        for metric in metrics:
            found = difference(measured(one)[metric], measured(other)[metric], paired)
            if found:
                yield _row(one, other, metric, found, paired)
                yield _row(other, one, metric, found.reversed(), paired)

    pairs_of_cells: list[bool] = []
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_HEADER)
        for cell, scored in cells.items():
            for rule, other in itertools.combinations(scored.numbers, 2):
                writer.writerows(rows(Entry(rule, cell), Entry(other, cell), paired=True))
            for other_cell in filter(cells.__contains__, _later_cells(cell, shape)):
                paired = are_paired(scored.draws, cells[other_cell].draws)
                pairs_of_cells.append(paired)
                for rule in filter(cells[other_cell].numbers.__contains__, scored.numbers):
                    writer.writerows(rows(Entry(rule, cell), Entry(rule, other_cell), paired))
    return Pairing(compared=len(pairs_of_cells), paired=sum(pairs_of_cells))


def comparison_notes(pairing: Pairing, cells: int, metrics: Sequence[str]) -> list[str]:
    """What a reader of the table should know."""
    notes = []
    unpaired = pairing.compared - pairing.paired
    if unpaired:
        notes.append(
            f"Of the pairs of cells compared, {unpaired:,} of {pairing.compared:,} are not paired: they differ in "
            "their random draws of the source, the noise or the channels, or in their batches. Their differences "
            "have unpaired intervals, and `paired` is 0 in comparisons.csv."
        )
    if cells > MOST_CELLS_FOR_ALL_PAIRS:
        notes.append(
            f"With more than {MOST_CELLS_FOR_ALL_PAIRS} cells, comparisons.csv sets each cell only against its "
            "neighbours along each key."
        )
    if cells > MOST_CELLS_FOR_ALL_METRICS:
        notes.append(
            f"With more than {MOST_CELLS_FOR_ALL_METRICS} cells, comparisons.csv has only {', '.join(metrics)}."
        )
    return notes
