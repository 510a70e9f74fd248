"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fusion_sim.errors import InputError

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a bundled scenario's name.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The result folder. Default: under outputs/.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Use this seed.")]
Replications = Annotated[int | None, typer.Option(metavar="N", help="Run this many independent repeats.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a scenario key, as in fusion.window=8. Repeatable."
    ),
]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Local processes. Default: one a core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write the tables only.")]


def split_pair(text: str, option: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{option} {text}: expected KEY=VALUE")
    return key.strip(), value


def changes(settings: list[str] | None, **flags: Any) -> dict[str, Any]:
    """The scenario keys that `--set` and the other flags change."""
    from fusion_sim.scenario.keys import parse_value

    pairs = (split_pair(text, "--set") for text in settings or ())
    return {key: parse_value(value) for key, value in pairs} | {
        k: v for k, v in flags.items() if v is not None
    }


def folder(out: Path | None, name: str) -> Path:
    from fusion_sim.results.folder import default_folder

    return out or default_folder(name)
