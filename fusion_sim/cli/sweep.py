"""`sweep`."""

import re
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fusion_sim.cli import options
from fusion_sim.errors import InputError
from fusion_sim.text import printable_line

if TYPE_CHECKING:
    from fusion_sim.results.about import AboutRule
    from fusion_sim.workflows.result import Result

_TOKENS = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)
_MOST_ROWS = 40
_MOST_FAILURES = 10


def _split(text: str) -> list[str]:
    """The parts between the commas that are outside brackets, braces and quotes."""
    parts = [""]
    depth = 0
    for token in _TOKENS.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    if depth:
        raise InputError(f"--vary: the brackets or braces in {text} do not match")
    return parts


def _varied(texts: list[str]) -> dict[str, list[Any]]:
    from fusion_sim.scenario.keys import parse_value

    vary = {}
    for text in texts:
        key, values = options.split_pair(text, "--vary")
        if key in vary:
            raise InputError(f"--vary {key} is given twice; list all its values at once")
        parts = _split(values)
        if not all(map(str.strip, parts)):
            raise InputError(f"--vary {text}: a value is empty; expected KEY=V1,V2")
        vary[key] = [parse_value(part) for part in parts]
    return vary


def _names(texts: list[str] | None) -> list[list[str]]:
    """The names between the commas of each text."""
    return [[name.strip() for name in text.split(",")] for text in texts or ()]


def _rule_heading(rule: str, about: "AboutRule") -> str:
    if about.needs_truth:
        return f"{rule} (floor without memory)" if about.memory is False else f"{rule} (floor)"
    return f"{rule} (memory)" if about.memory else rule


def _print_errors(result: "Result") -> None:
    """Each rule's error in each of the first cells."""
    from fusion_sim.cli import display
    from fusion_sim.report.pages.pipeline import sweep_finding
    from fusion_sim.results.about import about_rules
    from fusion_sim.results.cells import brief, cell_values
    from fusion_sim.results.scoreboard import Scoreboard

    summary = result.summary
    rows = []
    errors = result.table("sweep").set_index(["cell", "rule"])["mse"]
    cells = cell_values(summary["vary"], summary["together"])
    for cell, values in enumerate(cells[:_MOST_ROWS]):
        numbers = (display.number(errors.get((cell, rule))) for rule in summary["rule_names"])
        rows.append([str(cell), *map(brief, values.values()), *numbers])
    rules = [_rule_heading(rule, about) for rule, about in about_rules(summary).items()]
    display.print_table(["cell", *summary["vary"], *rules], rows)
    shown = f", in the first {_MOST_ROWS} of {len(cells):,} cells" if len(cells) > _MOST_ROWS else ""
    print(f"Mean squared error{shown}. sweep.csv has every metric, with its interval.")
    print("comparisons.csv tells which differences are more than chance.")
    display.print_findings(sweep_finding(Scoreboard(result)))


def _print_failures(summary: dict[str, Any]) -> None:
    from fusion_sim.results.cells import cell_name

    failed = summary["failed"]
    for cell in failed[:_MOST_FAILURES]:
        print(f"error: {printable_line(cell_name(cell['values']))}: {cell['error']}", file=sys.stderr)
    print(
        f"{len(failed):,} of {summary['cells']:,} cells failed; sweep.csv gives each error.", file=sys.stderr
    )


def sweep(
    scenario: options.ScenarioArgument,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=V1,V2", help="A key and its values, as in fusion.window=2,4,8. Repeatable."
        ),
    ],
    together: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY,KEY", help="Varied keys that move in step, and form no grid. Repeatable."),
    ] = None,
    plot: Annotated[
        list[str] | None,
        typer.Option(metavar="Y,X", help="Add a figure of the metric Y against the metric X. Repeatable."),
    ] = None,
    replications: options.Replications = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    no_report: options.NoReport = False,
) -> None:
    """Run a grid of scenarios into sweep.csv and a report.

    Run it again to resume. The exit status is 1 if a cell failed; the other cells are written all the same.
    """
    from fusion_sim.cli import display
    from fusion_sim.workflows.sweep.grid import Grid
    from fusion_sim.workflows.sweep.job import run_grid

    changes = options.changes(settings, seed=seed, replications=replications)
    grid = Grid(scenario, _varied(vary), changes, _names(together))
    folder = options.folder(out, f"{grid.first.name}-sweep")
    with display.progress_bar() as progress:
        result = run_grid(grid, jobs, scheduler, folder, not no_report, progress, plots=_names(plot))
    _print_errors(result)
    display.print_closing(result.summary, result.folder)
    if result.summary["failed"]:
        _print_failures(result.summary)
        raise typer.Exit(1)
