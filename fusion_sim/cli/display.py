"""What the commands print. Progress goes to standard error, and results to standard output."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from fusion_sim.terminal import GuardedStream, unescaped
from fusion_sim.text import printable_line

_COMPARED = {
    "q": "q",
    "false_alarm_rate": "false alarms",
    "miss_rate": "misses",
    "misidentification_rate": "wrong subset",
    "detection_delay": "delay (s)",
}
_UNSCORED = {"alarm_rate": "alarm rate", "abstention_rate": "abstentions"}


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal; elsewhere, a line for each stage."""
    console = Console(file=unescaped(sys.stderr))
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    bar = Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    )
    # While the bar shows, it stands in for standard error, and that needs a guard of its own.
    with bar, redirect_stderr(GuardedStream(sys.stderr, escape=True)):
        task = bar.add_task("", total=1.0)

        def show(stage: str, share: float) -> None:
            stage = printable_line(stage)
            if not console.is_terminal and stage != bar.tasks[0].description:
                print(f"{stage}...", file=sys.stderr)
            bar.update(task, description=stage, completed=min(share, 0.999))

        yield show


def number(value: Any, digits: int = 3) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.{digits}g}"


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for title in header:
        table.add_column(printable_line(title), overflow="fold")
    for row in rows:
        table.add_row(*map(printable_line, row))
    # Only a terminal gets rich's own control sequences; elsewhere the guard must see a failure to write.
    terminal = sys.stdout.isatty()
    console = Console(
        file=unescaped(sys.stdout) if terminal else sys.stdout,
        force_terminal=terminal,
        width=None if terminal else 160,
        markup=False,
        emoji=False,
        highlight=False,
    )
    console.print(table)


def print_rules(rules: dict[str, dict[str, Any]]) -> None:
    """The rules side by side, the lowest error first."""

    def known(metric: str) -> bool:
        return any(found[metric]["value"] is not None for found in rules.values())

    shown = {metric: title for metric, title in _COMPARED.items() if known(metric)}
    if not known("mse"):
        shown |= {
            metric: title for metric, title in {"sensor_f1": "F1", **_UNSCORED}.items() if known(metric)
        }
    rows = []
    for rule, found in sorted(rules.items(), key=lambda item: item[1]["mse"]["value"] or 0.0):
        mse = found["mse"]
        error = (
            [number(mse["value"]), f"{number(mse['low'])} to {number(mse['high'])}"] if known("mse") else []
        )
        rows.append([rule, *error, *(number(found[metric]["value"]) for metric in shown)])
    print_table(["rule", *(["mse", "95% interval"] if known("mse") else []), *shown.values()], rows)


def print_closing(summary: dict[str, Any], folder: Path) -> None:
    """The notes, and where the results are."""
    for note in summary["notes"]:
        print(printable_line(f"Note: {note}"))
    page = folder / "report.html"
    print(printable_line(f"Report: {page}" if page.exists() else f"Results: {folder}"))


def print_skipped(rows: int, skipped: dict[str, int]) -> None:
    reasons = "; ".join(f"{count:,} × {reason}" for reason, count in skipped.items())
    print(f"Read {rows:,} rows. Skipped: {reasons or 'none'}.")
