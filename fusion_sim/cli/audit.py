"""`audit`."""

from typing import TYPE_CHECKING, Annotated

import typer

from fusion_sim.cli import options
from fusion_sim.text import printable_line

if TYPE_CHECKING:
    from fusion_sim.workflows.result import Result


def _print_winners(result: "Result") -> None:
    from fusion_sim.cli.display import number, print_table

    winners = result.table("audit")
    rows = []
    for rule, goals in winners.groupby("rule", sort=False):
        errors = [
            "unbounded"
            if row.unbounded
            else f"{number(row.mse)} ({number(row.mse_low)} to {number(row.mse_high)})"
            for row in goals.itertuples()
        ]
        rows.append([rule, number(goals["calm_mse"].iloc[0]), *errors])
    print_table(["rule", "no attack", "worst damage", "worst stealth"], rows)
    print("Mean squared errors on fresh seeds, with 95% intervals. The true worst case is at least this bad.")
    for (rule, attack), goals in winners.groupby(["rule", "attack"], sort=False):
        print(printable_line(f"{rule}, {' and '.join(goals['goal'])}: {attack}"))


def audit(
    scenario: options.ScenarioArgument,
    attacked: Annotated[
        int | None, typer.Option(metavar="N", help="The most sensors attacked in one window. Default: K.")
    ] = None,
    duty: Annotated[float, typer.Option(metavar="SHARE", help="The most time under attack.")] = 1.0,
    effort: Annotated[
        float, typer.Option(metavar="FACTOR", help="Scales the windows behind every figure.")
    ] = 1.0,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    no_report: options.NoReport = False,
) -> None:
    """Find each rule's worst attack, into audit.csv and a report.

    Run it again to resume. The exit status is 1 if a rule's audit failed; the others are written all the same.
    """
    from fusion_sim.cli import display
    from fusion_sim.scenario.files import load
    from fusion_sim.workflows.audit.job import run_audit
    from fusion_sim.worst_case.scope import Scope

    scope = Scope(load(scenario, options.changes(settings, seed=seed)), attacked, duty, effort)
    folder = options.folder(out, f"{scope.scenario.name}-audit")
    with display.progress_bar() as progress:
        result = run_audit(scope, jobs, scheduler, folder, not no_report, progress)
    _print_winners(result)
    display.print_closing(result.summary, result.folder)
    if result.summary["failed"]:
        raise typer.Exit(1)
