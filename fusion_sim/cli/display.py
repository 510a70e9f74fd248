"""What the commands print. Progress goes to standard error, and results to standard output."""

import math
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stderr
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from fusion_sim.terminal import GuardedStream, unescaped
from fusion_sim.text import printable_line

if TYPE_CHECKING:
    from fusion_sim.results.scoreboard import Scoreboard
    from fusion_sim.results.stored import Stored

_ALARMS = {
    "false_alarm_rate": "false alarms",
    "calm_alarm_share": "calm time in alarm",
    "miss_rate": "misses",
    "misidentification_rate": "wrong subset",
    "detection_delay": "delay (s)",
    "time_between_false_alarms": "false alarm every (s)",
}
_UNSCORED = {"sensor_f1": "F1", "alarm_rate": "alarm rate", "abstention_rate": "abstentions"}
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


def _value(board: "Scoreboard", metric: str, rule: str) -> str:
    found = board.estimate(metric, rule)
    if found.low is not None and found.high is None:
        return f"at least {number(found.low if found.value is None else found.value)}"
    return number(found.value)


def _print_errors(board: "Scoreboard", rules: Sequence[str]) -> None:
    from fusion_sim.report.pages.findings import error_findings, is_ahead

    best = rules[0]

    def standing(rule: str) -> str:
        if rule in board.floors:
            return "floor"
        if rule == best:
            return "lowest"
        return "behind" if is_ahead(board, "mse", best, rule) else "not apart"

    rows = []
    for rule in rules:
        error = board.estimate("mse", rule)
        interval = f"{number(error.low)} to {number(error.high)}"
        memory = _MEMORY[board.rules[rule].memory]
        rows.append([rule, memory, number(error.value), interval, standing(rule), _value(board, "q", rule)])
    print_table(["rule", "memory", "mse", "95% interval", "against the lowest", "q"], rows)
    print(textwrap.fill(printable_line(" ".join(error_findings(board))), 100))


def _print_metrics(board: "Scoreboard", rules: Sequence[str], titles: dict[str, str]) -> None:
    """The rules that have any of these metrics."""
    cells = {metric: {rule: _value(board, metric, rule) for rule in rules} for metric in titles}
    shown = [metric for metric in titles if set(cells[metric].values()) != {"-"}]
    rows = [[rule, *(cells[metric][rule] for metric in shown)] for rule in rules]
    filled = [row for row in rows if set(row[1:]) - {"-"}]
    if filled:
        print_table(["rule", *(titles[metric] for metric in shown)], filled)


def print_rules(result: "Stored") -> None:
    """The rules side by side: the lowest error first, and those that are told of the attacks last."""
    from fusion_sim.results.scoreboard import Scoreboard

    board = Scoreboard(result)
    ranked = sorted(board.having("mse"), key=lambda rule: rule in board.floors)
    rules = ranked + [rule for rule in board.rules if rule not in ranked]
    if ranked:
        _print_errors(board, ranked)
    else:
        _print_metrics(board, rules, _UNSCORED)
    _print_metrics(board, rules, _ALARMS)


def print_closing(summary: dict[str, Any], folder: Path) -> None:
    """The notes, and where the results are."""
    for note in summary["notes"]:
        print(printable_line(f"Note: {note}"))
    page = folder / "report.html"
    print(printable_line(f"Report: {page}" if page.exists() else f"Results: {folder}"))


def print_skipped(rows: int, skipped: dict[str, int]) -> None:
    reasons = "; ".join(f"{count:,} × {reason}" for reason, count in skipped.items())
    print(f"Read {rows:,} rows. Skipped: {reasons or 'none'}.")
