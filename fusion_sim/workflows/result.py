"""What a job gives back: its folder, its tables as DataFrames, and its figures."""

import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fusion_sim.analysis.comparisons import Difference
from fusion_sim.errors import InputError, ReportWarning
from fusion_sim.results.folder import publish
from fusion_sim.results.scoreboard import Entry, Scoreboard
from fusion_sim.results.stored import Stored
from fusion_sim.results.summary import write_summary
from fusion_sim.text import printable, printable_line
from fusion_sim.workflows.progress import Progress as Progress
from fusion_sim.workflows.progress import silent as silent

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from fusion_sim.report.timeline.notebook import Timeline

_REPORT = ("report.html", "figures")


class Result(Stored):
    """A run, replay, sweep, audit, frontier or study, as it is stored.

    A table that is cut short or damaged raises an `InputError` that names it. One that was edited, or saved
    again by a spreadsheet, opens with a warning.

    Parameters
    ----------
    folder
        The result folder, which holds `summary.json`.

    Attributes
    ----------
    summary
        The content of `summary.json`.
    """

    @property
    def windows(self) -> "pd.DataFrame":
        """A row for each replication, window and rule."""
        return self.table("windows")

    @property
    def sensors(self) -> "pd.DataFrame":
        """The same, by sensor."""
        return self.table("sensors")

    @property
    def episodes(self) -> "pd.DataFrame":
        """A row for each attack episode and rule."""
        return self.table("episodes")

    @property
    def comparisons(self) -> "pd.DataFrame":
        """The difference in each metric between two rules, or two cells of a sweep, with its 95% interval."""
        return self.table("comparisons")

    @cached_property
    def _scoreboard(self) -> Scoreboard:
        return Scoreboard(self)

    def compare(
        self,
        metric: str,
        rule: str,
        other: str | None = None,
        cell: int | None = None,
        other_cell: int | None = None,
    ) -> Difference:
        """A metric of `rule` less that of `other`, as `comparisons.csv` has it.

        If the table lacks the pair, it is compared by its two intervals, unpaired, with a warning.

        Parameters
        ----------
        metric
            The metric's name, such as "mse".
        rule
            The first rule's name.
        other
            The second rule's. By default the same, to compare two cells.
        cell
            In a sweep, the number of the first rule's cell.
        other_cell
            That of the second rule's. By default the same, to compare two rules.

        Returns
        -------
        Difference
            The `difference`, the `low` and `high` ends of its 95% interval, and the `verdict`: "above", "below" or
            "not clearly apart from". An end is None where there is no bound.

        Raises
        ------
        InputError
            If either has no value for the metric.
        """
        one = Entry(rule=rule, cell=cell)
        two = Entry(rule=rule if other is None else other, cell=cell if other_cell is None else other_cell)
        board = self._scoreboard
        board.require_comparable(metric, one, two)
        if not board.has_comparison(metric, one, two):
            message = (
                f"No comparison of {one} with {two} in {metric} is stored, so they are compared unpaired."
            )
            warnings.warn(printable(message), stacklevel=2)
        return board.compare(metric, one, two)

    @property
    def metrics(self) -> "pd.DataFrame":
        """`value`, `low`, `high` and `count`, indexed by rule and metric."""
        import pandas as pd

        rows = [
            {"rule": rule, "metric": name, **found}
            for rule, metrics in self.summary.get("rules", {}).items()
            for name, found in metrics.items()
        ]
        frame = pd.DataFrame(rows, columns=["rule", "metric", "value", "low", "high", "count"])
        return frame.set_index(["rule", "metric"]).astype(float)

    def report(self) -> Path:
        """Draw `report.html` and `figures/` again from the stored files, and give the page's path."""
        self._check_tables()
        self._draw_report()
        return self.folder / "report.html"

    def _draw_report(self) -> None:
        from fusion_sim.report.pages.page import write_report

        with publish(self.folder, update=True, writes=_REPORT) as staging:
            self._require_unreplaced()
            write_report(self, staging)

    def plot(
        self, name: str, ax: "Axes | None" = None, *, rules: Iterable[str] | None = None, replication: int = 0
    ) -> "Axes":
        """Draw one of the report's figures, and give its axes.

        Parameters
        ----------
        name
            The figure's name, as in `figures/`, such as "errors". A sweep also draws any metric against
            another, as in "mse_against_miss_rate". Any component C of a vector X, by its name or number, has
            "estimates_C" and "errors_C".
        ax
            The axes to draw onto. By default, those of a new figure.
        rules
            The rules to show. By default, all.
        replication
            The replication that a time series follows.
        """
        from fusion_sim.report.pages.page import plot

        return plot(self, name, ax, _listed(rules), replication)

    def timeline(self, *, rules: Iterable[str] | None = None, replication: int = 0) -> "Timeline":
        """The zoomable timeline of a run or a replay, for a notebook to show. Its `html` is a page of its own.

        Parameters
        ----------
        rules
            The rules to show. By default, all.
        replication
            The replication that it follows.
        """
        from fusion_sim.report.pages.page import timeline_page
        from fusion_sim.report.timeline.notebook import Timeline

        return Timeline(timeline_page(self, _listed(rules), replication))

    def __repr__(self) -> str:
        heading = printable_line(f"{self.summary['kind']} {self.summary.get('name')!r} in {self.folder}")
        try:
            from fusion_sim.report.pages.page import has_report, ranking

            return printable(f"{heading}\n{ranking(self)}") if has_report(self) else heading
        except Exception as error:  # A debugger or a notebook asks for this unbidden.
            return f"{heading}\n{_explained(error)}"

    def _repr_html_(self) -> str | None:
        """The ranking for a notebook, which falls back on `repr` if there is none."""
        try:
            from fusion_sim.report.pages.page import ranking, table_html

            hint = "<p><code>.timeline()</code> shows it over time.</p>"
            return table_html(ranking(self)) + hint * (self.summary["kind"] in ("run", "replay"))
        except Exception:
            return None


