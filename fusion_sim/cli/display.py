"""What the commands print. Progress goes to standard error, and results to standard output."""

import math
import shutil
import sys
import textwrap
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stderr
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from fusion_sim.terminal import GuardedStream, unescaped
from fusion_sim.text import printable_line

if TYPE_CHECKING:
    from fusion_sim.results.scoreboard import Scoreboard
    from fusion_sim.results.stored import Stored

_SCORED = {
    "q": "q",
    "calm_alarm_share": "calm alarms",
    "miss_rate": "missed",
    "misidentification_rate": "wrong subset",
}
"""The columns beside the error, by metric."""
_UNSCORED = {
    "sensor_f1": "F1",
    "alarm_rate": "alarm rate",
    "abstention_rate": "abstained",
    "calm_alarm_share": "calm alarms",
    "miss_rate": "missed",
    "detection_delay": "delay (s)",
    "time_between_false_alarms": "false alarm every (s)",
}
"""Those of a log without a truth."""
_WIDTH = 100
_MEMORY = {True: "yes", False: "no", None: "-"}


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
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    showing = bar if console.is_terminal else nullcontext()
    # While the bar shows, it stands in for standard error, and that needs a guard of its own.
    with showing, redirect_stderr(GuardedStream(sys.stderr, escape=True)):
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
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for column, title in enumerate(header):
        # A long title takes several lines, so that the cells need not.
        texts = [*printable_line(title).split(), *(printable_line(row[column]) for row in rows)]
        table.add_column(
            printable_line(title), overflow="fold", max_width=max(map(cell_len, texts), default=1)
        )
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
    print()
    console.print(table)
    print()


def print_findings(findings: Iterable[str]) -> None:
    """A short paragraph for each."""
    width = min(shutil.get_terminal_size((_WIDTH, 0)).columns, _WIDTH)
    for finding in filter(None, findings):
        lines = textwrap.wrap(printable_line(finding), max(width - 2, 20), break_on_hyphens=False)
        print("- " + "\n  ".join(lines))


def _value(board: "Scoreboard", metric: str, rule: str) -> str:
    from fusion_sim.report.wording import is_lower_bound

    found = board.shown(metric, rule)
    end = found.low if is_lower_bound(found) else found.value
    if end is None:
        return "-"
    text = f"{number(100 * end)}%" if board.metrics[metric].kind == "share" else number(end)
    return f"at least {text}" if is_lower_bound(found) else text


def _error_cells(board: "Scoreboard", rule: str) -> list[str]:
    error = board.estimate("mse", rule)
    return [
        _MEMORY[board.rules[rule].memory],
        number(error.value),
        f"{number(error.low)}–{number(error.high)}",
    ]


def print_rules(result: "Stored") -> list[str]:
    """The findings, and one table of the rules. Gives the metrics that it showed."""
    from fusion_sim.report.pages.findings import error_finding, in_table_order
    from fusion_sim.report.pages.loop import loop_findings
    from fusion_sim.report.pages.pipeline import pipeline_findings
    from fusion_sim.results.scoreboard import Scoreboard

    board = Scoreboard(result)
    print_findings([*loop_findings(board), *pipeline_findings(board), error_finding(board)])

    rules = in_table_order(board)
    scored = bool(board.having("mse"))
    titles = _SCORED if scored else _UNSCORED
    cells = {metric: {rule: _value(board, metric, rule) for rule in rules} for metric in titles}
    shown = [metric for metric in titles if set(cells[metric].values()) != {"-"}]
    rows = [
        [
            f"{rule} (floor)" if rule in board.floors else rule,
            *(_error_cells(board, rule) if scored else ()),
            *(cells[metric][rule] for metric in shown),
        ]
        for rule in rules
    ]
    error_titles = ["memory", "mse", "95% interval"] if scored else []
    print_table(["rule", *error_titles, *(titles[metric] for metric in shown)], rows)
    return shown


def print_closing(summary: dict[str, Any], folder: Path, shown: Collection[str] = ()) -> None:
    """The notes that bear on the whole result or on the metrics `shown`, and where the results are."""
    subjects = summary.get("note_subjects", {})
    notes = [note for note in summary["notes"] if subjects.get(note) in (None, *shown)]
    for note in notes:
        print(printable_line(f"Note: {note}"))
    page = folder / "report.html"
    others = len(summary["notes"]) - len(notes)
    if others:
        place = "The report" if page.exists() else "summary.json"
        print(f"{place} has {others} {'note' if others == 1 else 'notes'} on the finer points.")
    print(printable_line(f"Report: {page}" if page.exists() else f"Results: {folder}"))


def print_skipped(rows: int, skipped: dict[str, int]) -> None:
    reasons = "; ".join(f"{count:,} × {reason}" for reason, count in skipped.items())
    print(f"Read {rows:,} rows. Skipped: {reasons or 'none'}.")
