"""`run`, `check`, `examples` and `report`."""

from pathlib import Path
from typing import Annotated

import typer

from fusion_sim.cli import options
from fusion_sim.errors import InputError, suggest


def run(
    scenario: options.ScenarioArgument,
    out: options.Out = None,
    seed: options.Seed = None,
    replications: options.Replications = None,
    settings: options.Settings = None,
    no_report: options.NoReport = False,
    export_samples: Annotated[
        bool, typer.Option("--export-samples", help="Also write samples.csv, a log that replay reads.")
    ] = False,
    jobs: Annotated[int, typer.Option(metavar="N", help="Run this many replications at once.")] = 1,
) -> None:
    """Simulate a scenario and write its report."""
    from fusion_sim.cli import display
    from fusion_sim.scenario.files import load
    from fusion_sim.workflows import run as workflow

    flags = {"seed": seed, "replications": replications, "output.samples": export_samples or None}
    loaded = load(scenario, options.changes(settings, **flags))
    with display.progress_bar() as progress:
        result = workflow.run(
            loaded, out=options.folder(out, loaded.name), report=not no_report, progress=progress, jobs=jobs
        )
    shown = display.print_rules(result)
    display.print_closing(result.summary, result.folder, shown)


def check(scenario: options.ScenarioArgument, settings: options.Settings = None) -> None:
    """Validate a scenario and estimate the work in it."""
    from fusion_sim.model.attack_prior import count_text
    from fusion_sim.workflows import run as workflow
    from fusion_sim.workflows.observability import sentences

    found = workflow.check(scenario, options.changes(settings))
    hypotheses = count_text(found["hypotheses"])
    print(f"{found['name']} is valid: {found['sensors']:,} sensors, T = {hypotheses} attack hypotheses.")
    print(f"Rules: {', '.join(found['rules'])}.")
    if found["design_windows"]:
        print(f"Their design simulates up to {found['design_windows']:,} windows.")
    if "observability" in found:
        print(*sentences(found["observability"]), sep="\n")
    if "windows" in found:
        print(f"A run decides {found['windows']:,} windows from {found['samples']:,} samples.")
        if found["switches"]:
            print(f"The adversary switches about {found['switches']:,} times.")
        print(f"It writes about {found['megabytes']:,} MB of tables.")
    else:
        print("It has no duration, so it can replay logs but not be simulated.")


def examples(
    name: Annotated[str | None, typer.Argument(help="Copy this one. Without a name, list them all.")] = None,
    to: Annotated[Path, typer.Argument(help="The file or folder to copy it to.")] = Path(),
) -> None:
    """List the bundled scenarios and study scripts, or copy one."""
    import ast
    import tomllib

    from fusion_sim.cli import display
    from fusion_sim.results.folder import write_file
    from fusion_sim.scenario import files

    bundled = files.examples()
    if name is None:
        rows = []
        for key, path in bundled.items():
            text = path.read_text(encoding="utf-8")
            about = (
                ast.get_docstring(ast.parse(text))
                if path.suffix == ".py"
                else tomllib.loads(text).get("description")
            )
            rows.append([key, (about or "").partition("\n")[0]])
        display.print_table(["name", "what it shows"], rows)
        print(
            "Run a scenario with `fusion-sim run NAME`, or copy any of these with `fusion-sim examples NAME`."
        )
        return
    source = bundled.get(name.removesuffix(".toml")) or bundled.get(f"{name}.py")
    if source is None:
        raise InputError(f"there is no example {name!r}; {suggest(name, bundled)}")
    target = to / source.name if to.is_dir() or not to.suffix else to
    if target.exists():
        raise InputError(f"{target} exists already; give another place to copy to")
    write_file(target, source.read_text(encoding="utf-8"))
    print(f"Copied to {target}")


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]) -> None:
    """Draw the report again from stored results."""
    from fusion_sim.workflows.result import Result

    print(f"Report: {Result(folder).report()}")
