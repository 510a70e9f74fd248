"""The list of commands."""

from typing import Annotated

import typer

from fusion_sim.cli import audit, calibrate, frontier, replay, scenarios, stream, sweep
from fusion_sim.version import __version__

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _version(asked: bool) -> None:
    if asked:
        print(f"fusion-sim {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulate what an attacker can do to a sensor network's estimate, and what defends best."""


for command in (
    scenarios.run,
    frontier.frontier,
    sweep.sweep,
    audit.audit,
    calibrate.calibrate,
    replay.replay,
    stream.stream,
    scenarios.report,
    scenarios.check,
    scenarios.examples,
):
    app.command()(command)
