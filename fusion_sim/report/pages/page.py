"""The report of a stored result.

Each kind of result has a module in this package, named in `_MODULES`, that provides two functions:

- `ranking(result: Stored) -> Table`: the table that heads the page, and stands for the result in a notebook.
- `compose(result: Stored, rules: list[str] | None, replication: int) -> Page`: the opening sentences, and the
  tables and charts around the ranking. `rules` and `replication` are the choices of `Result.plot`; a page
  has None and 0. A module refuses a choice that it cannot honour with an `InputError`.

`Page`, `Table` and `Chart` are in `content`. This module adds the summary's name, description and notes, and
saves the figures. Build tables with `scores`, write numbers with `wording`, and draw with `style` and `layout`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

from matplotlib.axes import Axes

from fusion_sim.errors import InputError
from fusion_sim.report.content import Chart, Table
from fusion_sim.report.figures.style import WIDTH, look, new_figure, save
from fusion_sim.report.pages.images import embedded
from fusion_sim.report.templates import render
from fusion_sim.results import about
from fusion_sim.results.stored import Stored

_MODULES = {"run": "run", "replay": "run", "frontier": "frontier", "sweep": "sweep", "audit": "audit"}


def has_report(result: Stored) -> bool:
    return result.summary["kind"] in _MODULES


@contextmanager
def _blaming_changed_files(result: Stored) -> Iterator[None]:
    """A changed file can be well formed and still make no sense. With unchanged ones, the fault is ours."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        if isinstance(error, InputError) or not result.unverified:
            raise
        raise InputError(
            f"{result.folder}: {' or '.join(result.unverified)} does not hold what the report needs "
            f"({type(error).__name__}: {error})"
        ) from error


def _module(result: Stored) -> ModuleType:
    kind = result.summary["kind"]
    if not has_report(result):
        raise InputError(f"{result.folder}: there is no report for a result of kind {kind!r}")
    return import_module(f"fusion_sim.report.pages.{_MODULES[kind]}")


def _drawn(chart: Chart) -> Axes:
    """The chart on a figure of its own."""
    with look():
        figure = new_figure(chart.height)
        if chart.margins:
            left, bottom, right, top = chart.margins
            figure.set_layout_engine(None)
            figure.subplots_adjust(
                left / WIDTH, bottom / chart.height, 1 - right / WIDTH, 1 - top / chart.height
            )
        ax = figure.add_subplot()
        chart.draw(ax)
    return ax


def ranking(result: Stored) -> Table:
    """The table that stands for a result."""
    with _blaming_changed_files(result):
        return _module(result).ranking(result)


def table_html(table: Table) -> str:
    """A table without the page around it."""
    return render("table.html", table=table)


def plot(result: Stored, name: str, ax: Axes | None, rules: list[str] | None, replication: int) -> Axes:
    """Draw one of the report's figures."""
    with _blaming_changed_files(result):
        page = _module(result).compose(result, rules, replication)
        charts = {chart.name: chart for chart in page.all_blocks if isinstance(chart, Chart)}
        chart = charts.get(name) or page.other_chart(name)
        if chart is None:
            raise InputError(f"this result has no figure {name!r}; it has {', '.join(charts) or 'none'}")
        if ax is None:
            return _drawn(chart)
        chart.draw(ax)
    return ax


def timeline_page(result: Stored, rules: list[str] | None, replication: int) -> str:
    """The report's timeline, as a page of its own."""
    with _blaming_changed_files(result):
        timeline = _module(result).compose(result, rules, replication).timeline
        if timeline is None:
            raise InputError(
                f"only a run or a replay has a timeline, and this is a result of kind {result.summary['kind']!r}"
            )
        return render("timeline_page.html", name=result.summary["name"], timeline=timeline())


def write_report(result: Stored, folder: Path) -> None:
    """Write `report.html` and `figures/` into the new `folder`, from the stored files alone."""
    with _blaming_changed_files(result):
        page = _module(result).compose(result, None, 0)
        figures = folder / "figures"
        figures.mkdir(parents=True, exist_ok=True)
        charts = [block for block in page.all_blocks if isinstance(block, Chart) and block.telling]
        for chart in charts:
            save(_drawn(chart).figure.figure, figures / chart.name)
        images = embedded(figures, [chart.name for chart in charts])
        timeline = page.timeline() if page.timeline else ""
        # The page travels without the warnings that its author saw.
        notes = [*result.edits, *about.notes(result.summary)]
        summary = {**result.summary, "notes": notes}
        html = render(
            "page.html", summary=summary, page=page, ranking=ranking(result), images=images, timeline=timeline
        )
    (folder / "report.html").write_text(html, encoding="utf-8", errors="backslashreplace", newline="")
