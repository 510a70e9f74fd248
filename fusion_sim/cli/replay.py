"""`replay`."""

import textwrap
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fusion_sim.cli import log_options, options
from fusion_sim.text import printable_line

if TYPE_CHECKING:
    from fusion_sim.results.stored import Stored

_LISTED_FAULTS = 10


def _print_answer(result: "Stored") -> None:
    from fusion_sim.cli import display
    from fusion_sim.report.pages.answer import FirstRule

    first = FirstRule(result)
    print(textwrap.fill(printable_line(" ".join(first.findings())), 100, break_on_hyphens=False))
    for table in first.faults(_LISTED_FAULTS):
        display.print_table(table.header, [[cell.text for cell in row] for row in table.rows])
        print(printable_line(table.caption))
    print()


@log_options.with_log_options
def replay(
    scenario: options.ScenarioArgument,
    logs: log_options.Logs,
    out: options.Out = None,
    settings: options.Settings = None,
    no_report: options.NoReport = False,
    attack: Annotated[
        bool, typer.Option("--attack", help="Lay the scenario's adversary over the readings.")
    ] = False,
    start: log_options.From = None,
    until: log_options.Until = None,
    **layout: Any,
) -> None:
    """Run a scenario's fusion center on recorded logs."""
    from fusion_sim.cli import display
    from fusion_sim.scenario.files import load
    from fusion_sim.workflows import replay as workflow

    loaded = load(scenario, options.changes(settings))
    with display.progress_bar() as progress:
        result = workflow.replay(
            loaded,
            logs,
            start=start,
            until=until,
            attack=attack,
            out=options.folder(out, f"{loaded.name}-replay"),
            report=not no_report,
            progress=progress,
            **log_options.layout_keys(layout),
        )
    _print_answer(result)
    log_options.print_understood(result.summary["log"]["understood"])
    display.print_skipped(result.summary["log"]["rows"], result.summary["log"]["skipped"])
    shown = display.print_rules(result)
    if result.has("faults"):
        print(f"Which sensor went wrong, and when: {result.folder / 'faults.csv'}")
    display.print_closing(result.summary, result.folder, shown)
