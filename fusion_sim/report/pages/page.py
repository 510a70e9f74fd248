"""The report of a stored result.

Each kind of result has a module in this package, named in `_MODULES`, that provides two functions:

- `ranking(result: Stored) -> Table`: the table that heads the page, and stands for the result in a notebook.
- `compose(result: Stored, rules: list[str] | None, replication: int) -> Page`: the opening sentences, and the
  tables and charts that follow the ranking. `rules` and `replication` are the choices of `Result.plot`; a page
  has None and 0. A module refuses a choice that it cannot honour with an `InputError`.

`Page`, `Table` and `Chart` are in `content`. This module adds the summary's name, description and notes, and
saves the figures. Build tables with `scores`, write numbers with `wording`, and draw with `style` and `layout`.
"""

import base64
from importlib import import_module
from pathlib import Path
from types import ModuleType

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes

from fusion_sim.errors import InputError
from fusion_sim.report.content import Chart, Table
from fusion_sim.report.figures.style import WIDTH, look, new_figure, save
from fusion_sim.results.stored import Stored

_MODULES = {"run": "run", "replay": "run", "frontier": "frontier", "sweep": "sweep"}
_TEMPLATES = Environment(
    loader=PackageLoader("fusion_sim.report.pages"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def _module(result: Stored) -> ModuleType:
    kind = result.summary["kind"]
    if kind not in _MODULES:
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
    return _module(result).ranking(result)


def table_html(table: Table) -> str:
    """A table without the page around it."""
    return _TEMPLATES.get_template("table.html").render(table=table)


def plot(result: Stored, name: str, ax: Axes | None, rules: list[str] | None, replication: int) -> Axes:
    """Draw one of the report's figures."""
    blocks = _module(result).compose(result, rules, replication).blocks
    charts = {block.name: block for block in blocks if isinstance(block, Chart)}
    if name not in charts:
        raise InputError(f"this result has no figure {name!r}; it has {', '.join(charts) or 'none'}")
    if ax is None:
        return _drawn(charts[name])
    charts[name].draw(ax)
    return ax


def write_report(result: Stored, folder: Path) -> None:
    """Write `report.html` and `figures/` into `folder`, from the stored files alone."""
    page, images = _module(result).compose(result, None, 0), {}
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    for chart in page.blocks:
        if isinstance(chart, Chart):
            figure = _drawn(chart).figure.figure
            images[chart.name] = base64.b64encode(
                save(figure, folder / "figures" / chart.name)[0].read_bytes()
            )
    html = _TEMPLATES.get_template("page.html").render(
        summary=result.summary,
        page=page,
        ranking=ranking(result),
        images={name: data.decode() for name, data in images.items()},
    )
    (folder / "report.html").write_text(html, encoding="utf-8", newline="")
