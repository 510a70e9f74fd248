"""`frontier`."""

import json
from typing import Annotated

import typer

from fusion_sim.cli import options
from fusion_sim.errors import InputError


def _rates(texts: list[str] | None, option: str) -> list[float]:
    try:
        return [float(part) for text in texts or () for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{option}: expected numbers such as 0.05,0.1, not {','.join(texts or ())!r}"
        ) from None


def frontier(
    scenario: options.ScenarioArgument,
    alpha: Annotated[
        list[str] | None,
        typer.Option(metavar="A", help="False-alarm limits, as in 0.05,0.1. 1 gives (q, beta)-security."),
    ] = None,
    beta: Annotated[
        list[str] | None, typer.Option(metavar="B", help="Misidentification limits. Default: a whole curve.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON: an object for one point, or a list. Files need --out.")
    ] = False,
    out: options.Out = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    no_report: options.NoReport = False,
) -> None:
    """Solve for the least degradation q at each alpha and beta."""
    from fusion_sim.cli import display
    from fusion_sim.results.summary import strict
    from fusion_sim.scenario.files import load
    from fusion_sim.workflows import frontier as workflow
    from fusion_sim.workflows.solve import check_rates, problem_of

    loaded = load(scenario, options.changes(settings, seed=seed))
    alphas = _rates(alpha, "--alpha")
    betas = _rates(beta, "--beta")
    if betas or as_json:
        alphas = alphas or [loaded.fusion.alpha]
    if as_json and not betas and loaded.fusion.beta is not None:
        betas = [loaded.fusion.beta]
    with display.progress_bar() as progress:
        if as_json and out is None:
            check_rates(alphas, betas)
            points = workflow.curves(problem_of(loaded), alphas, betas, progress)
        else:
            folder = options.folder(out, f"{loaded.name}-frontier")
            result = workflow.frontier(
                loaded, alpha=alphas, beta=betas, out=folder, report=not no_report, progress=progress
            )
            points = result.table("frontier").astype({"feasible": bool}).to_dict("records")
    if as_json:
        print(json.dumps(strict(points[0] if len(points) == 1 else points), allow_nan=False))
        return
    columns = {"alpha": 3, "beta": 4, "beta_min": 4, "q": 5, "q_error": 2}
    rows = [[display.number(point[key], digits) for key, digits in columns.items()] for point in points]
    display.print_table(["alpha", "beta", "least beta", "q", "standard error"], rows)
    display.print_closing(result.summary, result.folder)
