"""A grid of runs, into one table of metrics and one of their differences."""

import csv
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from fusion_sim.analysis.metrics.base import Metric
from fusion_sim.analysis.metrics.catalogue import METRICS, with_own
from fusion_sim.errors import InputError, suggest
from fusion_sim.results.scoreboard import SUFFIXES
from fusion_sim.results.summary import stamped
from fusion_sim.scenario.files import ScenarioLike, to_toml
from fusion_sim.scenario.keys import to_data
from fusion_sim.workflows.progress import Progress, silent
from fusion_sim.workflows.result import Result, produce
from fusion_sim.workflows.sweep.cache import Cache
from fusion_sim.workflows.sweep.comparisons import compared_metrics, comparison_notes, write_comparisons
from fusion_sim.workflows.sweep.grid import Cell, Grid, Together
from fusion_sim.workflows.sweep.pool import check_pool, pool
from fusion_sim.workflows.sweep.scored import Scored
from fusion_sim.workflows.sweep.task import Task, TaskOutcome
from fusion_sim.workflows.worker import code_identity, pickled

_FILES = ("sweep.csv", "comparisons.csv", "scenario.toml")
_MOST_NOTES = 8


def _outcomes(
    grid: Grid,
    metrics: Sequence[Metric],
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress,
) -> list[TaskOutcome]:
    """Run the cells that the cache lacks, keeping each as it finishes."""
    code = code_identity()
    compared = compared_metrics(metrics, len(grid.cells))
    own = [metric for metric in metrics if metric.name not in METRICS]
    own_pickled = pickled(own, "a metric")
    # Nothing can vouch for what a user's metric does, so its cells are neither kept nor reused.
    cache = Cache(None if own else out, code)

    outcomes: dict[int, TaskOutcome] = {}
    tasks: dict[int, Task] = {}
    for cell in grid.cells:
        kept = cache.get(cell.key)
        if cell.error:
            outcomes[cell.number] = TaskOutcome(scored=None, error=cell.error, bad_input=True)
        elif kept and set(compared) <= set(Scored(**kept).measured):
            outcomes[cell.number] = TaskOutcome(scored=kept)
        else:
            tasks[cell.number] = Task(
                pickled=cell.pickled,
                design=cell.design,
                world=cell.world,
                code=code,
                compared=compared,
                metrics=own_pickled,
            )

    stage = f"Running {len(tasks):,} of {len(grid.cells):,} cells"
    reused = sum(outcome.scored is not None for outcome in outcomes.values())
    if reused:
        stage += f", reusing {reused:,}"
    progress(stage, 0.0)
    if tasks:
        with pool(jobs, scheduler) as run, closing(run(tasks)) as running:
            for done, (number, outcome) in enumerate(running, 1):
                outcomes[number] = outcome
                if outcome.scored:
                    cache.put(grid.cells[number].key, outcome.scored)
                progress(stage, done / len(tasks))
    return [outcomes[cell.number] for cell in grid.cells]


def _inert(value: Any) -> Any:
    """Text on one line, behind an apostrophe if a spreadsheet would take it for a formula."""
    if not isinstance(value, str):
        return value
    line = " ".join(value.splitlines())
    return f"'{line}" if line.lstrip().startswith(("=", "+", "-", "@")) else line


def _row(cell: Cell, outcome: TaskOutcome, rule: str, columns: int) -> list[Any]:
    start = [cell.number, *cell.values.values(), rule]
    if outcome.scored:
        scored = Scored(**outcome.scored)
        return [*start, "ok", *scored.numbers[rule], "", " ".join(scored.notes)]
    status = "invalid" if cell.error else "failed"
    return [*start, status, *[None] * columns, outcome.error, ""]


def _write_table(path: Path, grid: Grid, metrics: Sequence[Metric], outcomes: list[TaskOutcome]) -> None:
    columns = [metric.name + suffix for metric in metrics for suffix in SUFFIXES]
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_inert, ["cell", *grid.labels, "rule", "status", *columns, "error", "notes"]))
        for cell, outcome in zip(grid.cells, outcomes, strict=True):
            for rule in cell.rules or grid.rules:
                writer.writerow(map(_inert, _row(cell, outcome, rule, len(columns))))


def _write_scenario(path: Path, grid: Grid) -> None:
    heading = "# The first valid cell of the sweep. sweep.csv gives the varied keys of each.\n"
    path.write_text(heading + to_toml(to_data(grid.first)), encoding="utf-8", newline="")


def _notes(ran: Mapping[int, Scored], cells: int) -> list[str]:
    """The cells' notes, each once, the commonest first."""
    counts = Counter(note for scored in ran.values() for note in scored.notes)
    notes = [
        note if count == len(ran) else f"In {count:,} of {cells:,} cells: {note}"
        for note, count in counts.most_common(_MOST_NOTES)
    ]
    if len(counts) > _MOST_NOTES:
        notes.append("The notes column of sweep.csv holds more.")
    return notes


