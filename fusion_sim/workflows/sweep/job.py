"""A grid of runs, into one table."""

import csv
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import closing
from numbers import Integral
from pathlib import Path
from typing import Any

from fusion_sim.analysis.metrics.catalogue import METRICS
from fusion_sim.errors import InputError
from fusion_sim.results.summary import stamped
from fusion_sim.scenario.files import ScenarioLike, to_toml
from fusion_sim.scenario.keys import to_data
from fusion_sim.workflows.result import Progress, Result, produce, silent
from fusion_sim.workflows.sweep.cache import Cache, code_identity
from fusion_sim.workflows.sweep.cluster import run_on_cluster
from fusion_sim.workflows.sweep.grid import Grid
from fusion_sim.workflows.sweep.local import run_locally
from fusion_sim.workflows.sweep.worker import Outcome, Task

_PARTS = {"value": "", "low": "_low", "high": "_high"}
_MOST_NOTES = 8


def _outcomes(
    grid: Grid, out: Path | None, jobs: int | None, scheduler: str | None, progress: Progress
) -> list[Outcome]:
    """Run the cells that the cache lacks, keeping each as it finishes."""
    code = code_identity()
    cache, outcomes, tasks = Cache(out, code), {}, {}
    for cell in grid.cells:
        if cell.error:
            outcomes[cell.number] = Outcome(None, cell.error, bad_input=True)
        elif kept := cache.get(cell.key):
            outcomes[cell.number] = Outcome(kept)
        else:
            tasks[cell.number] = Task(cell.pickled, cell.design, code)
    reused = sum(outcome.summary is not None for outcome in outcomes.values())
    stage = f"Running {len(tasks):,} of {len(grid.cells):,} cells" + f", reusing {reused:,}" * bool(reused)
    progress(stage, 0.0)
    if tasks:
        running = run_locally(tasks, jobs) if scheduler is None else run_on_cluster(tasks, scheduler)
        with closing(running):
            for done, (number, outcome) in enumerate(running, 1):
                outcomes[number] = outcome
                if outcome.summary:
                    cache.put(grid.cells[number].key, outcome.summary)
                progress(stage, done / len(tasks))
    return [outcomes[cell.number] for cell in grid.cells]


def _inert(value: Any) -> Any:
    """Text on one line, behind an apostrophe if a spreadsheet would take it for a formula."""
    if not isinstance(value, str):
        return value
    line = " ".join(value.splitlines())
    return f"'{line}" if line.lstrip().startswith(("=", "+", "-", "@")) else line


def _write_table(path: Path, grid: Grid, outcomes: list[Outcome]) -> None:
    metrics = {metric + suffix: (metric, part) for metric in METRICS for part, suffix in _PARTS.items()}
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_inert, ["cell", *grid.labels, "rule", "status", *metrics, "error", "notes"]))
        for cell, (summary, error, _) in zip(grid.cells, outcomes, strict=True):
            status = "ok" if summary else "invalid" if cell.error else "failed"
            notes = " ".join(summary["notes"]) if summary else ""
            for rule in cell.rules or grid.rules:
                numbers = (summary and summary["rules"][rule][name][part] for name, part in metrics.values())
                row = [cell.number, *cell.values.values(), rule, status, *numbers, error, notes]
                writer.writerow(map(_inert, row))


def _notes(outcomes: list[Outcome]) -> list[str]:
    """The cells' notes, each once, the commonest first."""
    ran = [outcome.summary for outcome in outcomes if outcome.summary]
    counts = Counter(note for summary in ran for note in summary["notes"])
    notes = [
        note if count == len(ran) else f"In {count:,} of {len(outcomes):,} cells: {note}"
        for note, count in counts.most_common(_MOST_NOTES)
    ]
    return notes + ["The notes column of sweep.csv holds more."] * (len(counts) > _MOST_NOTES)


def _summary(grid: Grid, outcomes: list[Outcome]) -> dict[str, Any]:
    first = grid.first
    content = {
        "name": first.name,
        "description": first.description,
        "unit": first.source.unit,
        **{key: None if key in grid.labels else getattr(first, key) for key in ("seed", "replications")},
        "vary": grid.labels,
        "rule_names": grid.rules,
        "cells": len(grid.cells),
        "failed": [
            {"cell": cell.number, "values": cell.values, "error": outcome.error}
            for cell, outcome in zip(grid.cells, outcomes, strict=True)
            if not outcome.summary
        ],
        "notes": _notes(outcomes),
    }
    return stamped("sweep", content)


def run_grid(
    grid: Grid,
    jobs: int | None,
    scheduler: str | None,
    out: str | Path | None,
    report: bool | None,
    progress: Progress,
) -> Result:
    """`sweep`, for a grid that is already laid out, and without a warning about failed cells."""
    if jobs is not None and (not isinstance(jobs, Integral) or jobs < 1):
        raise InputError(f"jobs must be a whole number, 1 or more, not {jobs!r}")
    if jobs is not None and scheduler is not None:
        raise InputError("give jobs or a scheduler, not both: a cluster uses all its workers")

    def work(folder: Path) -> dict[str, Any]:
        outcomes = _outcomes(grid, None if out is None else Path(out), jobs, scheduler, progress)
        if all(outcome.bad_input and outcome.error == outcomes[0].error for outcome in outcomes):
            raise InputError(outcomes[0].error)
        _write_table(folder / "sweep.csv", grid, outcomes)
        heading = "# The first valid cell of the sweep. sweep.csv gives the varied keys of each.\n"
        text = heading + to_toml(to_data(grid.first))
        (folder / "scenario.toml").write_text(text, encoding="utf-8", newline="")
        return _summary(grid, outcomes)

    return produce(out, report, ["sweep.csv", "scenario.toml"], work, progress)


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
) -> Result:
    """Run every combination of the values in `vary`, at dotted keys, into the table `sweep`.

    Cells run in `jobs` local processes, by default one a core, or on the Dask `scheduler` at that address; no
    result depends on which. A sweep into the same `out` reuses the cells that are finished and unchanged.
    Cells that fail raise a warning, and are listed in `summary["failed"]`.
    """
    fixed = {**(changes or {}), **({} if replications is None else {"replications": replications})}
    result = run_grid(Grid(scenario, vary, fixed), jobs, scheduler, out, report, progress)
    if failed := result.summary["failed"]:
        count = f"{len(failed):,} of {result.summary['cells']:,}"
        warnings.warn(f"{count} cells failed; the first: {failed[0]['error']}", stacklevel=2)
    return result
