"""`calibrate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fusion_sim.cli import log_options
from fusion_sim.text import printable_line

_SHOWN = {"gain": 4, "gain_error": 2, "offset": 4, "held": 3, "jitter": 3, "correlation": 3, "persistence": 2}


@log_options.with_log_options
def calibrate(
    logs: log_options.Logs,
    window: Annotated[float, typer.Option(metavar="SECONDS", help="The fusion window.")],
    out: Annotated[Path, typer.Option("-o", "--out", metavar="SCENARIO", help="The scenario file to write.")],
    start: log_options.From = None,
    until: log_options.Until = None,
    plain: Annotated[
        bool, typer.Option("--plain", help="Fit normal laws by least squares, outliers and all.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Replace a file that was edited, or not written by calibrate.")
    ] = False,
    reference: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="A reference instrument's log, to fit against. Repeat it, or give a glob."
        ),
    ] = None,
    reference_time: Annotated[str | None, typer.Option(metavar="COLUMN", help="Its --time.")] = None,
    reference_value: Annotated[str | None, typer.Option(metavar="COLUMN", help="Its --value.")] = None,
    reference_where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Its --where.")
    ] = None,
    reference_shift: Annotated[
        float, typer.Option(metavar="SECONDS", help="Add this to its times, which should start its averages.")
    ] = 0.0,
    **layout: Any,
) -> None:
    """Fit a scenario to recorded logs."""
    from fusion_sim.cli import display
    from fusion_sim.workflows import calibrate as workflow

    own = {"time": reference_time, "value": reference_value, "where": reference_where}
    with display.progress_bar() as progress:
        found = workflow.calibrate(
            logs,
            window,
            out,
            start=start,
            until=until,
            reference=reference or None,
            reference_layout=log_options.layout_keys(own),
            reference_shift=reference_shift,
            plain=plain,
            force=force,
            progress=progress,
            **log_options.layout_keys(layout),
        )
    log_options.print_understood(found.understood)
    display.print_skipped(found.rows, found.skipped)
    rows = [
        [
            name,
            *(display.number(row[key], digits) for key, digits in _SHOWN.items()),
            f"{row['outliers']:.1%}",
        ]
        for name, row in found.sensors.iterrows()
    ]
    display.print_table(["sensor", *(key.replace("gain_error", "±") for key in _SHOWN), "outliers"], rows)
    for prefix, lines in (("", found.summary), ("Note: ", found.notes), ("Warning: ", found.warnings)):
        for line in lines:
            print(printable_line(prefix + line))
    print(f"Scenario: {out}")