def _listed(rules: Iterable[str] | None) -> list[str] | None:
    if rules is None:
        return None
    return [rules] if isinstance(rules, str) else list(rules)


def _explained(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else printable(f"{type(error).__name__}: {error}")


def produce(
    out: str | Path | None,
    report: bool | None,
    writes: Iterable[str],
    work: Callable[[Path], dict[str, Any]],
    progress: Progress,
) -> Result:
    """Do a job's work, publish its tables, and then add the report.

    The tables come first so that nothing that befalls the report can cost them. Publishing them removes the
    report of any earlier result.

    Parameters
    ----------
    out
        The result folder. Without one, the result lives in a temporary folder for as long as the object does.
    report
        Whether to draw the report. By default, only if there is an `out`.
    writes
        The files that `work` will write, so that a collision is refused before it begins.
    work
        Fills the staging folder that it is given, and gives the summary.
    progress
        Is told when the report begins.
    """
    given = Path(tempfile.mkdtemp(prefix="fusion-sim-") if out is None else out)
    folder = given.absolute()
    if report is None:
        report = out is not None
    try:
        with publish(folder, writes=[*writes, *_REPORT] if report else writes) as staging:
            write_summary(staging, work(staging))
    except BaseException:
        if out is None and not any(folder.glob("unpublished-*")):
            shutil.rmtree(folder, ignore_errors=True)
        raise
    # The work may have changed the current directory.
    result = Result(given if given.absolute() == folder else folder)
    if report:
        _add_report(result, progress)
    if out is None:
        weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result


def _add_report(result: Result, progress: Progress) -> None:
    """Draw the report of a result that is just published. If that fails, say where the tables are."""
    tables = printable_line(f"The tables are complete, in {result.folder}")
    try:
        progress("Drawing the report", 0.0)
        result._draw_report()
    except Exception as error:
        message = f"The report could not be drawn ({_explained(error)}). {tables}"
        warnings.warn(message, ReportWarning, stacklevel=3)
    except BaseException:
        warnings.warn(f"The report was interrupted. {tables}", ReportWarning, stacklevel=3)
        raise
