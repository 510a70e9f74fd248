"""`audit`."""

from typing import TYPE_CHECKING, Annotated

import typer

from fusion_sim.cli import options
from fusion_sim.text import listing

if TYPE_CHECKING:
    from fusion_sim.workflows.result import Result


def _print_winners(result: "Result") -> None:
    from fusion_sim.cli.display import print_findings, print_table
    from fusion_sim.report.pages.audit import findings, opening, ranking

    print_findings([" ".join(opening(result)), *findings(result)])
    table = ranking(result)
    print_table(table.header, [[cell.text for cell in row] for row in table.rows])
    print("Mean squared errors on fresh seeds. The true worst case is at least this bad.")
    for (rule, attack), goals in result.table("audit").groupby(["rule", "attack"], sort=False):
        print_findings([f"{rule}, {listing(list(goals['goal']))}: {attack}"])


def audit(
    scenario: options.ScenarioArgument,
    attacked: Annotated[
        int | None, typer.Option(metavar="N", help="The most sensors attacked in one window. Default: K.")
    ] = None,
    duty: Annotated[float, typer.Option(metavar="SHARE", help="The most time under attack.")] = 1.0,
    effort: Annotated[
        float, typer.Option(metavar="FACTOR", help="Scales the windows behind every figure.")
    ] = 1.0,
    goals: Annotated[
        str | None,
        typer.Option(
            metavar="A,B", help="Some of damage, stealth, white_box and white_box_stealth. Default: all."
        ),
    ] = None,
    stay: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The least time that the attacker keeps a team; inf for good."),
    ] = None,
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
    from fusion_sim.workflows.audit.goals import goals_named
    from fusion_sim.workflows.audit.job import run_audit
    from fusion_sim.worst_case.scope import Scope

    scope = Scope(load(scenario, options.changes(settings, seed=seed)), attacked, duty, effort, stay)
    folder = options.folder(out, f"{scope.scenario.name}-audit")
    with display.progress_bar() as progress:
        result = run_audit(scope, goals_named(goals), jobs, scheduler, folder, not no_report, progress)
    _print_winners(result)
    display.print_closing(result.summary, result.folder)
    if result.summary["failed"]:
        raise typer.Exit(1)