def _about_rules(ran: Mapping[int, Scored]) -> dict[str, dict[str, Any]]:
    """What is said of each rule. What differs from cell to cell is None."""
    about: dict[str, dict[str, Any]] = {}
    for scored in ran.values():
        for rule, own in scored.about_rules.items():
            before = about.get(rule, own)
            about[rule] = {key: value if own.get(key) == value else None for key, value in before.items()}
            about[rule]["needs_truth"] = before["needs_truth"] or own["needs_truth"]
    return about


def _described(grid: Grid, outcomes: list[TaskOutcome]) -> dict[str, Any]:
    """The part of the summary that tells of the grid."""
    first = grid.first
    return {
        "name": first.name,
        "description": first.description,
        "unit": first.source.unit,
        "seed": None if "seed" in grid.labels else first.seed,
        "replications": None if "replications" in grid.labels else first.replications,
        "vary": grid.labels,
        "together": grid.together,
        "rule_names": grid.rules,
        "cells": len(grid.cells),
        "failed": [
            {"cell": cell.number, "values": cell.values, "error": outcome.error}
            for cell, outcome in zip(grid.cells, outcomes, strict=True)
            if not outcome.scored
        ],
    }


def _checked_plots(plots: Iterable[Sequence[str]], names: Sequence[str]) -> list[list[str]]:
    checked = []
    for pair in plots:
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"each plot is two metrics, Y and X, such as mse and miss_rate; not {pair!r}")
        for name in pair:
            if name not in names:
                raise InputError(f"there is no metric {name!r} to plot; {suggest(str(name), names)}")
        checked.append(list(pair))
    return checked


def run_grid(
    grid: Grid,
    jobs: int | None,
    scheduler: str | None,
    out: str | Path | None,
    report: bool | None,
    progress: Progress,
    metrics: Iterable[Metric] = (),
    plots: Iterable[Sequence[str]] = (),
) -> Result:
    """`sweep`, for a grid that is already laid out, and without a warning about failed cells."""
    check_pool(jobs, scheduler)
    all_metrics = with_own(metrics)
    names = [metric.name for metric in all_metrics]
    for name in names:
        if name in grid.labels:
            raise InputError(f"the metric {name!r} has the name of a varied key; give it another")
    checked_plots = _checked_plots(plots, names)
    cells = len(grid.cells)
    compared = compared_metrics(all_metrics, cells)

    def work(folder: Path) -> dict[str, Any]:
        outcomes = _outcomes(grid, all_metrics, None if out is None else Path(out), jobs, scheduler, progress)
        if all(outcome.bad_input and outcome.error == outcomes[0].error for outcome in outcomes):
            raise InputError(outcomes[0].error)
        ran = {number: Scored(**outcome.scored) for number, outcome in enumerate(outcomes) if outcome.scored}

        _write_table(folder / "sweep.csv", grid, all_metrics, outcomes)
        pairing = write_comparisons(folder / "comparisons.csv", ran, grid.shape, compared)
        _write_scenario(folder / "scenario.toml", grid)
        content = {
            **_described(grid, outcomes),
            "pairs_of_cells": pairing._asdict(),
            "plots": checked_plots,
            "notes": [*comparison_notes(pairing, cells, compared), *_notes(ran, cells)],
            "about_rules": _about_rules(ran),
            "about_metrics": {metric.name: metric.described() for metric in all_metrics},
        }
        return stamped("sweep", content)

    return produce(out, report, _FILES, work, progress)


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Iterable[Any]],
    changes: Mapping[str, Any] | None = None,
    *,
    replications: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    report: bool | None = None,
    progress: Progress = silent,
    together: Together = (),
    metrics: Iterable[Metric] = (),
    plots: Iterable[Sequence[str]] = (),
) -> Result:
    """Run every combination of some values, into the tables `sweep` and `comparisons`.

    Cells that fail raise a warning, and are listed in `summary["failed"]`.

    Parameters
    ----------
    scenario
        A file, a bundled name, a dict laid out like the file, or a `Scenario`.
    vary
        The values to try at each dotted key, such as `{"fusion.window": [2, 4, 8]}`.
    changes
        New values at dotted keys, for all cells.
    replications
        The replications in each cell. By default, the scenario's.
    jobs
        How many local processes run the cells. By default, one a core. No result depends on it.
    scheduler
        The address of a Dask scheduler, whose workers then run the cells.
    out
        The result folder. A sweep into the same one reuses the cells that are finished and unchanged. Without one,
        a temporary folder lives as long as the `Result`.
    report
        Whether to draw the report. By default, only if there is an `out`.
    progress
        Is called with the name of the stage, and the share of it that is done.
    together
        Groups of varied keys that move in step and form no grid, such as `[["fusion.window", "fusion.hop"]]`.
    metrics
        Your own, to compute beside the built-in ones. Cells are then never reused.
    plots
        Pairs of metrics, (Y, X), for which the report has a figure of Y against X.
    """
    fixed = dict(changes or {})
    if replications is not None:
        fixed["replications"] = replications
    grid = Grid(scenario, vary, fixed, together)
    result = run_grid(grid, jobs, scheduler, out, report, progress, metrics, plots)

    failed = result.summary["failed"]
    if failed:
        count = f"{len(failed):,} of {result.summary['cells']:,}"
        warnings.warn(f"{count} cells failed; the first: {failed[0]['error']}", stacklevel=2)
    return result
